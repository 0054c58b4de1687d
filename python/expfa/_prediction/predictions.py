"""The methods that rest on the factors being random."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .. import _diagnostics
from .._checks import check_integer, check_size, generator
from .._data import frames
from .._estimator import FactorModel
from .._threads import serial_blas
from .._typing import Floats
from .columns import inherited_family, regression_task
from .covariance import marginal_covariance
from .entries import check_result_fits
from .imputation import impute_dense, impute_sparse
from .sampling import draw_rows


def _one_row(array: Any) -> Any:
    """A number or a vector as a table of one row."""
    if array is None or len(getattr(array, "shape", ())) == 2:
        return array
    return np.atleast_2d(np.asarray(array, dtype=object))


def _as_columns(X: Any) -> Any:
    if frames.is_series(X):
        return X.to_frame()
    return np.reshape(X, (-1, 1)) if np.ndim(X) == 1 else X


class Predictions(FactorModel):
    factor_correlation_: Floats
    singular_values_: Floats

    def get_covariance(
        self, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Floats:
        """The covariance of a row's entries, with the factors integrated out.

        Parameters
        ----------
        weights, offset : float or array of shape (n_features,), optional
            Those of the row. With size factors it is a row of average total, unless the offset is
            the log of its total over that average.
        covariates : array or data frame of one row, optional

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        parameters = self._parameters()
        advice = "Work with components_, or fit fewer columns."
        check_size("The covariance", (self.n_features_in_,) * 2, advice)
        row = self._unobserved(1, *map(_one_row, (weights, offset, covariates)))
        _, row_weights, offsets = row.entries()
        if not row_weights.all():
            raise ValueError("weights must be positive: an entry of weight 0 has no variance.")
        fixed = offsets + row.fixed_terms @ parameters.fixed.T
        with serial_blas():
            return marginal_covariance(parameters, fixed[0], row_weights[0])

    def sample(
        self,
        n_samples: int = 1,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        random_state: Any = None,
    ) -> Floats:
        """Draw new rows: their factors, and then their entries.

        A quasi family has no distribution, so it draws from one with its mean and variance: its
        base at weight w / phi, such as phi Poisson(mu / phi), or a beta for proportions.

        Parameters
        ----------
        n_samples : int
        weights, offset, covariates
            Those of the new rows, as in `fit`. With size factors the rows are of average total,
            unless the offset is the log of their totals over that average.
        random_state : int, generator or None
            None gives other rows at each call.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            NaN where the weight is 0.
        """
        parameters = self._parameters()
        check_integer("n_samples", n_samples, 1)
        block = self._unobserved(n_samples, weights, offset, covariates)
        with serial_blas():
            return draw_rows(parameters, block, generator(random_state))

    def impute(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Any:
        """A copy of X with each missing entry replaced by its mean, given the rest of its row.

        The mean is averaged over the row's posterior. For an ordinal column it is the expected
        level, so an ordered categorical comes back as numbers: its own, or else 0, 1, ...

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`. An entry is missing if it is NaN or has weight 0.

        Returns
        -------
        array, sparse matrix or data frame of shape (n_samples, n_features)
            Of the kind of X, in floating point. Data on disk gives an array, AnnData its matrix,
            and a Dask array a lazy one.
        """
        array = self._source(X).array
        stays_sparse = sparse.issparse(array) and not frames.is_frame(X)
        if not stays_sparse:
            check_result_fits(array)
        parameters, table = self._rows(X, weights, offset, covariates)
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        if stays_sparse:
            return impute_sparse(parameters, table, array, dtype)
        return frames.like(X, impute_dense(parameters, table, dtype))

    def fit_columns(
        self,
        Z: Any,
        X_new: Any,
        *,
        family: Any = None,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Fit new columns by regressing each on the rows' scores, under the model's loading prior.

        Parameters
        ----------
        Z : array of shape (n_samples, n_components)
            Scores from `transform`.
        X_new : array, sparse matrix or data frame of shape (n_samples, n_new), or (n_samples,)
            Other columns of the same rows. NaN is missing.
        family : optional
            As in the constructor. By default the model's, if it has just one.
        weights, offset, covariates
            Those of X_new, as in `fit`. Scores do not hold size factors: for new counts, give the
            log of each row's total over the average total as the offset.

        Returns
        -------
        EFM
            A model of the new columns on the same factors, so that its ``inverse_transform(Z)``
            predicts them. This model is not changed.
        """
        check_is_fitted(self)
        scores = np.linalg.solve(self._mixing, self._check_scores(Z).T).T
        family = inherited_family(self) if family is None else family
        new = self._unfitted(
            n_components=0, family=family, solver="variational", size_factors=None, rotation=None
        )
        new._check_options()
        with serial_blas():
            task = regression_task(
                new._task(_as_columns(X_new), weights, offset, covariates), scores
            )
            self._design.whiten(covariates, len(scores))  # refuses other covariates than fit's
            counts = task.families.where(lambda family: family._link == "log").any()
            if offset is None and (self._needs_offset or (self.size_factors and counts)):
                raise ValueError(
                    "The model has an offset or size factors, so the new columns need an offset, "
                    "such as the log of each row's total over the average total. "
                    "Pass zeros if that is what you mean."
                )
            new._notes = _diagnostics.warn_about_data(task, new._column_names)
            task, solution = new._solve(task, 1)
        found = replace(solution.parameters, rank=scores.shape[1])
        new._set_parameters(found.with_loadings(found.loadings @ np.linalg.inv(self._mixing)))
        new.n_components, new.factor_correlation_ = found.rank, self.factor_correlation_.copy()
        values = np.linalg.svd(found.loadings, compute_uv=False)
        new.singular_values_ = np.pad(values, (0, found.rank - len(values)))
        new._record(task, solution)
        return new
