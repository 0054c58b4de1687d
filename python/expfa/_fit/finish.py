"""From the bound's maximum to the likelihood's, in a few sweeps of cubature.

The two objectives have nearly the same curvature. So the bound, tilted until its gradient is the
likelihood's, is a good model of the likelihood. Cheap sweeps climb the model, and what they gain
forecasts what the likelihood will.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._model.parameters import Parameters
from .._model.rules import LADDER
from .cubature import MOST_CHOSEN_NODES, climb_cubature, grid, probe
from .objectives import Bound, Cubature
from .optimiser import Optimiser
from .problem import Problem, Solution, SolverOptions

_MOST_DIMENSIONS = 3
# A gain is worthwhile above tol an entry, and smaller tables count as this large: 0.01 nats by
# default. Rounds then go on to a share of that, since a flat likelihood outgains its forecast.
_LEAST_ENTRIES = 100_000
_TOL_SHARE = 0.1
# Rounds are slow where the likelihood is far flatter than the bound. After a few, climbing the
# cubature itself is better, if its hundred sweeps or so can be afforded.
_FEW_ROUNDS, _MOST_ROUNDS = 6, 25
_DIRECT_SWEEPS = 100
_MEMORY = 4
# A loss of this many worthwhile gains means that the posteriors are too far from normal for a grid.
_MOST_LOSS = 500

# Costs, in the units of `Problem.sweep_cost`. A sweep may take a second, and later rounds two
# in all. Above the last figure a sweep needs a clear gain, and single precision.
_SWEEP_BUDGET = 1e9
_ROUNDS_BUDGET = 2e9
_DEAR_SWEEP = 5e7
# With so few columns a factor the bound is too loose to keep, so the first grid is always taken.
_SHORT_TEST = 10

# The gain over rows times the squared gap of a row's bound. It is 4 to 100 on real tables.
_GAIN_RATIO = 15
# Where sweeps are cheap, a forecast may be this share of a worthwhile gain. Under that the bound is
# tight, and the two gradients differ by little more than their rounding.
_CHEAP_SHARE = 0.01


def _grids(problem: Problem) -> list[Cubature]:
    """Finer and finer ones, as far as they can be afforded."""
    grids: list[Cubature] = []
    short = problem.table.n_columns <= _SHORT_TEST * problem.rank
    for nodes_per_axis in LADDER[1:]:
        finer = grid(problem, nodes_per_axis, MOST_CHOSEN_NODES)
        if finer is None or (
            finer.size * problem.node_cost > _SWEEP_BUDGET and (grids or not short)
        ):
            break
        grids.append(finer)
    return grids


def _forecast_gain(problem: Problem, parameters: Parameters, coarsest: Cubature) -> float:
    """From the bound's gap on a sample of rows."""
    few = probe(problem, parameters)
    bound, exact = (few.measure(objective, parameters) for objective in (Bound(), coarsest))
    gap = (exact.objective - bound.objective) / max(bound.sums.moments[0, 0], 1)
    rows = problem.stats.count.reshape(len(problem.tables), -1).max(axis=1).sum()
    return float(_GAIN_RATIO * rows * gap**2)


class _Round(NamedTuple):
    point: Floats
    value: float
    gradient: Floats  # prior included
    step: Floats  # to the tilted bound's maximum


def _extrapolation(rounds: list[_Round]) -> Floats:
    """What to add to the last step. Where the likelihood is flatter than the bound, steps fall
    short; so the best point in the span of recent moves is found first, and stepped from."""
    last = rounds[-1]
    moves = np.diff([one.point for one in rounds], axis=0)
    drops = np.diff([one.gradient for one in rounds], axis=0)
    changes = np.diff([one.step for one in rounds], axis=0)
    curvature = -moves @ drops.T
    values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    axes, values = (part[..., values > 1e-6 * np.abs(values).max()] for part in (axes, values))
    extra = axes @ (axes.T @ (moves @ last.gradient) / values) @ (moves + changes)
    return extra / max(1, np.linalg.norm(extra) / (10 * np.linalg.norm(last.step) + 1e-300))


