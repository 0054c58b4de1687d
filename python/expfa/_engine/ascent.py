"""The one loop behind every deterministic solver, in memory, on disk and on Dask.

An iteration is one sweep. Its sums give the next step, and its objective is the check on the last.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.table import States
from .._typing import Floats, Precision
from .acceleration import Accelerator
from .expansion import Expansion, expand
from .objectives import Objective, Trial
from .parameters import Parameters, Sums
from .problem import Solution, Task
from .steps import Step, allowance, growth_of, lengths_of, newton_step

# A row's step goes unchecked if it moves the predictors by less than this, in mean square.
_ROW_TOLERANCE = 0.02
_FAST_RATE = 0.07
_MOST_CRAWLS = 6
_QUADRATURE_ERROR = 1e-6  # nats an entry
_ATTEMPTS = {np.float32: 2, np.float64: 8}


@dataclass(frozen=True)
class _Point:
    sums: Sums
    objective: float
    rounding: float  # the objective's likely error
    states: States
    precision: Precision

    @property
    def parameters(self) -> Parameters:
        return self.sums.parameters


@dataclass
class _Progress:
    """Forecasts the gain still to come, as a geometric series."""

    gain: float = np.inf  # of the last step
    boost: float = 1.0  # how far that exceeded its plain step's prediction
    crawls: int = 0  # steps in a row that made next to no progress

    def rate(self, predicted: float) -> float:
        return min(self.boost * predicted / max(self.gain, 1e-300), 0.9)

    def remaining(self, predicted: float) -> float:
        # Before any step is taken, nothing is known of the rate.
        rate = self.rate(predicted) if np.isfinite(self.gain) else 0.99
        return self.boost * predicted / (1 - rate)

    def record(self, predicted: float, gain: float, rounding: float) -> None:
        measured = gain > 2 * rounding
        # A gain that rounding hides can only be judged by whether the predictions fall.
        stuck = not measured and self.boost * predicted > 0.98 * self.gain
        self.crawls = self.crawls + 1 if stuck or gain + rounding < 0.02 * predicted else 0
        self.gain = gain if measured else self.boost * predicted
        if measured:
            self.boost = float(np.clip(max(gain / (predicted + 1e-300), self.boost / 2), 1, 100))


class _Ascent:
    def __init__(self, task: Task, scheme: Objective) -> None:
        self.task, self.scheme = task, scheme
        self.precision = task.first_precision
        self.row_tolerance = _ROW_TOLERANCE
        self.accelerator = Accelerator()
        self.last_step_gain = 0.0
        self.reach = 1.0  # the share of the extrapolation that is trusted
        self.fractions = np.ones(len(task.families))  # of its Newton step, for each column

    def evaluate(
        self, parameters: Parameters, states: States | None, basis: Floats | None = None
    ) -> _Point:
        task = self.task
        request = Trial(parameters, basis, self.precision, self.row_tolerance)
        states, (flat, objective) = task.table.sweep(partial(self.scheme.sweep, request), states)
        sums = Sums(flat, parameters, self.scheme.diagonal)
        objective += task.constant + task.log_prior(parameters)
        if not np.isfinite(objective + flat.sum()):
            return _Point(sums, -np.inf, 0.0, states, self.precision)
        # Single precision's errors are mostly independent. Double precision can afford slack.
        sizes = np.abs(sums.values) + task.stats.count
        single = 1e-7 * (np.linalg.norm(sizes) + 0.05 * sizes.sum())
        rounding = single if self.precision is np.float32 else 1e-14 * sizes.sum()
        return _Point(sums, objective, float(rounding), states, self.precision)

    def plain(self, point: _Point, step: Step) -> Expansion:
        moved = step.take(self.fractions)
        return expand(moved, point.sums, self.scheme, self.task.loading_precision)

    def gain(self, old: _Point, new: _Point) -> float:
        return new.objective - old.objective - allowance(self.task, old.sums, new.parameters)

    def improves(self, old: _Point, new: _Point) -> bool:
        # The two precisions differ by a bias, which cancels within each.
        slack = old.rounding * (1 if old.precision is new.precision else 20)
        return self.gain(old, new) >= -slack

    def extrapolate(self, point: _Point, step: Step, plain: Expansion) -> _Point | None:
        here = point.parameters.vector
        # While plain steps converge this fast, older curvature would only mislead them.
        if step.gain < _FAST_RATE * self.last_step_gain:
            self.accelerator = Accelerator()
        self.last_step_gain = step.gain
        correction = self.accelerator.correction(
            here, plain.parameters.vector - here, step.gradient
        )
        if correction is None:
            return None
        extra = point.parameters.with_vector(self.reach * correction)
        excess = lengths_of(self.task, extra.coefficients) / step.radii
        cut = self.fractions / np.maximum(excess + growth_of(extra, plain.parameters), 1)
        shapes = plain.parameters.shapes + np.clip(extra.shapes, -1, 1)
        candidate = replace(
            plain.parameters,
            coefficients=plain.parameters.coefficients + cut[:, None] * extra.coefficients,
            shapes=np.clip(shapes, *self.task.shape_bounds),
        )
        trial = self.evaluate(candidate, point.states, plain.basis)
        if self.improves(point, trial):
            self.reach = min(1.0, 2 * self.reach)
            return trial
        self.reach /= 4
        if self.reach < 0.05:
            self.accelerator.forget()
            self.reach = 0.5
        return None

    def backtrack(self, point: _Point, step: Step, plain: Expansion) -> _Point | None:
        for attempt in range(_ATTEMPTS[self.precision]):
            trial = self.evaluate(plain.parameters, point.states, plain.basis)
            if self.improves(point, trial):
                return trial
            if attempt == 0:
                # Often a few columns overshot, and lost more than all the rest gained.
                loss = np.nan_to_num(point.sums.values - trial.sums.values, nan=1e300)
                self.fractions[loss >= 0.01 * loss.max()] /= 4
                plain = self.plain(point, step)
            else:
                self.fractions /= 4
                self.row_tolerance = max(self.row_tolerance / 100, 1e-10)
                # An expansion that is only approximate cannot be shortened, so it is given up.
                plain = Expansion(step.take(self.fractions), None, 0.0)
        return None

    def advance(self, point: _Point, step: Step, plain: Expansion) -> _Point | None:
        """A point that is no worse, if one can be found."""
        found = self.extrapolate(point, step, plain) or self.backtrack(point, step, plain)
        self.fractions = np.minimum(self.fractions * (2 if found else np.inf), 1)
        return found

    def begin(self, parameters: Parameters, states: States | None) -> _Point:
        point = self.evaluate(parameters, states)
        if not np.isfinite(point.objective) and self.precision is np.float32:
            self.precision = np.float64
            point = self.evaluate(parameters, states)
        if not np.isfinite(point.objective):
            raise ValueError("The likelihood overflows. Rescale X, the weights or the offset.")
        return point

    def run(self, parameters: Parameters, states: States | None, spare_steps: int) -> Solution:
        task, threshold = self.task, self.task.tol * self.task.n_entries
        point, progress = self.begin(parameters, states), _Progress()
        path, converged = [point.objective], False
        while True:
            task.report(point.objective)
            step = newton_step(task, point.sums)
            plain = self.plain(point, step)
            predicted = step.gain + plain.gain
            remaining = progress.remaining(predicted)
            final = point.precision in (task.precisions[-1], np.float64)
            converged = converged or (final and remaining <= threshold)
            spare_steps -= converged
            if spare_steps < 0 or len(path) >= task.max_iter:
                break
            # The step that should end the fit is the first in its last precision.
            if not final and remaining * max(progress.rate(predicted), 0.2) <= threshold:
                self.precision = task.precisions[-1]
            found = self.advance(point, step, plain) if progress.crawls < _MOST_CRAWLS else None
            if found is None and point.precision is np.float32:
                self.precision, progress = np.float64, _Progress()
                point = self.evaluate(point.parameters, point.states)
            elif found is None:
                # The objective's quadrature and the step's can disagree by this much.
                limit = max(100 * task.tol, _QUADRATURE_ERROR) * task.n_entries
                converged = converged or predicted <= limit + point.rounding
                break
            else:
                noise = point.rounding if found.precision is point.precision else np.inf
                progress.record(predicted, self.gain(point, found), noise)
                point = found
                path.append(point.objective)
        return Solution(point.sums, path, converged, point.states, plain.parameters)


def ascend(
    task: Task,
    scheme: Objective,
    parameters: Parameters,
    states: States | None = None,
    *,
    spare_steps: int = 0,
) -> Solution:
    """``spare_steps`` are taken after convergence."""
    # A trial step may overflow. It is then rejected like any other that fails.
    with np.errstate(all="ignore"):
        return _Ascent(task, scheme).run(parameters, states, spare_steps)
