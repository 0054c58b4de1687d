"""EM with adaptive Gauss-Hermite cubature, and the default solver, which may end with it."""

from dataclasses import dataclass, replace

from .._base.checks import check_integer
from .._fit import finish, quasi
from .._fit.cubature import climb_cubature
from .._fit.optimiser import Optimiser
from .._fit.problem import Problem, Solution, SolverOptions
from .._model.rules import LADDER, MOST_NODES, hermite_rule
from ._base import Solver
from ._variational import Variational


@dataclass(frozen=True)
class EM(Solver):
    """Maximises the marginal likelihood itself, integrating each row on a grid around its mode.

    Parameters
    ----------
    n_nodes : int, optional
        Gauss-Hermite nodes along each factor, at least 2. By default the fewest that more would
        not improve on. The grid grows exponentially with the rank.
    """

    n_nodes: int | None = None

    def __post_init__(self) -> None:
        if self.n_nodes is not None:
            check_integer("n_nodes", self.n_nodes, 2)
            if self.n_nodes > 200:
                raise ValueError(f"n_nodes must be at most 200, not {self.n_nodes}.")

    def _solve(self, problem: Problem, options: SolverOptions) -> tuple[Problem, Solution]:
        self._check_grid(problem)
        if problem.rank == 0 or problem.families.linear.all():  # the bound is the likelihood
            return Variational("full")._solve(problem, options)
        first = options.rough(problem.table, tol=1e-5, max_iter=50)
        if quasi.unsteady_dispersions(problem).any():  # these stay as the bound leaves them
            first = replace(first, tol=options.tol)
        problem, optimiser, start = Variational("full")._climb(problem, first)
        assert optimiser is not None
        return problem, self._conclude(problem, options, optimiser, start)

    def _check_grid(self, problem: Problem) -> None:
        per_axis = self.n_nodes or LADDER[0]
        if not problem.families.linear.all() and hermite_rule(problem.rank, per_axis) is None:
            raise ValueError(
                f"EM at rank {problem.rank} needs a grid of {per_axis}^{problem.rank} = "
                f"{per_axis**problem.rank:,} nodes for every row, and pruning leaves over "
                f'{MOST_NODES:,}. Use solver="variational".'
            )

    def _conclude(
        self, problem: Problem, options: SolverOptions, optimiser: Optimiser, solution: Solution
    ) -> Solution:
        self._check_grid(problem)
        if problem.families.linear.all():
            return solution
        return climb_cubature(
            problem, options, optimiser, replace(solution, path=[]), nodes_per_axis=self.n_nodes
        )


@dataclass(frozen=True)
class Auto(Variational):
    """The variational solver, then the likelihood itself where that gains enough for its cost."""

    def _conclude(
        self, problem: Problem, options: SolverOptions, optimiser: Optimiser, solution: Solution
    ) -> Solution:
        if problem.families.linear.all():
            return solution
        return finish.finish(problem, options, optimiser, solution)
