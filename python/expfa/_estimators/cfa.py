"""Confirmatory factor analysis."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.snapshot import snapshot
from .._base.threads import serial_blas
from .._data.inputs import Inputs
from .._fit.pipeline import Task, problem_of
from .._model import orientation
from .._model.fitted import FittedModel
from .._model.priors import LoadingPrior
from .._storage import factor_models
from .._storage.layout import Entries
from ..solvers._em import Auto
from .confirmatory import group_problems, identifiability, options
from .efm import EFM, fit_columns
from .marginal import MarginalEstimator


class CFA(MarginalEstimator):
    """Confirmatory factor analysis: each factor has the columns that you name, and no others.

    It is `EFM` with a pattern of loadings, for any family or mix of families. With binary or
    ordered answers it is an item response model. Each factor has mean 0 and variance 1. With
    groups that holds for the first group, and for others that nothing else gives a scale.

    It has the methods and attributes of `EFM`, besides those below.

    Parameters
    ----------
    factors : dict
        Each factor's name, with its columns by name or position. A column may be in several.
    family : str, family, list or dict
        As in `EFM`.
    correlated : bool
        Whether the factors' correlations are estimated, or 0. A bifactor model needs False.
    equal_loadings : bool
        Whether each factor has one loading for all its columns, as in the Rasch model.
    invariance : {"configural", "metric", "scalar", "strict"}
        What groups share: the pattern alone; also the loadings; also the intercepts, thresholds
        and covariates' coefficients; also the dispersions. From "metric" on, later groups have
        their own factor variances, and from "scalar" on their own factor means.
    free : list or dict
        Columns whose parameters may still differ between groups. A dict maps each to
        "intercept" or "loadings", and frees that part alone.
    loading_prior_sd : "auto", float or None
        As in `EFM`. None is plain maximum likelihood.
    max_iter, tol, dtype, n_threads, random_state, verbose
        As in `EFM`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The loadings. The largest in magnitude of each factor is positive.
    factor_means_ : ndarray of shape (n_components,)
        Where any predictors are 0.
    factor_covariance_ : ndarray of shape (n_components, n_components)
        Of what the predictors leave.
    groups_ : ndarray or None
        The groups' labels: numbers sorted, text as it first appears, and a categorical's in its own
        order. With groups, every estimate has a leading axis in this order.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from expfa import CFA
    >>> wine = load_wine(as_frame=True).data
    >>> factors = {
    ...     "phenols": ["total_phenols", "flavanoids", "proanthocyanins"],
    ...     "body": ["alcohol", "proline", "magnesium"],
    ... }
    >>> model = CFA(factors).fit(wine[factors["phenols"] + factors["body"]])
    >>> model.n_parameters_
    19
    """

    _row_data = ("predictors", "groups")
    __metadata_request__transform = __metadata_request__score = dict.fromkeys(_row_data)

    def __init__(
        self,
        factors: Mapping[Any, Any],
        *,
        family: Any = "gaussian",
        correlated: bool = True,
        equal_loadings: bool = False,
        invariance: str = "scalar",
        free: Any = (),
        loading_prior_sd: float | str | None = "auto",
        max_iter: int = 1000,
        tol: float = 1e-7,
        dtype: Any = None,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.factors = factors
        self.family = family
        self.correlated = correlated
        self.equal_loadings = equal_loadings
        self.invariance = invariance
        self.free = free
        self.loading_prior_sd = loading_prior_sd
        self.max_iter = max_iter
        self.tol = tol
        self.dtype = dtype
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_options(self) -> None:
        options.check(self)
        super()._check_options()
        if self._learns:
            raise ValueError('CFA takes no "learned" prior, which needs many columns a factor.')

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        predictors: Any = None,
        groups: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X, y, weights, offset, covariates, sample_weight, predictors
            As in `EFM.fit`. Each group has its own coefficients of the predictors.
        groups : array or series of shape (n_samples,), optional
            Each row's label. Methods that take rows then need it too; one label stands for all.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the model is not identified. The message gives the reason.
        """
        self._check_options()
        inputs = Inputs(X, weights, offset, covariates, sample_weight, predictors, groups)
        return self._adopt(*self._estimate(inputs))

    @serial_blas()
    def _estimate(self, inputs: Inputs) -> list[FittedModel]:
        """Each group's fitted model."""
        names = list(self.factors)
        data = self._read(inputs, len(names))
        schema, structure = data.schema, options.structure_of(self, data.schema)
        notes = identifiability.check(structure, data, names)
        prior = LoadingPrior.of(self.loading_prior_sd, data.families)
        pooled = problem_of(data, len(names), prior)
        groups, of_groups = group_problems.split(data, pooled, structure, self.n_threads)
        task = Task(pooled, schema, structure, groups)
        outcome, record = self._run(data, task, Auto(), self._solver_options(data))
        estimates = orientation.confirmatory(schema, structure, outcome.solution.parameters)
        collinear = identifiability.warn_if_collinear([own.factors for own in estimates], names)
        record = record._replace(warnings=notes + of_groups + record.warnings + collinear)
        chosen = snapshot(self)
        return [FittedModel.of(schema, own, record, prior, chosen, structure) for own in estimates]

    def fit_columns(
        self,
        Z: Any,
        X_new: Any,
        *,
        family: Any = None,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> EFM:
        """As `EFM.fit_columns`. New columns load on every factor, and alike in every group."""
        shared = {k: v for k, v in self._model().options.items() if k in EFM().get_params()}
        inputs = Inputs(X_new, weights, offset, covariates, sample_weight)
        return fit_columns(self, EFM(**shared), Z, inputs, family)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The factors' names.

        Parameters
        ----------
        input_features : array of str, optional
            Only checked against the fitted names.
        """
        super().get_feature_names_out(input_features)
        return np.array([str(name) for name in self._fitted.factor_names or ()], dtype=object)

    def _adopt(self, *models: FittedModel) -> Self:
        super()._adopt(*models)
        labels = models[0].schema.groups
        self.groups_ = None if labels is None else np.fromiter(labels, object)
        return self

    def _restore(self, entries: Entries) -> None:
        self._adopt(*factor_models.rebuild(entries, self, "confirmatory"))

    def _estimates(self, model: FittedModel) -> dict[str, Any]:
        own = {"factor_means": model.factors.mean, "factor_covariance": model.factors.covariance}
        return super()._estimates(model) | own

    def _with_estimates(self, model: FittedModel, read: Callable[[str], Any]) -> FittedModel:
        model = super()._with_estimates(model, read)
        own = {"mean": read("factor_means"), "covariance": read("factor_covariance")}
        return replace(model, factors=model.factors._replace(**own))
