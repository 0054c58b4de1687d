"""EM with adaptive Gauss-Hermite cubature, and the default solver, which may end with it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._checks import check_integer
from .._data.block import Block
from .._engine import finish, posterior
from .._engine.objectives import Cubature
from .._engine.optimiser import Optimiser
from .._engine.parameters import Parameters
from .._engine.problem import Problem, Solution, SolverOptions
from .._engine.rules import LADDER, MOST_NODES, Rule, hermite_rule
from .._typing import Floats
from ._base import Solver
from ._variational import Variational

_MOST_CHOSEN_NODES = 3000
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


def _sufficient_rule(problem: Problem, parameters: Parameters) -> Rule:
    few = problem.table.subsample(max(1, problem.table.n_rows // _PROBE_ROWS))
    rule = hermite_rule(problem.rank, LADDER[0])
    assert rule is not None
    states, (rows, coarse) = few.sweep(partial(_probe, parameters, rule), None)
    for nodes_per_axis in LADDER[1:]:
        finer = hermite_rule(problem.rank, nodes_per_axis, _MOST_CHOSEN_NODES)
        if finer is None:
            break
        _, (_, fine) = few.sweep(partial(_probe, parameters, finer), states)
        if abs(fine - coarse) <= _ROW_ERROR * rows * max(1, problem.table.n_columns / 16):
            break
        rule, coarse = finer, fine
    return rule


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
        per_axis = self.n_nodes or LADDER[0]
        if not problem.families.linear.all() and hermite_rule(problem.rank, per_axis) is None:
            raise ValueError(
                f"EM at rank {problem.rank} needs a grid of {per_axis}^{problem.rank} = "
                f"{per_axis**problem.rank:,} nodes for every row, and pruning leaves over "
                f'{MOST_NODES:,}. Use solver="variational".'
            )
        if problem.rank == 0 or problem.families.linear.all():  # the bound is the likelihood
            return Variational("full")._solve(problem, options)
        rough = options.rough(problem.table, tol=1e-5, max_iter=50)
        problem, optimiser, start = Variational("full")._climb(problem, rough)
        assert optimiser is not None
        return problem, self._refine(problem, options, optimiser, replace(start, path=[]))

    def _refine(
        self,
        problem: Problem,
        options: SolverOptions,
        optimiser: Optimiser,
        solution: Solution,
    ) -> Solution:
        """Continues a solution. The grid is chosen again if the estimates outgrow it."""
        nodes = 0
        while (left := options.max_iter - len(solution.path)) > 0:
            given = self.n_nodes and hermite_rule(problem.rank, self.n_nodes)
            rule = given or _sufficient_rule(problem, solution.parameters)
            if len(rule.weights) <= nodes:
                break
            nodes = len(rule.weights)
            # People ask EM for the exact maximum, and short tests have long flat ridges.
            rest = replace(options, max_iter=left, tol=options.tol / 10)
            solution = solution.then(optimiser.run(Cubature(*rule), rest))
        return solution


@dataclass(frozen=True)
class Auto(Variational):
    """The variational solver, then the likelihood itself where that gains enough for its cost."""

    def _solve(self, problem: Problem, options: SolverOptions) -> tuple[Problem, Solution]:
        problem, optimiser, solution = self._climb(problem, options)
        if optimiser is None or problem.rank > finish.MOST_RANK or problem.families.linear.all():
            return problem, solution
        return problem, finish.finish(problem, options, optimiser, solution)
