"""Extrapolates a slowly converging iteration from its last few steps."""

import os
import numpy as np

from .._typing import Floats

MODE = os.environ.get("MODE", "bfgs")


class Accelerator:
    def __init__(self, memory: int = int(os.environ.get("MEM", 8))) -> None:
        self._memory = memory
        self._last = None
        self._pairs = []

    def forget(self) -> None:
        self._pairs.clear()

    def restart(self):
        self.forget()
        self._last = None

    def correction(self, point, step, gradient, curvature):
        if self._last is not None:
            s, dd, y = point - self._last[0], self._last[1] - step, self._last[2] - gradient
            if MODE != "bfgs" or (s @ y > 0 and y @ dd > 0):
                self._pairs = [*self._pairs[1 - self._memory :], (s, dd, y)]
        self._last = point, step, gradient
        if not self._pairs or MODE == "none":
            return None
        if MODE == "bfgs":
            g, d, al = gradient.copy(), step.copy(), []
            for s, dd, y in reversed(self._pairs):
                a = (s @ g) / (s @ y)
                g -= a * y
                d -= a * dd
                al.append(a)
            for (s, dd, y), a in zip(self._pairs, reversed(al)):
                d += (a - (y @ d) / (s @ y)) * s
            return d - step
        S, D, Y = (np.array(k) for k in zip(*self._pairs))
        L = {"aa2": D * curvature, "aa1": S * curvature}[MODE]
        A = L @ D.T
        sc = np.sqrt(np.abs(np.diag(A))) + 1e-300
        c = np.linalg.lstsq(A / sc / sc[:, None], L @ step / sc, rcond=1e-10)[0] / sc
        return c @ (S - D)
