"""Climbs the marginal likelihood itself, on a grid that is fine enough."""

from dataclasses import replace

from .._model.parameters import Parameters
from .._model.rules import LADDER, MOST_NODES, hermite_rule
from . import budgets
from .objectives import Cubature
from .optimiser import Optimiser
from .problem import Problem, Solution, SolverOptions


def grid(problem: Problem, nodes_per_axis: int, limit: int = MOST_NODES) -> Cubature | None:
    """The objective on that grid, or None if it has more than ``limit`` nodes."""
    if problem.tiers is None:
        rule = hermite_rule(problem.rank, nodes_per_axis, limit)
        return rule and Cubature(*rule)
    outer, inner = (hermite_rule(rank, nodes_per_axis) for rank in (problem.tiers.general, 1))
    found = outer and inner and Cubature(*outer, problem.tiers, inner)
    return found if found and found.size <= limit else None


def probe(problem: Problem, parameters: Parameters) -> Optimiser:
    """An optimiser that measures objectives on a few of the rows."""
    stride = max(1, min(table.n_rows for table in problem.tables) // budgets.PROBE_ROWS)
    return Optimiser(problem.sampled(stride), parameters)


def sufficient_grid(
    problem: Problem, parameters: Parameters, most_nodes: int = budgets.MOST_CHOSEN_NODES
) -> Cubature:
    few, chosen = probe(problem, parameters), grid(problem, LADDER[0])
    assert chosen is not None
    coarse = few.measure(chosen, parameters)
    allowed = (
        budgets.GRID_ROW_ERROR * coarse.sums.moments[0, 0] * max(1, problem.table.n_columns / 16)
    )
    for nodes_per_axis in LADDER[1:]:
        if (finer := grid(problem, nodes_per_axis, most_nodes)) is None:
            break
        fine = few.measure(finer, parameters)
        if abs(fine.objective - coarse.objective) <= allowed:
            break
        chosen, coarse = finer, fine
    return chosen


def climb_cubature(
    problem: Problem,
    options: SolverOptions,
    optimiser: Optimiser,
    solution: Solution,
    *,
    nodes_per_axis: int | None = None,
    most_nodes: int = budgets.MOST_CHOSEN_NODES,
) -> Solution:
    """Continues a solution. The grid is chosen again if the estimates outgrow it."""
    nodes = 0
    while (left := options.max_iter - len(solution.path)) > 0:
        given = grid(problem, nodes_per_axis) if nodes_per_axis else None
        chosen = given or sufficient_grid(problem, solution.parameters, most_nodes)
        if chosen.size <= nodes:
            break
        nodes = chosen.size
        rest = replace(options, max_iter=left, tol=options.tol * budgets.CUBATURE_TOL_SHARE)
        solution = solution.then(optimiser.run(chosen, rest, stage=f"cubature, {nodes:,} nodes"))
    return solution
