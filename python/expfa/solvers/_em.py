"""EM with adaptive Gauss-Hermite cubature, and the default solver, which may end with it."""

from dataclasses import dataclass, replace

from .._base.checks import check_integer
from .._fit import budgets, finish, quasi
from .._fit.cubature import climb_cubature
from .._fit.optimiser import Ascent
from .._fit.problem import Problem, Solution, SolverOptions
from .._fit.solver import Plan, Solver
from .._model.rules import LADDER, MOST_NODES, hermite_rule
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

    def _check(self, problem: Problem) -> None:
        per_axis = self.n_nodes or LADDER[0]
        if not problem.families.linear.all() and hermite_rule(problem.rank, per_axis) is None:
            raise ValueError(
                f"EM at rank {problem.rank} needs a grid of {per_axis}^{problem.rank} = "
                f"{per_axis**problem.rank:,} nodes for every row, and pruning leaves over "
                f'{MOST_NODES:,}. Use solver="variational".'
            )

    def _plan(self, problem: Problem, options: SolverOptions) -> Plan:
        if not problem.families.linear.all():  # or else the bound is the likelihood
            rough = budgets.BEFORE_EM.of(options, problem.table)
            # Steadied dispersions stay as the bound leaves them.
            steadied = quasi.unsteady_dispersions(problem).any()
            options = replace(rough, tol=options.tol) if steadied else rough
        return Variational("full")._plan(problem, options)

    def _conclude(self, ascent: Ascent, options: SolverOptions) -> Solution:
        problem, _, optimiser, solution = ascent
        if problem.families.linear.all():
            return Variational("full")._conclude(ascent, options)
        return climb_cubature(
            problem, options, optimiser, replace(solution, path=[]), nodes_per_axis=self.n_nodes
        )


@dataclass(frozen=True)
class Auto(Variational):
    """The variational solver, then the likelihood itself where that gains enough for its cost."""

    def _conclude(self, ascent: Ascent, options: SolverOptions) -> Solution:
        if ascent.problem.families.linear.all():
            return super()._conclude(ascent, options)
        return finish.finish(ascent, options)
