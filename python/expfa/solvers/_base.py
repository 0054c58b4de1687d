"""What an estimator asks of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .._fit.optimiser import Optimiser
from .._fit.problem import Problem, Solution, SolverOptions


@dataclass(frozen=True)
class Solver(ABC):
    @abstractmethod
    def _solve(self, problem: Problem, options: SolverOptions) -> tuple[Problem, Solution]:
        """The solution, and the problem as it was solved: perhaps smaller, and with its bounds."""

    def _conclude(
        self, problem: Problem, options: SolverOptions, optimiser: Optimiser, solution: Solution
    ) -> Solution:
        """Goes on from the maximum of the variational bound, where ``optimiser`` stands."""
        return solution
