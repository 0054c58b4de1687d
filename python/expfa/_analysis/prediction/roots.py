"""Where each of many increasing functions reaches 0."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Floats, Indices

Functions = Callable[[Floats, Indices], Floats]  # of the chosen ones, each at its own point

_MOST_STEPS = 200
_TOLERANCE = 1e-9


def _bracket(functions: Functions, start: Floats, step: Floats, least: float) -> Floats:
    """The points and the values, each as (below 0, not below 0). The step doubles."""
    active = np.arange(len(start))
    ends = np.array([[start] * 2, [functions(start, active)] * 2])
    rising = ends[1, 0] < 0
    step = np.where(rising, step, -step)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        ends[:, 0, active] = ends[:, 1, active]
        ends[0, 1, active] = np.maximum(ends[0, 1, active] + step[active], least)
        ends[1, 1, active] = functions(ends[0, 1, active], active)
        active, step = active[(ends[1, 1, active] < 0) == rising[active]], 2 * step
    return np.where(rising, ends, ends[:, ::-1])


def least_count(functions: Functions, start: Floats) -> Floats:
    """The least whole number at which each reaches 0, by bisection. All are negative at 0."""
    points = _bracket(functions, start, np.ceil(np.sqrt(start + 1)), 0)[0]
    while True:
        middle = np.floor(points.mean(axis=0))
        if len(active := np.flatnonzero((points[0] < middle) & (middle < points[1]))) == 0:
            return points[1]
        side = functions(middle[active], active) >= 0
        points[side.astype(np.intp), active] = middle[active]


def crossing(functions: Functions, start: Floats, step: Floats) -> Floats:
    """Where a function crosses 0, by false position.

    By the Illinois rule, an end that stays twice counts for half.
    """
    points, values = _bracket(functions, start, step, -np.inf)
    result, active, last = points[1].copy(), np.arange(len(start)), np.full(len(start), -1)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        (low, high), (under, over) = points[:, active], values[:, active]
        result[active] = middle = low + (high - low) * under / (under - over)
        found = functions(middle, active)
        side = (found >= 0).astype(np.intp)
        values[1 - side, active] /= np.where(side == last[active], 2, 1)
        points[side, active], values[side, active], last[active] = middle, found, side
        active = active[(np.abs(found) > _TOLERANCE) & (low < middle) & (middle < high)]
    return result