class _Rounds:
    """Chooses each round's grid and parameters."""

    def __init__(self, problem: Problem, grids: list[Cubature], tol: float) -> None:
        self._problem, self._grids = problem, grids
        self.dear = grids[0].size * problem.node_cost > _DEAR_SWEEP
        self.worthwhile = tol * max(problem.n_entries, _LEAST_ENTRIES)
        self.threshold = _TOL_SHARE * self.worthwhile
        self._value_error, self._last_value = np.inf if self.dear else self.worthwhile, -np.inf
        self._rung = 0
        self._history: list[_Round] = []  # on the present grid

    @property
    def grid(self) -> Cubature:
        return self._grids[self._rung]

    def after(self, latest: _Round, stepped: Parameters) -> Parameters | None:
        """None once a new grid has nothing to gain, and so agrees with the one before it."""
        done = abs(latest.step @ latest.gradient) / 2 < self.threshold
        finest, history = self._rung == len(self._grids) - 1, self._history
        agrees = not history and abs(latest.value - self._last_value) <= self._value_error
        self._last_value = latest.value
        if done and (finest or agrees):
            return None
        if not finest and (done or self._rung == 0):
            self._rung, self._history = self._rung + 1, []
            return stepped
        if not history or latest.value <= history[-1].value:
            self._history = [latest]
            return stepped
        self._history = [*history[-_MEMORY:], latest]
        ahead = stepped.with_vector(stepped.vector + _extrapolation(self._history))
        if (
            ahead.factors is not None
            and np.linalg.eigvalsh(ahead.factors[..., -ahead.rank :]).min() <= 0
        ):
            return stepped
        return replace(ahead, family_params=np.clip(ahead.family_params, *self._problem.bounds))


def _tilted_rounds(
    problem: Problem,
    options: SolverOptions,
    optimiser: Optimiser,
    parameters: Parameters,
    rounds: _Rounds,
    most_rounds: int,
) -> tuple[list[Solution], bool]:
    """Each round's point, and whether the last is the maximum."""
    inner = replace(
        options,
        tol=rounds.threshold / 4 / problem.n_entries,
        max_iter=20,
        report=None,
        precisions=options.precisions[-1:],
    )
    precision, spent = options.precisions[0 if rounds.dear else -1], 0.0
    found: list[Solution] = []
    while len(found) < most_rounds and (spent <= _ROUNDS_BUDGET or len(found) < 2):
        exact = optimiser.measure(grid := rounds.grid, parameters, precision)
        if not np.isfinite(exact.objective):
            break
        found.append(Solution(exact.sums, [exact.objective], True))
        if options.report:
            options.report(exact.objective)
        if exact.objective < found[0].path[0] - _MOST_LOSS * rounds.worthwhile:
            break
        tilt = exact.slopes - optimiser.measure(Bound(), parameters).slopes
        climb, point = optimiser.run(Bound(), inner, tilt), parameters.vector
        latest = _Round(point, exact.objective, exact.gradient, climb.parameters.vector - point)
        if (following := rounds.after(latest, climb.parameters)) is None:
            return found, True
        parameters = following
        spent += grid.size * problem.node_cost + len(climb.path) * problem.sweep_cost
    return found, False


def finish(
    problem: Problem, options: SolverOptions, optimiser: Optimiser, solution: Solution
) -> Solution:
    """Continues from the bound's maximum, where ``optimiser`` stands, if that is worth its cost."""
    if problem.dimension > _MOST_DIMENSIONS or not (grids := _grids(problem)):
        return solution
    rounds, start = _Rounds(problem, grids, options.tol), solution.parameters
    least_gain = rounds.worthwhile * (1 if rounds.dear else _CHEAP_SHARE)
    if _forecast_gain(problem, start, grids[0]) < least_gain:
        return solution

    most_nodes = int(min(_ROUNDS_BUDGET / _DIRECT_SWEEPS / problem.node_cost, MOST_CHOSEN_NODES))
    direct = len(grids) > 2 and most_nodes >= grids[2].size
    most = min(_FEW_ROUNDS if direct else _MOST_ROUNDS, options.max_iter - len(solution.path) - 1)
    found, done = _tilted_rounds(problem, options, optimiser, start, rounds, most)
    # Where the rounds were cut short, the last may have overshot.
    best = max(reversed(found), key=lambda one: one.path[0], default=None)
    for one in found if done or best is None or best is found[-1] else [*found, best]:
        solution = replace(solution.then(one), converged=solution.converged)
    if done or not direct:
        return solution
    return climb_cubature(
        problem, options, Optimiser(problem, solution.parameters), solution, most_nodes=most_nodes
    )
