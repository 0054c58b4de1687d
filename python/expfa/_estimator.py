"""The methods that `EFM` and `DMF` share. Each reads its input, and calls a function of the fit."""

import os
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._checks import check_choice, check_integer, check_positive, generator, is_auto
from ._data import intake, labels, results
from ._data.table import Table
from ._engine.parameters import Parameters
from ._model import FittedModel
from ._prediction import deviance, residuals, scores
from ._prediction.entries import check_result_fits
from ._prediction.extremes import warn_if_wild
from ._schema import Inputs
from ._storage import layout, saving
from ._typing import Floats
from .families import _choice
from .families._base import Family


def check_shared_options(estimator: Any) -> None:
    """Those that every estimator has."""
    check_integer("max_iter", estimator.max_iter, 1)
    check_positive("tol", estimator.tol, or_zero=True)
    if estimator.n_threads not in (None, -1):
        check_integer("n_threads", estimator.n_threads, 1)
    if not isinstance(estimator.verbose, bool):
        check_integer("verbose", estimator.verbose, 0)
    if estimator.dtype not in (None, "float32", "float64", np.float32, np.float64, float):
        raise ValueError(f"dtype must be None, float32 or float64, not {estimator.dtype!r}.")


class FactorEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    def _check_options(self) -> None:
        check_shared_options(self)
        check_integer("n_components", self.n_components, 0)
        check_choice("size_factors", self.size_factors, (None, "total"))
        if not is_auto(self.n_init):
            check_integer("n_init", self.n_init, 1)

    def _adopt(self, model: FittedModel) -> Self:
        """The last thing that a fit does, so that an error or an interrupt keeps an earlier one."""
        for name in self._fitted.family_estimates if hasattr(self, "_fitted") else ():
            delattr(self, f"{name}_")
        self._fitted: FittedModel = model
        model.schema.label(self)
        self.families_ = model.families
        self.components_, self.singular_values_ = model.components, model.singular_values
        self.intercept_, self.coef_ = model.intercept, model.coef
        self.covariate_names_ = np.array(model.schema.design.terms, dtype=object)
        for name, values in model.family_estimates.items():
            setattr(self, f"{name}_", values)
        if model.factors.correlation is not None:
            self.factor_correlation_ = model.factors.correlation
        self.n_samples_, self.objective_path_, self.n_iter_, self.converged_ = model.record[:4]
        return self

    def _model(self) -> FittedModel:
        """The fit, with any public attribute that the user has since set."""
        check_is_fitted(self)
        fitted = self._fitted
        return replace(
            fitted,
            families=self.families_,
            components=self.components_,
            singular_values=self.singular_values_,
            intercept=self.intercept_,
            coef=self.coef_,
            family_estimates={name: getattr(self, f"{name}_") for name in fitted.family_estimates},
            factors=fitted.factors._replace(correlation=getattr(self, "factor_correlation_", None)),
        )

    def _inputs(self, *data: Any) -> Inputs:
        """``data`` is the fields of `Inputs`."""
        check_is_fitted(self)
        return self._fitted.schema.read(Inputs(*data), self)

    def _known_scores(self, Z: Any) -> Floats:
        """Scores that the user gives back, perhaps in a frame whose columns have been moved."""
        known = scores.checked(Z, len(self.components_))
        given, names = labels.of(Z).columns, list(self.get_feature_names_out())
        if given is None or {*given} != {*names}:
            return known
        return intake.moved(known, labels.column_order(given, names, "Z", "the model"))

    def _rows(self, inputs: Inputs) -> tuple[FittedModel, Parameters, Table]:
        """The model, its parameters, and the rows checked against them."""
        model = self._model()
        parameters = model.parameters()
        return model, parameters, model.schema.rows(inputs, parameters.families, self.n_threads)

    def transform(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Any:
        """Each row's scores: the maximum of its posterior, found independently of other rows.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.

        Returns
        -------
        array of shape (n_samples, n_components)
            Lazy if X is a Dask array.
        """
        inputs = self._inputs(X, weights, offset, covariates)
        model, parameters, table = self._rows(inputs)
        array = inputs.X.array
        precisions = model.schema.precisions(array, self.dtype)
        single = array.dtype == np.float32 if self.dtype is None else precisions[-1] is np.float32
        dtype = np.float32 if single else np.float64
        return scores.modes(parameters, model.factors, table, precisions, dtype)

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Any:
        """`fit`, then `transform` of the same rows.

        Returns
        -------
        array of shape (n_samples, n_components)
        """
        X, weights, offset = map(intake.loaded_once, (X, weights, offset))
        data = {"weights": weights, "offset": offset, "covariates": covariates}
        # A subclass may have a `fit` without it.
        counted = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self.fit(X, **data, **counted).transform(X, **data)

    def inverse_transform(self, Z: Any, *, offset: Any = None, covariates: Any = None) -> Floats:
        """The means of the entries, given scores.

        Parameters
        ----------
        Z : array of shape (n_samples, n_components)
        offset, covariates
            As in `fit`. With size factors the means are for a row of average total; an offset of
            the log of a row's total over that average gives its own.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        model = self._model()
        known, inputs = self._known_scores(Z), Inputs(Z, None, offset, covariates)
        block = model.schema.unobserved(len(known), inputs, self.n_threads)
        means = scores.means(model, block, known)
        advice = "The scores or offsets lie where the data says little."
        warn_if_wild(model.schema, np.abs(means).max(axis=0, initial=0), "means", advice)
        return results.on_label_scale(model.schema.categories, means)

    def residuals(
        self,
        X: Any,
        kind: str = "deviance",
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        random_state: Any = None,
    ) -> Any:
        """Each entry's residual at its row's scores, scaled by its weight and dispersion.

        The scores come from the same entries, so with few columns a factor the residuals are
        narrower than a standard normal.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.
        kind : {"deviance", "pearson", "quantile"}
            The signed root of the entry's deviance; its distance from the mean in standard
            deviations; or the normal quantile of its cumulative probability, drawn uniformly
            within the jump at a discrete value (Dunn and Smyth's randomised residual).
        random_state : int, generator or None
            Seeds those draws.

        Returns
        -------
        array or data frame of shape (n_samples, n_features)
            NaN where X is missing. It is dense, and lazy if X is a Dask array.
        """
        check_choice("kind", kind, residuals.KINDS)
        seed = int(generator(random_state).integers(2**63))
        inputs = self._inputs(X, weights, offset, covariates)
        check_result_fits(inputs.X.array)
        model, parameters, table = self._rows(inputs)
        values = residuals.of(parameters, model.factors, table, kind, seed)
        return results.as_given(X, inputs.X, values)

    def deviance_explained(
        self,
        X: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Floats:
        """The share of the deviance without factors that the first 1, 2, ... factors remove.

        Scores, loadings and dispersions are the model's. Intercepts, covariates' coefficients and
        thresholds are fitted to X anew for each number of factors, 0 included, since those of the
        full model are wrong for a part of it.

        Parameters
        ----------
        X, weights, offset, covariates, sample_weight
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_components,)
            Cumulative, in the order of `components_`.
        """
        inputs = self._inputs(X, weights, offset, covariates, sample_weight)
        model, parameters, table = self._rows(inputs)
        return deviance.explained_shares(parameters, model.factors, table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file, which every later release of `expfa.load` opens.

        The file is an .npz archive of arrays and JSON, with no pickle and none of the data's rows.
        If the write fails, a file already at ``path`` is left whole.

        Parameters
        ----------
        path : str or path
            Used as given: no suffix is added.
        """
        saving.save(self, layout.describe_model(self._model()), path)

    # scikit-learn's protocol

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family = _choice.NAMED.get(self.family) if isinstance(self.family, str) else self.family
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = isinstance(family, Family) and family._is_non_negative
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
