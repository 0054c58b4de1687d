"""Climbs the marginal likelihood itself, on a grid that is fine enough."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.block import Block
from .._typing import Floats
from . import posterior
from .objectives import Cubature
from .optimiser import Optimiser
from .parameters import Parameters
from .problem import Problem, Solution, SolverOptions
from .rules import LADDER, Rule, hermite_rule

MOST_CHOSEN_NODES = 3000
# A grid is fine enough if a finer one changes the mean row's log-likelihood by less.
_ROW_ERROR = 2e-6
_PROBE_ROWS = 256


def _probe(
    parameters: Parameters, rule: Rule, block: Block, states: Floats | None
) -> tuple[Floats, Floats]:
    """The rows' modes; and their number, with the sum of their log-likelihoods."""
    states = posterior.modes(parameters, block) if states is None else states
    values = posterior.integrate(parameters, block, states, rule)
    frequencies = block.row_frequencies
    return states, np.array([frequencies.sum(), values @ frequencies])


def sufficient_rule(
    problem: Problem, parameters: Parameters, most_nodes: int = MOST_CHOSEN_NODES
) -> Rule:
    few = problem.table.subsample(max(1, problem.table.n_rows // _PROBE_ROWS))
    rule = hermite_rule(problem.rank, LADDER[0])
    assert rule is not None
    states, (rows, coarse) = few.sweep(partial(_probe, parameters, rule), None)
    for nodes_per_axis in LADDER[1:]:
        finer = hermite_rule(problem.rank, nodes_per_axis, most_nodes)
        if finer is None:
            break
        _, (_, fine) = few.sweep(partial(_probe, parameters, finer), states)
        if abs(fine - coarse) <= _ROW_ERROR * rows * max(1, problem.table.n_columns / 16):
            break
        rule, coarse = finer, fine
    return rule


def climb_cubature(
    problem: Problem,
    options: SolverOptions,
    optimiser: Optimiser,
    solution: Solution,
    *,
    nodes_per_axis: int | None = None,
    most_nodes: int = MOST_CHOSEN_NODES,
) -> Solution:
    """Continues a solution. The grid is chosen again if the estimates outgrow it."""
    nodes = 0
    while (left := options.max_iter - len(solution.path)) > 0:
        given = nodes_per_axis and hermite_rule(problem.rank, nodes_per_axis)
        rule = given or sufficient_rule(problem, solution.parameters, most_nodes)
        if len(rule.weights) <= nodes:
            break
        nodes = len(rule.weights)
        # People ask EM for the exact maximum, and short tests have long flat ridges.
        rest = replace(options, max_iter=left, tol=options.tol / 10)
        solution = solution.then(optimiser.run(Cubature(*rule), rest))
    return solution
