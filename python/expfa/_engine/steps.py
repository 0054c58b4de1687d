"""Every column's Newton step, on its coefficients and on its shapes."""

from dataclasses import dataclass, replace

import numpy as np

from .._native import core
from .._typing import Floats
from .parameters import Parameters, Sums
from .task import Task

# No step changes a column's coefficients by more. They act on standardised terms.
LONGEST_STEP = 1.5


@dataclass(frozen=True)
class Step:
    origin: Parameters
    coefficients: Floats
    shapes: Floats
    gradient: Floats  # in the order of Parameters.vector
    curvature: Floats  # its diagonal, likewise
    gain: float  # predicted
    lengths: Floats  # of each column's step on its coefficients, before it was cut

    def take(self, fractions: Floats) -> Parameters:
        """Each column goes its own fraction of the way. Shapes, which may be shared, go the most."""
        return replace(
            self.origin,
            coefficients=self.origin.coefficients + fractions[:, None] * self.coefficients,
            shapes=self.origin.shapes + fractions.max() * self.shapes,
        )


def _shape_steps(task: Task, sums: Sums) -> tuple[Floats, Floats, Floats]:
    shapes = sums.parameters.shapes
    step, gradient, curvature = np.zeros((3, *shapes.shape))
    for group in task.groups:
        family, size = group.family, group.family._shape_size
        if size == 0 or family._sharing == "fixed":
            continue
        own, statistics, facts = shapes[group.shapes], sums.statistics[group.columns], group.facts
        gradient[group.shapes] = statistics[:, :size]
        if family._sharing == "shared":
            informative = ~task.degenerate[group.columns]
            pooled = statistics[informative].sum(axis=0, keepdims=True)
            own, statistics, facts = own[:1], pooled, facts.pooled()
        found = family._shape_step(own, statistics, facts)
        step[group.shapes] = found.step
        curvature[group.shapes] = found.curvature * len(own) / len(group.columns)
    lower, upper = task.shape_bounds
    step = np.clip(shapes + np.nan_to_num(step), lower, upper) - shapes
    return step, np.where(step == 0, 0, gradient), curvature


def newton_step(task: Task, sums: Sums) -> Step:
    parameters = sums.parameters
    step, gradient, curvature = core.column_steps(
        parameters.native(), sums.diagonal, sums.flat, task.prior, task.threads
    )
    with np.errstate(over="ignore"):
        lengths = np.sqrt(np.einsum("jk,jk->j", step, step))
    held = task.degenerate | ~np.isfinite(lengths)
    step[held], gradient[held], lengths[held] = 0, 0, 0
    lengths[task.families.linear] = 0
    step /= np.maximum(lengths / LONGEST_STEP, 1)[:, None]

    shapes, shape_gradient, shape_curvature = _shape_steps(task, sums)
    return Step(
        parameters,
        step,
        shapes,
        np.concatenate([gradient.ravel(), shape_gradient.ravel()]),
        np.concatenate([curvature.ravel(), shape_curvature.ravel()]),
        float(np.vdot(step, gradient) + abs(np.vdot(shapes, shape_gradient))) / 2,
        lengths,
    )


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
