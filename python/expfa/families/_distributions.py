"""SciPy's distributions, behind the two methods that sampling and quantile residuals need."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats


@dataclass
class Continuous:
    law: Any

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.law.rvs(size=np.shape(self.law.mean()), random_state=rng)

    def interval(self, x: Floats) -> tuple[Floats, Floats]:
        below = self.law.cdf(x)
        return below, below


@dataclass
class WeightedCount(Continuous):
    """The distribution of an x for which ``weights * x`` follows ``law``."""

    weights: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        return super().draw(rng) / self.weights

    def interval(self, x: Floats) -> tuple[Floats, Floats]:
        count = np.round(x * self.weights)
        return self.law.cdf(count - 1), self.law.cdf(count)
