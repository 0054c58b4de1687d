"""The estimator: it checks options, reads input, and calls the other modules."""

import os
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from .._base.arrays import Floats, Indices, Precision
from .._base.checks import check_choice, check_integer, check_size, repeatable_generator, warn
from .._base.threads import serial_blas, thread_count
from .._data.dask import is_dask
from .._data.inputs import Inputs
from .._data.table import Table
from .._fit.count_pca import embedding, sweeps, totals
from .._fit.count_pca.model import FittedCountPCA
from .._fit.count_pca.products import narrowed
from .._model.report import CONVERGED, OUT_OF_ITERATIONS, FitReport, Stage
from .._model.schema import learn_schema
from .._storage import count_pca as stored
from .._storage import saving
from .._storage.layout import Entries
from ..families._choice import NAMED
from ..families._counts import _Count
from .factor import check_shared_options

# A dispersion of 0 is computed as this, which rounding cannot tell from it.
_LEAST_ALPHA = 1e-16


def _dispersion(family: Any, n_columns: int) -> Any:
    """The family as the sweeps' option for alpha, where the variance is mu + alpha mu^2."""
    chosen = NAMED.get(family) if isinstance(family, str) else family
    if not isinstance(chosen, _Count) or chosen.link != "log":
        names = ", ".join(f'"{name}"' for name, one in NAMED.items() if isinstance(one, _Count))
        raise ValueError(
            f"family must be {names} or one of their objects with the log link, not {family!r}. "
            "EFM fits the other families."
        )
    given = getattr(chosen, "dispersion", None)
    if given is None or isinstance(given, str):
        return given
    if np.ndim(given) and len(given) != n_columns:
        raise ValueError(f"dispersion has {len(given)} values for {n_columns} columns.")
    return np.maximum(np.full(n_columns, given, np.float64), _LEAST_ALPHA)


def _positions(columns: Any, names: list[Any] | None, n_columns: int) -> Indices:
    wanted = np.atleast_1d(np.asarray(range(n_columns) if columns is None else columns))
    if wanted.dtype == bool and wanted.shape == (n_columns,):
        return np.flatnonzero(wanted)
    by_position = wanted.dtype.kind in "iu" or names is None
    known = {name: j for j, name in enumerate(range(n_columns) if by_position else names or ())}
    unknown = [key for key in wanted.ravel().tolist() if isinstance(key, bool) or key not in known]
    if unknown or wanted.ndim > 1:
        raise ValueError(
            f"columns must be names or positions of X's {n_columns} columns, or a mask of them, "
            f"not {unknown[:10] or columns}."
        )
    return np.array([known[key] for key in wanted.tolist()], np.intp)


class CountPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """PCA of raw counts, with their sampling noise taken out.

    It fits a factor model of the counts, and gives the principal components of
    ``log(1 + fitted means)`` at a common depth. That replaces normalising, taking logarithms,
    choosing variable columns and PCA. Its time follows the number of non-zero entries.

    Parameters
    ----------
    n_components : int
    family : {"poisson", "negative_binomial"} or one of their objects
        The negative binomial gives less weight to large counts, and takes longer.
    size_factors : {"total", None}
        "total" fits each row's depth, so that only its proportions count. With None, rows differ in
        depth only by their offsets.
    max_iter : int
        The most sweeps.
    tol : float
        The fit stops when a sweep gains less than this share of the gain so far, or nearly as much
        as the sweep before. 0 runs ``max_iter`` sweeps.
    dtype : {None, "float32", "float64"}
        None computes in float32, and gives results in float32 only if X is.
    n_threads : int, optional
        By default every CPU that OpenMP's settings allow. Results do not depend on it.
    random_state : int, generator or None
        Seeds the start. None is a fixed seed, so that fits repeat.
    verbose : int
        1 shows a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal axes. They use the columns whose denoised logarithms vary most, 512 or ten for
        each component, and are 0 elsewhere. The model behind them takes all columns but
        the very rarest.
    explained_variance_ : ndarray of shape (n_components,)
        The variance of each component, from a sample of rows if there are over 16,000.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Its share of the denoised variance in those columns.
    converged_ : bool
    n_iter_, n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        If X had column names.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from expfa import CountPCA
    >>> CountPCA(10).fit_transform(load_digits().data).shape
    (1797, 10)
    """

    def __init__(
        self,
        n_components: int = 30,
        *,
        family: Any = "poisson",
        size_factors: str | None = "total",
        max_iter: int = 20,
        tol: float = 0.06,
        dtype: Any = None,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.size_factors = size_factors
        self.max_iter = max_iter
        self.tol = tol
        self.dtype = dtype
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_options(self) -> None:
        check_shared_options(self)
        check_integer("n_components", self.n_components, 1)
        check_choice("size_factors", self.size_factors, (None, "total"))

    def _result_type(self, array: Any) -> Precision:
        single = np.dtype(array.dtype if self.dtype is None else self.dtype) == np.float32
        return np.float32 if single else np.float64

    def _fit(self, inputs: Inputs) -> tuple[Table, Any, Floats]:
        """Returns the checked rows, the array that holds them, and the sample behind the axes."""
        self._check_options()
        inputs = inputs.read()
        schema = learn_schema(inputs, self.n_components)
        options = sweeps.SweepOptions(
            rank=int(self.n_components),
            n_covariates=len(schema.design.centre),
            fits_depth=self.size_factors is not None,
            dispersion=_dispersion(self.family, schema.n_columns),
            max_iter=self.max_iter,
            tol=self.tol,
            dtype=np.dtype(self.dtype or np.float32).type,
            threads=thread_count(self.n_threads),
        )
        rng = repeatable_generator(self.random_state)
        table = schema.table(inputs, self.n_threads)
        with serial_blas(), tqdm(desc="CountPCA", unit=" sweeps", disable=not self.verbose) as bar:

            def report(share: float) -> None:
                bar.set_postfix_str(f"gained {share:.1%}", refresh=False)
                bar.update()

            counted = totals.measure(table, schema.names)
            kept = totals.informative(counted.columns, options.rank)
            shares = counted.columns / counted.columns[kept].sum()
            table = table.map(partial(narrowed, kept))
            counted = counted._replace(columns=counted.columns[kept])
            if isinstance(options.dispersion, np.ndarray):
                options = replace(options, dispersion=options.dispersion[kept])
            rows, n_iter, converged = sweeps.fit(table, counted, options, rng, report)
            axes, sample = embedding.find_axes(rows, table, counted.depth, rng)
        if not converged and self.tol > 0:
            message = f"The fit did not converge in {n_iter} sweeps. Raise max_iter or tol."
            warn(message, ConvergenceWarning)
        self._adopt(
            FittedCountPCA(schema, kept, shares, rows, axes, table.n_rows, n_iter, converged)
        )
        return table, inputs.X.array, sample

    def _adopt(self, fitted: FittedCountPCA) -> Self:
        """Takes the attributes last of all, so that an interrupt keeps an earlier fit."""
        self._fitted, axes = fitted, fitted.axes
        fitted.schema.label(self)
        self.components_ = np.zeros((len(axes.components), fitted.schema.n_columns))
        self.components_[:, fitted.columns[axes.columns]] = axes.components
        self.explained_variance_ = axes.variances
        self.explained_variance_ratio_ = axes.variances / (axes.total_variance or 1)
        self.n_samples_, self.n_iter_ = fitted.n_samples, fitted.n_iter
        self.converged_ = fitted.converged
        ended = CONVERGED if fitted.converged else OUT_OF_ITERATIONS
        # Sweeps add up their gains, and never evaluate the objective itself.
        self.fit_report_ = FitReport([Stage("sweeps", "merged bound", fitted.n_iter, None, ended)])
        return self

    def _restore(self, entries: Entries) -> None:
        self._adopt(stored.rebuild(entries))

    def _rows(self, X: Any, offset: Any, covariates: Any) -> tuple[Table, Any]:
        check_is_fitted(self)
        schema = self._fitted.schema
        inputs = schema.read(Inputs(X, None, offset, covariates), self)
        table = schema.table(inputs, self.n_threads)
        table = table.map(partial(totals.checked, schema.names))
        return table.map(partial(narrowed, self._fitted.columns)), inputs.X.array

    def _embed(self, table: Table, array: Any) -> Any:
        task = partial(embedding.embed, self._fitted.rows, self._fitted.axes)
        with serial_blas():
            return table.collect(task, len(self.components_), self._result_type(array))

    def fit(self, X: Any, y: Any = None, *, offset: Any = None, covariates: Any = None) -> Self:
        """Fit the model and its axes.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n_samples, n_features)
            Raw counts, none missing. Memory maps, Zarr, HDF5 and Dask arrays and AnnData are read
            in blocks.
        y : ignored
        offset : array of shape (n_samples,), optional
            The log of each row's exposure. It matters only with ``size_factors=None``.
        covariates : array or data frame of shape (n_samples, n_covariates), optional
            Such as the batch. Their effects are fitted, and left out of the embedding.

        Returns
        -------
        self
        """
        self._fit(Inputs(X, None, offset, covariates))
        return self

    def transform(self, X: Any, *, offset: Any = None, covariates: Any = None) -> Any:
        """Each row's embedding, found independently of other rows.

        Parameters
        ----------
        X, offset, covariates
            As in `fit`.

        Returns
        -------
        array of shape (n_samples, n_components)
            Lazy if X is a Dask array.
        """
        return self._embed(*self._rows(X, offset, covariates))

    def fit_transform(
        self, X: Any, y: Any = None, *, offset: Any = None, covariates: Any = None
    ) -> Any:
        """`fit`, then `transform` of the same rows.

        Returns
        -------
        array of shape (n_samples, n_components)
        """
        table, array, sample = self._fit(Inputs(X, None, offset, covariates))
        if len(sample) < table.n_rows or is_dask(array):
            return self._embed(table, array)
        threads = thread_count(self.n_threads)
        result = embedding.project(self._fitted.rows, self._fitted.axes, sample, threads)
        return result.astype(self._result_type(array), copy=False)

    def denoise(
        self, X: Any, columns: Any = None, *, offset: Any = None, covariates: Any = None
    ) -> Any:
        """The fitted mean of each count, at its row's own depth and covariates.

        Its time follows the number of entries, zeros included, however few columns are asked for.

        Parameters
        ----------
        X, offset, covariates
            As in `fit`.
        columns : names, positions or a boolean mask, optional
            The columns to return. By default all.

        Returns
        -------
        array of shape (n_samples, n_columns)
            It is dense, and lazy if X is a Dask array.
        """
        table, array = self._rows(X, offset, covariates)
        chosen = _positions(columns, self._fitted.schema.names, self.n_features_in_)
        if not is_dask(array):
            check_size("The result", (table.n_rows, len(chosen)), "Ask for fewer columns.")
        task = partial(self._fitted.means, self._fitted.rows.unmerged(), chosen)
        with serial_blas():
            return table.collect(task, len(chosen), self._result_type(array))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file, which `expfa.load` opens. See `EFM.save`.

        Parameters
        ----------
        path : str or path
        """
        check_is_fitted(self)
        saving.save(self, stored.describe(self._fitted), path)

    # scikit-learn's protocol

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
