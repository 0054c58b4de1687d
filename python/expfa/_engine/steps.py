"""Every column's Newton step, on its coefficients and on its shapes."""

from dataclasses import dataclass, replace

import numpy as np

from .._native import core
from .._typing import Floats
from .parameters import Parameters, Sums, joined
from .problem import Task

# Coefficients act on standardised terms. No step changes a column's by more than this, or than a
# share of its loadings' length: a column with large loadings is saturated in most rows.
_LONGEST_STEP = 1.5
_LONGEST_SHARE = 0.5


@dataclass(frozen=True)
class Step:
    origin: Parameters
    coefficients: Floats
    shapes: Floats
    gradient: Floats  # in the order of Parameters.vector
    gain: float  # predicted
    radii: Floats  # how far each column's coefficients may move

    def take(self, fractions: Floats) -> Parameters:
        """Each column goes its own fraction of the way; shapes, being shareable, the most."""
        return replace(
            self.origin,
            coefficients=self.origin.coefficients + fractions[:, None] * self.coefficients,
            shapes=self.origin.shapes + fractions.max() * self.shapes,
        )


def lengths_of(task: Task, changes: Floats) -> Floats:
    """Of each column's change of coefficients, on the scale over which its kernel is quadratic."""
    return np.sqrt(np.einsum("jk,jk->j", changes, changes)) / task.predictor_scales


def growth_of(changes: Parameters, parameters: Parameters) -> Floats:
    """A change of the Gaussian columns' loadings over their size, each in units of its noise; 0 for
    other columns. Their kernel bounds no step, but far too long loadings drown in rounding."""
    linear = parameters.families.linear
    if not linear.any():
        return np.zeros(len(linear))
    noise = np.exp(parameters.shapes[linear, :1] / 2)
    change, size = (np.linalg.norm(p.loadings[linear] / noise) for p in (changes, parameters))
    return linear * change / (size + 1e-300)


def _shape_steps(task: Task, sums: Sums) -> tuple[Floats, Floats]:
    shapes = sums.parameters.shapes
    step, gradient = np.zeros((2, *shapes.shape))
    if shapes.size == 0:
        return step, gradient
    for group in task.groups:
        family, size = group.family, group.family._shape_size
        if size == 0 or family._sharing == "fixed":
            continue
        own, statistics, stats = shapes[group.shapes], sums.statistics[group.columns], group.stats
        informative = ~task.degenerate[group.columns]
        gradient[group.shapes] = statistics[:, :size] * informative[:, None]
        if family._sharing == "shared":
            pooled = statistics[informative].sum(axis=0, keepdims=True)
            own, statistics, stats = own[:1], pooled, stats.pooled()
        step[group.shapes] = family._shape_step(own, statistics, stats)
    step = np.clip(shapes + np.where(np.isnan(step), 0, step), *task.shape_bounds) - shapes
    return step, np.where(step == 0, 0, gradient)


def newton_step(task: Task, sums: Sums) -> Step:
    parameters = sums.parameters
    step, gradient = core.column_steps(
        parameters.native(), sums.diagonal, sums.flat, task.prior, task.threads
    )
    lengths = lengths_of(task, step)
    held = task.degenerate | ~np.isfinite(lengths)
    step[held], gradient[held], lengths[held] = 0, 0, 0
    radii = np.maximum(_LONGEST_STEP, _LONGEST_SHARE * lengths_of(task, parameters.loadings))
    step /= np.maximum(lengths / radii, 1)[:, None]

    shapes, shape_gradient = _shape_steps(task, sums)
    gain = float(np.vdot(step, gradient) + abs(np.vdot(shapes, shape_gradient))) / 2
    return Step(parameters, step, shapes, joined(gradient, shape_gradient), gain, radii)


def allowance(task: Task, sums: Sums, moved: Parameters) -> float:
    """The change in the objective that comes from estimating equations it does not maximise."""
    shapes = sums.parameters.shapes
    return sum(
        group.family._shape_allowance(
            shapes[group.shapes], moved.shapes[group.shapes], sums.statistics[group.columns]
        )
        for group in task.groups
        if not group.family._has_density
    )
