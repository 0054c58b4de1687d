"""What the pipeline asks of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from .objectives import Objective
from .optimiser import Ascent
from .problem import Problem, Solution, SolverOptions


class Plan(NamedTuple):
    """What the search climbs for a solver, and how far."""

    problem: Problem  # in which the solver may hold further parameters
    objective: Objective
    options: SolverOptions  # with a max_iter of 0, the solver gets the first start as it is


@dataclass(frozen=True)
class Solver(ABC):
    # One that steps on single rows needs them as they are, and moves quasi dispersions itself.
    _draws_rows: ClassVar[bool] = False
    # One that climbs a bound can average over the columns. Others are given only the learnt prior.
    _averages: ClassVar[bool] = False

    def _check(self, problem: Problem) -> None:  # noqa: B027
        """Refuses a problem that the solver cannot fit."""

    def _refuse_constraints(self, problem: Problem) -> None:
        if problem.constrained:
            raise ValueError(
                f"predictors, traits and row_effect do not work with solver={self!r}. "
                'Use "auto", "variational" or "em".'
            )

    def _pools(self) -> bool:
        """Whether it leaves the form of the covariances open, so that they may be pooled."""
        return False

    def _ends_pooled(self, problem: Problem) -> bool:
        """Whether pooled covariances are all that it can afford."""
        return False

    @abstractmethod
    def _plan(self, problem: Problem, options: SolverOptions) -> Plan:
        """The plan for a problem that has factors, and its null model's bounds."""

    def _conclude(self, ascent: Ascent, options: SolverOptions) -> Solution:
        """The last stage, which goes on from the search."""
        return ascent.solution
