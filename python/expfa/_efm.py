"""The exponential-family factor model."""

from functools import partial
from typing import Any

import numpy as np

from . import _rotation
from ._checks import check_choice, check_positive, check_size, is_auto
from ._data.block import Block
from ._engine import posterior
from ._engine.parameters import Parameters
from ._engine.rules import scoring_rule
from ._engine.survey import Inspector
from ._engine.task import Solution, Task
from ._identification import principal_axes
from ._inference import Inference
from ._prediction import Predictions, Residuals
from ._storage import Saving
from ._threads import serial_blas
from ._typing import Floats
from .families._columns import ColumnFamilies
from .solvers import EM, Adam, Variational
from .solvers._base import Solver
from .solvers._em import Auto

_SOLVERS: dict[str, Solver] = {
    "auto": Auto(),
    "variational": Variational(),
    "em": EM(),
    "laplace": Adam("laplace"),
    "sampling": Adam("sampling"),
    "sml": Adam("simulated"),
}
_AUTO_PRIOR_SD = 2.5


def _posterior_rows(parameters: Parameters, mixing: Floats, block: Block) -> Floats:
    states, rank = posterior.modes(parameters, block), parameters.rank
    spread = mixing @ posterior.covariances(states, rank) @ mixing.T
    return np.hstack([states[:, :rank] @ mixing.T, spread.reshape(len(states), rank * rank)])


def _log_likelihood_rows(parameters: Parameters, inspector: Inspector, block: Block) -> Floats:
    facts = inspector.row_facts(block)
    ready = inspector.ready(block, facts)
    values = posterior.log_likelihoods(parameters, ready, scoring_rule(parameters))
    return (values + facts.constant)[:, None]


