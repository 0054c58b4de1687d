"""Speeds up a slowly converging ascent by L-BFGS, with the plain step as its preconditioner."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from .._typing import Floats

_MEMORY = 8


class _Pair(NamedTuple):
    move: Floats
    gradient_drop: Floats
    step_drop: Floats  # the preconditioner times `gradient_drop`
    curvature: float


class Accelerator:
    """A plain step is about H g for some positive definite H. So differences of plain steps are H
    times differences of gradients, and the two-loop recursion never needs H itself."""

    def __init__(self) -> None:
        self._pairs: deque[_Pair] = deque(maxlen=_MEMORY)
        self._last: tuple[Floats, Floats, Floats] | None = None

    def forget(self) -> None:
        self._pairs.clear()

    def correction(self, point: Floats, step: Floats, gradient: Floats) -> Floats | None:
        """What to add to the plain step, if anything has been learnt."""
        if self._last is not None:
            move, step_drop = point - self._last[0], self._last[1] - step
            gradient_drop = self._last[2] - gradient
            curvature = float(move @ gradient_drop)
            if curvature > 0 and step_drop @ gradient_drop > 0:
                self._pairs.append(_Pair(move, gradient_drop, step_drop, curvature))
        self._last = point, step, gradient
        if not self._pairs:
            return None

        remainder, direction, shares = gradient.copy(), step.copy(), []
        for pair in reversed(self._pairs):
            shares.append(pair.move @ remainder / pair.curvature)
            daxpy(pair.gradient_drop, remainder, a=-shares[-1])
            daxpy(pair.step_drop, direction, a=-shares[-1])
        for pair, share in zip(self._pairs, reversed(shares), strict=True):
            daxpy(pair.move, direction, a=share - pair.gradient_drop @ direction / pair.curvature)
        direction -= step
        return direction if np.isfinite(direction).all() else None
