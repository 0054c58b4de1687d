"""The one loop behind every deterministic solver, in memory, on disk and on Dask."""

import os
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._data.table import States
from .._typing import Floats, Precision
from .acceleration import Accelerator
from .expansion import Expansion, expand
from .parameters import Parameters, Sums
from .schemes import Request, Scheme
from .steps import Step, allowance, newton_step
from .task import Solution, Task

DEBUG = os.environ.get("DEBUG")
_ROW_TOLERANCE = float(os.environ.get("RT", 0.02))
_MOST_HALVINGS = 8


@dataclass(frozen=True)
class _Point:
    sums: Sums
    objective: float
    states: States
    precision: Precision

    @property
    def parameters(self) -> Parameters:
        return self.sums.parameters

    @property
    def rounding(self) -> float:
        """A bound on the objective's rounding error, a few ulps of each column's sum."""
        return float(np.finfo(self.precision).eps) * float(np.abs(self.sums.values).sum())


class _Ascent:
    def __init__(self, task: Task, scheme: Scheme) -> None:
        self.task, self.scheme = task, scheme
        self.precision = task.precisions[0]
        self.row_tolerance = _ROW_TOLERANCE
        self.accelerator = Accelerator()
        self.reach = 1.0  # the share of the extrapolation that is trusted
        self.fractions = np.ones(len(task.families))  # of its Newton step, for each column

    def evaluate(
        self, parameters: Parameters, states: States | None, basis: Floats | None
    ) -> _Point:
        request = Request(parameters, basis, self.precision, self.row_tolerance)
        states, (flat, objective) = self.task.table.sweep(
            partial(self.scheme.sweep, request), states
        )
        objective += self.task.constant + self.task.log_prior(parameters)
        if not np.isfinite(objective + flat.sum()):
            objective = -np.inf
        if DEBUG:
            print("   eval", self.precision.__name__, objective)
        return _Point(
            Sums(flat, parameters, self.scheme.diagonal), objective, states, self.precision
        )

    def plain(self, point: _Point, step: Step) -> Expansion:
        moved = step.take(self.fractions)
        return expand(moved, point.sums, self.scheme, self.task.loading_precision)

    def gain(self, old: _Point, new: _Point) -> float:
        return new.objective - old.objective - allowance(self.task, old.sums, new.parameters)

    def improves(self, old: _Point, new: _Point) -> bool:
        return self.gain(old, new) >= -old.rounding

    def extrapolate(self, point: _Point, step: Step, plain: Expansion) -> _Point | None:
        here, there = point.parameters.vector, plain.parameters.vector
        correction = self.accelerator.correction(here, there - here, step.gradient, step.curvature)
        if correction is None or not np.isfinite(correction).all():
            return None
        extra = point.parameters.with_vector(self.reach * correction)
        lengths = np.sqrt(np.einsum("jk,jk->j", extra.coefficients, extra.coefficients))
        cut = np.where(self.task.families.linear, 1, self.fractions / np.maximum(lengths, 1))
        candidate = replace(
            plain.parameters,
            coefficients=plain.parameters.coefficients + cut[:, None] * extra.coefficients,
            shapes=np.clip(
                plain.parameters.shapes + np.clip(extra.shapes, -1, 1), *self.task.shape_bounds
            ),
        )
        trial = self.evaluate(candidate, point.states, plain.basis)
        if self.improves(point, trial):
            self.reach = min(1.0, 2 * self.reach)
            return trial
        if DEBUG:
            print("   extrapolation failed")
        self.reach /= 4
        if self.reach < 0.05:
            self.accelerator.forget()
            self.reach = 0.5
        return None

    def backtrack(self, point: _Point, step: Step, plain: Expansion) -> _Point | None:
        for attempt in range(_MOST_HALVINGS if self.precision is np.float64 else 3):
            trial = self.evaluate(plain.parameters, point.states, plain.basis)
            if self.improves(point, trial):
                return trial
            # Often a few columns overshot, and lost more than all the rest gained.
            loss = np.nan_to_num(point.sums.values - trial.sums.values, nan=np.inf)
            guilty = loss >= 0.01 * loss.max()
            if DEBUG:
                print("   backtrack", guilty.sum(), loss.max())
            self.fractions[guilty if attempt == 0 else slice(None)] /= 4
            self.row_tolerance = max(self.row_tolerance / (10 if attempt else 1), 1e-9)
            plain = self.plain(point, step)
        return None

    def advance(self, point: _Point, step: Step, plain: Expansion) -> _Point | None:
        """A point that is no worse, if one can be found."""
        found = self.extrapolate(point, step, plain) or self.backtrack(point, step, plain)
        self.fractions = (
            np.minimum(2 * self.fractions, 1) if found else np.ones_like(self.fractions)
        )
        return found

    def promote(self, point: _Point) -> _Point:
        self.precision = np.float64
        return self.evaluate(point.parameters, point.states, None)

    def run(self, parameters: Parameters, states: States | None) -> Solution:
        task = self.task
        threshold = task.tol * task.n_entries
        point = self.evaluate(parameters, states, None)
        if not np.isfinite(point.objective):
            point = self.promote(replace(point, states=states))
        if not np.isfinite(point.objective):
            raise FloatingPointError("The likelihood overflows. Rescale X, the weights or offset.")
        path = [point.objective]
        task.report(point.objective)
        gain = np.inf
        while True:
            step = newton_step(task, point.sums)
            plain = self.plain(point, step)
            predicted = step.gain + plain.gain
            if DEBUG:
                print(
                    len(path),
                    f"obj {point.objective:.4f} gain {gain / threshold:.3g} pred {step.gain / threshold:.3g} px {plain.gain / threshold:.3g} round {point.rounding / threshold:.3g} len {step.lengths.max():.2g}",
                )
            settled = predicted <= threshold and gain <= threshold + point.rounding
            converged = (
                settled
                and self.precision is task.precisions[-1]
                or settled
                and self.precision is np.float64
            )
            if converged or len(path) >= task.max_iter:
                break
            if predicted <= threshold and gain <= 4 * threshold + point.rounding:
                self.precision = (
                    task.precisions[-1] if self.precision is np.float32 else self.precision
                )
            found = self.advance(point, step, plain)
            if found is None and point.precision is np.float32:
                point = self.promote(point)
                continue
            if found is None:
                converged = predicted <= 100 * threshold + point.rounding
                break
            gain = self.gain(point, found) - (
                point.rounding if found.precision is not point.precision else 0
            )
            point = found
            path.append(point.objective)
            task.report(point.objective)
        return Solution(point.parameters, path, converged, step.lengths > 0.3, point.states)


def ascend(
    task: Task, scheme: Scheme, parameters: Parameters, states: States | None = None
) -> Solution:
    return _Ascent(task, scheme).run(parameters, states)
