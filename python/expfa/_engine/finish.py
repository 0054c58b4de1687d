"""From the bound's maximum to the likelihood's, in a few sweeps of cubature.

The two objectives have nearly the same curvature. So the bound, tilted until its gradient is the
likelihood's, is a good model of the likelihood. Cheap sweeps climb the model, and what they gain
forecasts what the likelihood will.
"""

from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._data.table import States, Table
from .._typing import Floats, Precision
from .cubature import MOST_CHOSEN_NODES, climb_cubature
from .objectives import Bound, Cubature, Objective, Trial
from .optimiser import Optimiser
from .parameter_map import FIXED
from .parameters import Parameters, Sums, joined
from .problem import Problem, Solution, SolverOptions
from .rules import LADDER, Rule, hermite_rule

MOST_RANK = 3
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

_PROBE_ROWS = 256
# The gain over rows times the squared gap of a row's bound. It is 4 to 40 on real tables.
_GAIN_RATIO = 15
# Where sweeps are cheap, a forecast may be this share of a worthwhile gain. Under that the bound is
# tight, and the two gradients differ by little more than their rounding.
_CHEAP_SHARE = 0.01


def _sweep(
    table: Table,
    objective: Objective,
    parameters: Parameters,
    states: States | None = None,
    precision: Precision = np.float64,
) -> tuple[States, Sums, float]:
    task = partial(objective.sweep, Trial(parameters, None, precision, 1e-9))
    states, (flat, value) = table.sweep(task, states)
    return states, Sums(flat, parameters), value


def _maximised(problem: Problem) -> Floats:
    """Which parameters move to maximise. Pearson's equations stay as the bound has them."""
    own = (problem.map.family_roles != FIXED) & ~problem.families.quasi[:, None]
    return joined(problem.map.coefficient_roles != FIXED, own)


def _gradient(problem: Problem, sums: Sums) -> Floats:
    return joined(sums.gradient, sums.statistics[:, : problem.families.width]) * _maximised(problem)


def _rules(problem: Problem) -> list[Rule]:
    """Finer and finer grids, as far as they can be afforded."""
    grids = (hermite_rule(problem.rank, nodes, MOST_CHOSEN_NODES) for nodes in LADDER[1:])
    rules = list(takewhile(lambda rule: rule is not None, grids))
    least = int(problem.table.n_columns <= _SHORT_TEST * problem.rank)
    count = sum(len(rule.weights) * problem.node_cost <= _SWEEP_BUDGET for rule in rules if rule)
    return [rule for rule in rules[: max(count, least)] if rule]


def _forecast_gain(problem: Problem, parameters: Parameters, rule: Rule) -> float:
    """From the bound's gap on a sample of rows."""
    few = problem.table.subsample(max(1, problem.table.n_rows // _PROBE_ROWS))
    states, sums, bound = _sweep(few, Bound(), parameters)
    gap = (_sweep(few, Cubature(*rule), parameters, states)[2] - bound) / max(sums.moments[0, 0], 1)
    return float(_GAIN_RATIO * problem.stats.count.max() * gap**2)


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

    def __init__(
        self, problem: Problem, rules: list[Rule], threshold: float, value_error: float
    ) -> None:
        self._value_error, self._last_value = value_error, -np.inf
        self._problem, self._rules, self._threshold = problem, rules, threshold
        self._rung = 0
        self._history: list[_Round] = []  # on the present grid

    @property
    def grid(self) -> Cubature:
        return Cubature(*self._rules[self._rung])

    def after(self, latest: _Round, stepped: Parameters) -> Parameters | None:
        """None once a new grid has nothing to gain, and so agrees with the one before it."""
        done = abs(latest.step @ latest.gradient) / 2 < self._threshold
        finest, history = self._rung == len(self._rules) - 1, self._history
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
        return replace(ahead, family_params=np.clip(ahead.family_params, *self._problem.bounds))


def finish(
    problem: Problem, options: SolverOptions, optimiser: Optimiser, solution: Solution
) -> Solution:
    """Continues from the bound's maximum, where ``optimiser`` stands, if that is worth its cost."""
    rules, parameters = _rules(problem), solution.parameters
    worthwhile = options.tol * max(problem.n_entries, _LEAST_ENTRIES)
    if not rules:
        return solution
    dear = len(rules[0].weights) * problem.node_cost > _DEAR_SWEEP
    if _forecast_gain(problem, parameters, rules[0]) < worthwhile * (1 if dear else _CHEAP_SHARE):
        return solution
    threshold, precision = _TOL_SHARE * worthwhile, options.precisions[0 if dear else -1]
    inner = replace(options, tol=threshold / 4 / problem.n_entries, max_iter=20, report=None)
    inner = replace(inner, precisions=options.precisions[-1:])
    means, precisions = problem.prior_moments()
    rounds, states, spent = (
        _Rounds(problem, rules, threshold, np.inf if dear else worthwhile),
        None,
        0.0,
    )
    most_nodes = int(min(_ROUNDS_BUDGET / _DIRECT_SWEEPS / problem.node_cost, MOST_CHOSEN_NODES))
    direct = len(rules) > 2 and most_nodes >= len(rules[2].weights)
    found: list[Solution] = []
    for _ in range(
        min(_FEW_ROUNDS if direct else _MOST_ROUNDS, options.max_iter - len(solution.path) - 1)
    ):
        states, cheap, _ = _sweep(problem.table, Bound(), parameters, states)
        _, exact, value = _sweep(problem.table, grid := rounds.grid, parameters, states, precision)
        if not np.isfinite(value := value + problem.constant + problem.log_prior(parameters)):
            break
        found.append(Solution(exact, [value], solution.converged))
        solution = solution.then(found[-1])
        if options.report:
            options.report(value)
        if value < found[0].path[0] - _MOST_LOSS * worthwhile:
            break
        point, gradient = parameters.vector, _gradient(problem, exact)
        climb = optimiser.run(Bound(), inner, gradient - _gradient(problem, cheap))
        gradient = (gradient - precisions * (point - means)) * _maximised(problem)
        latest = _Round(point, value, gradient, climb.parameters.vector - point)
        if (following := rounds.after(latest, climb.parameters)) is None:
            return solution
        parameters = following
        spent += len(grid.weights) * problem.node_cost + len(climb.path) * problem.sweep_cost
        if spent > _ROUNDS_BUDGET and len(found) > 1:
            break
    # The rounds were cut short, and the last may have overshot.
    best = max(reversed(found), key=lambda one: one.path[0], default=None)
    if best is not None and best is not found[-1]:
        solution = solution.then(best)
    if not direct:
        return solution
    return climb_cubature(
        problem, options, Optimiser(problem, solution.parameters), solution, most_nodes=most_nodes
    )