class EFM(Inference, Predictions, Residuals, Saving):
    """Factor analysis of counts, binary answers, ratings, amounts and mixed tables.

    Each row has factors z ~ N(0, I). Given them its entries are independent, and entry j has the
    mean ``g^-1(offset + intercept_[j] + coef_[j] . covariates + components_[:, j] . z)``. The fit
    maximises the likelihood with z integrated out.

    Parameters
    ----------
    n_components : int
        The number of factors. 0 fits a generalised linear model to each column.
    family : str, family, list or dict
        "gaussian", "poisson", "negative_binomial", "bernoulli", "binomial", "gamma",
        "inverse_gaussian", "quasipoisson", "quasibinomial", "ordinal", "auto", or an object from
        `expfa.families`; or a list with one of these a column; or a dict by column name.
    solver : str or solver
        "auto", "variational", "em", "laplace", "sampling", "sml", or an object from
        `expfa.solvers`.
    size_factors : {None, "total"}
        "total" offsets each row, new ones too, by the log of its total over the average total.
    loading_prior_sd : "auto", float or None
        The standard deviation of a normal prior on each loading. "auto" is 2.5, with no prior under
        the identity link. None is plain maximum likelihood, whose maximum often does not exist.
    rotation : {None, "varimax", "quartimax", "promax", "oblimin"}
        With None the loadings are orthogonal, longest first.
    n_init : "auto" or int
        The number of starts. "auto" takes several for tables of up to 4,000 entries.
    max_iter : int
    tol : float
        The fit stops when an iteration gains fewer nats than this for each observed entry.
    dtype : {None, "float32", "float64"}
        None computes float32 input in float32, and all else to float64 accuracy.
    n_threads : int, optional
        By default every CPU that OpenMP's settings allow. Results do not depend on it.
    random_state : int, generator or None
        Seeds the starts and Adam's draws. None is a fixed seed, so that fits repeat.
    verbose : int
        1 shows a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The loadings. The largest in magnitude of each factor is positive.
    singular_values_ : ndarray of shape (n_components,)
        Of the loadings before rotation.
    intercept_ : ndarray of shape (n_features,)
        0 for an ordinal column, whose thresholds absorb it.
    dispersion_ : ndarray of shape (n_features,)
        The noise variance, phi, or the negative binomial's alpha; 1 where the family has none.
    coef_ : ndarray of shape (n_features, n_terms)
        The covariates' coefficients.
    covariate_names_ : ndarray of shape (n_terms,)
        The encoded covariates.
    thresholds_ : list of ndarray
        Each column's increasing thresholds; empty unless it is ordinal.
    families_ : list
        Each column's family.
    factor_correlation_ : ndarray of shape (n_components, n_components)
        The identity, unless the rotation is oblique.
    converged_ : bool
    n_iter_ : int
    objective_path_ : ndarray of shape (n_iter_,)
        The solver's objective, prior included. Higher is better.
    n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        If X had column names.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from expfa import EFM
    >>> ink = load_digits().data[:, 1:24]
    >>> EFM(3, family="poisson").fit_transform(ink).shape
    (1797, 3)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        family: Any = "gaussian",
        solver: Any = "auto",
        size_factors: str | None = None,
        loading_prior_sd: float | str | None = "auto",
        rotation: str | None = None,
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-7,
        dtype: Any = None,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.solver = solver
        self.size_factors = size_factors
        self.loading_prior_sd = loading_prior_sd
        self.rotation = rotation
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.dtype = dtype
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_options(self) -> None:
        super()._check_options()
        if not isinstance(self.solver, Solver):
            check_choice("solver", self.solver, _SOLVERS)
        if not (self.loading_prior_sd is None or is_auto(self.loading_prior_sd)):
            check_positive("loading_prior_sd", self.loading_prior_sd)
        check_choice("rotation", self.rotation, (None, *_rotation.METHODS))

    def _loading_precision(self, families: ColumnFamilies) -> Floats:
        if is_auto(self.loading_prior_sd):
            return np.where(families.linear, 0, _AUTO_PRIOR_SD**-2)
        return np.full(len(families), float(self.loading_prior_sd or np.inf) ** -2)

    def _solve(self, task: Task, n_init: int | None) -> tuple[Task, Solution]:
        solver = self.solver if isinstance(self.solver, Solver) else _SOLVERS[self.solver]
        return solver._run(task, n_init)

    def _identify(self, task: Task, solution: Solution) -> Parameters:
        loadings, self.singular_values_, _ = principal_axes(solution.parameters.loadings)
        self.factor_correlation_ = np.eye(task.rank)
        if self.rotation is not None:
            loadings, _, self.factor_correlation_ = _rotation.rotate(loadings, self.rotation)
        return solution.parameters.with_loadings(loadings)

    @property
    def _mixing(self) -> Floats:
        return np.linalg.cholesky(self.factor_correlation_)

    def posterior(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> tuple[Any, Any]:
        """The Laplace approximation to each row's posterior; exact for Gaussian columns.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.

        Returns
        -------
        modes : array of shape (n_samples, n_components)
        covariances : array of shape (n_samples, n_components, n_components)
            The inverse of the negative Hessian at the mode.
        """
        parameters, table = self._rows(X, weights, offset, covariates)
        n, rank = table.n_rows, parameters.rank
        check_size("The covariances", (n, rank, rank), "Ask for fewer rows at a time.")
        with serial_blas():
            rows = table.collect(partial(_posterior_rows, parameters, self._mixing), rank + rank**2)
        return rows[:, :rank], rows[:, rank:].reshape(n, rank, rank)

    def score_samples(
        self, X: Any, *, weights: Any = None, offset: Any = None, covariates: Any = None
    ) -> Any:
        """Each row's marginal log-likelihood, with all constants and without the loading prior.

        It is exact for Gaussian columns. Otherwise it comes from adaptive Gauss-Hermite cubature
        at small rank, and from importance sampling at fixed quasi-random points above that.

        Parameters
        ----------
        X, weights, offset, covariates
            As in `fit`.

        Returns
        -------
        array of shape (n_samples,)
        """
        parameters = self._parameters()
        table = self._table(self._source(X).array, weights, offset, covariates)
        task = partial(_log_likelihood_rows, parameters, self._inspector(parameters))
        with serial_blas():
            return table.collect(task, 1)[:, 0]

    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        covariates: Any = None,
    ) -> float:
        """The mean of `score_samples`."""
        rows = self.score_samples(X, weights=weights, offset=offset, covariates=covariates)
        return float(rows.mean())
