"""Gaussian variational inference."""

from dataclasses import dataclass, replace

from .._checks import check_choice
from .._engine.ascent import ascend
from .._engine.parameters import Parameters
from .._engine.schemes import Bound, Scheme
from .._engine.task import Solution, Task
from ._base import Solver

_MOST_FULL_RANK = 24
# The last gains of the diagonal bound come from rotating the factors, and change no prediction.
_DIAGONAL_SLACK = 100


@dataclass(frozen=True)
class Variational(Solver):
    """Maximises a lower bound on the marginal likelihood, with a Gaussian posterior for each row.

    The bound is the likelihood itself for Gaussian columns and a full covariance.

    Parameters
    ----------
    covariance : {"auto", "full", "diagonal"}
        The form of the posterior covariances. An entry costs O(q^2) with "full" and O(q) with
        "diagonal", which "auto" takes above rank 24 unless every column is Gaussian. The diagonal
        bound is the looser, and stops at ``100 * tol``.
    """

    covariance: str = "auto"

    def __post_init__(self) -> None:
        check_choice("covariance", self.covariance, ("auto", "full", "diagonal"))

    def _scheme(self, task: Task) -> Scheme:
        large = task.rank > _MOST_FULL_RANK and not task.families.linear.all()
        return Bound(self.covariance == "diagonal" or (self.covariance == "auto" and large))

    def _solve(self, task: Task, start: Parameters) -> Solution:
        scheme = self._scheme(task)
        tol = task.tol * (_DIAGONAL_SLACK if scheme.diagonal else 1)
        return ascend(replace(task, tol=tol), scheme, start)
