"""Deviance matrix factorisation."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ._checks import check_positive, is_auto
from ._data.block import Block
from ._engine import posterior
from ._engine.ascent import ascend
from ._engine.expansion import symmetric_roots
from ._engine.parameters import Parameters
from ._engine.schemes import Joint, Scheme
from ._engine.task import Solution, Task
from ._identification import principal_axes
from ._prediction import Residuals
from ._storage import Saving
from ._typing import Floats
from .families._base import Family
from .families._columns import ColumnFamilies
from .solvers._base import Solver

# Keeps the scores of a row with too few entries finite.
_LEAST_RIDGE = 1e-9


def _with_shared_dispersion(family: Family) -> Family:
    changes: dict[str, Any] = {"dispersion": "shared"}
    estimated = family._has_dispersion_floor and family._sharing == "per_column"
    return replace(family, **changes) if estimated else family


@dataclass(frozen=True)
class _Alternating(Solver):
    """Free scores can fit a column exactly, which would drive its phi to 0. So each family keeps
    the one phi of a model without factors, which only sets the scale of its deviance."""

    ridge: float

    def _prepare(self, task: Task) -> Task:
        shared = {family: _with_shared_dispersion(family) for family, _ in task.families}
        families = ColumnFamilies([shared[family] for family in task.families.of_column])
        # Least squares has an exact answer that people will compare with.
        tol = task.tol**2 if families.linear.all() else task.tol
        return super()._prepare(replace(task, families=families, tol=tol, holds_phi=True))

    def _scheme(self, task: Task) -> Scheme:
        return Joint(score_precision=self.ridge)

    def _default_starts(self, entries: int) -> int:
        return 1

    def _solve(self, task: Task, start: Parameters) -> Solution:
        return ascend(task, self._scheme(task), start)


def _score_moments(parameters: Parameters, ridge: float, block: Block) -> Floats:
    """The sum over rows of u u', where u = (1, covariates, scores)."""
    total = np.zeros((parameters.n_terms,) * 2)
    for piece in posterior.state_pieces(parameters, block):
        states = posterior.modes(parameters, piece, (np.float64,), ridge)
        terms = np.hstack([piece.fixed_terms, states[:, : parameters.rank]])
        total += terms.T @ (piece.row_frequencies[:, None] * terms)
    return total


class DMF(Residuals, Saving):
    """Deviance matrix factorisation, also known as GLM-PCA: the scores are parameters.

    It minimises the deviance of a low-rank linear predictor. The training rows' scores are centred,
    uncorrelated and of unit variance, and the loadings are orthogonal, longest first. With the
    Gaussian family it is PCA. It overfits where rows carry little information; `EFM` does not.

    Parameters
    ----------
    n_components, family, size_factors
        As in `EFM`. An estimated phi is shared by a family's columns, and held at its value in the
        model without factors.
    penalty : "auto" or float
        Half of it times the sum of squares of balanced scores and loadings is taken from the
        log-likelihood. "auto" is 1, or 0 if every column is Gaussian. With 0 the optimum of counts
        or binary answers often does not exist.
    n_init, max_iter, tol, dtype, n_threads, random_state, verbose
        As in `EFM`.

    Attributes
    ----------
    components_, singular_values_, intercept_, dispersion_, coef_, covariate_names_, thresholds_
        As in `EFM`.
    families_, converged_, n_iter_, objective_path_, n_samples_, n_features_in_, feature_names_in_
        As in `EFM`.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from expfa import DMF
    >>> DMF(3, family="poisson").fit_transform(load_digits().data[:, 1:24]).shape
    (1797, 3)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        family: Any = "gaussian",
        size_factors: str | None = None,
        penalty: float | str = "auto",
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
        self.size_factors = size_factors
        self.penalty = penalty
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.dtype = dtype
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_options(self) -> None:
        super()._check_options()
        if not is_auto(self.penalty):
            check_positive("penalty", self.penalty, or_zero=True)

    def _loading_precision(self, families: ColumnFamilies) -> Floats:
        automatic = 0.0 if families.linear.all() else 1.0
        return np.full(len(families), automatic if is_auto(self.penalty) else float(self.penalty))

    def _solve(self, task: Task, n_init: int | None) -> tuple[Task, Solution]:
        self._ridge = max(float(task.loading_precision[0]), _LEAST_RIDGE)
        return _Alternating(self._ridge)._run(task, n_init)

    def _identify(self, task: Task, solution: Solution) -> Parameters:
        parameters, fixed = solution.parameters, task.n_fixed
        # The optimum's scores are centred. These rounds remove what the tolerance left.
        for _ in range(3):
            moments = task.table.reduce(partial(_score_moments, parameters, self._ridge))
            slopes = np.linalg.solve(moments[:fixed, :fixed], moments[:fixed, fixed:])
            shifted = parameters.fixed + parameters.loadings @ slopes.T
            parameters = replace(parameters, coefficients=np.hstack([shifted, parameters.loadings]))
            if np.all(np.abs(slopes) < 1e-9):
                break
        covariance = (moments[fixed:, fixed:] - moments[fixed:, :fixed] @ slopes) / moments[0, 0]
        root, inverse_root = symmetric_roots(covariance)
        loadings, self.singular_values_, axes = principal_axes(parameters.loadings @ root)
        self._standardiser = axes.T @ inverse_root
        return parameters.with_loadings(loadings)

    @property
    def _mixing(self) -> Floats:
        return self._standardiser

    @property
    def _score_precision(self) -> float:
        return self._ridge
