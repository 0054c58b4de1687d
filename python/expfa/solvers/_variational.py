"""Gaussian variational inference."""

from dataclasses import dataclass, replace

from .._checks import check_choice
from .._engine.ascent import ascend
from .._engine.objectives import Bound, Objective
from .._engine.parameters import Parameters
from .._engine.problem import Solution, Task
from .._engine.sufficient import ClosedForm
from ._base import Solver

_MOST_FULL_RANK = 24
# Sampling noise is worth half a nat for each coefficient. At the default tol this leaves a
# hundredth of that, which is a tenth of a standard error.
_DIAGONAL_SLACK = 5e4
# Steps on a summary cost next to nothing, and each may add two digits.
_SPARE_STEPS = 3


@dataclass(frozen=True)
class Variational(Solver):
    """Maximises a lower bound on the marginal likelihood, with a Gaussian posterior for each row.

    The bound is the likelihood itself for Gaussian columns and a full covariance.

    Parameters
    ----------
    covariance : {"auto", "full", "diagonal"}
        The form of the posterior covariances. An entry costs O(q^2) with "full" and O(q) with
        "diagonal", which "auto" takes above rank 24 unless every column is Gaussian. The diagonal
        bound is the looser, and stops at a forecast gain of ``5e4 * tol`` nats a coefficient.
    """

    covariance: str = "auto"

    def __post_init__(self) -> None:
        check_choice("covariance", self.covariance, ("auto", "full", "diagonal"))

    def _scheme(self, task: Task) -> Objective:
        large = task.rank > _MOST_FULL_RANK and not task.families.linear.all()
        if self.covariance == "diagonal" or (self.covariance == "auto" and large):
            return Bound(diagonal=True)
        return ClosedForm() if task.summarised else Bound()

    def _solve(self, task: Task, start: Parameters) -> Solution:
        scheme = self._scheme(task)
        if scheme.diagonal:
            slack = max(_DIAGONAL_SLACK * start.coefficients.size / task.n_entries, 1)
            return ascend(replace(task, tol=task.tol * slack), scheme, start)
        spare_steps = _SPARE_STEPS if task.summarised else 0
        return ascend(task, scheme, start, spare_steps=spare_steps)
