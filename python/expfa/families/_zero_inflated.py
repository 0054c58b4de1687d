"""Counts with more zeros than their family gives."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._base.arrays import Floats
from ._base import CHANCE, NON_NEGATIVE, POSITIVE_LINKS, Family, Kernel, Setting
from ._counts import NegativeBinomial, Poisson


@dataclass
class _WithZeros:
    counts: Any
    chance: Floats
    weights: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        counts = self.counts.draw(rng)
        return np.where(rng.random(counts.shape) < self.chance, 0.0, counts)

    def interval(self, x: Floats) -> tuple[Floats, Floats]:
        below, through = (self.chance + (1 - self.chance) * end for end in self.counts.interval(x))
        return np.where(x > 0, below, 0), through


@dataclass(frozen=True)
class ZeroInflated(Family):
    """A count that is 0 with some probability whatever the factors, and else follows ``base``.

    The predictor gives the base's mean mu, so the mean of x is (1 - probability) mu. A weight is
    the base's exposure, and leaves the probability alone.

    Parameters
    ----------
    base : Poisson or NegativeBinomial
        With its own link and dispersion.
    probability : {"per_column", "shared"}, float or array of shape (n_features,)
        How the probability of an excess zero is estimated, or its fixed value. It is reported as
        ``zero_probability_``.
    """

    base: Family
    probability: Setting = "per_column"

    _links = POSITIVE_LINKS
    _operations = 2400
    _ranges: ClassVar = {"zero_probability": CHANCE, "dispersion": NON_NEGATIVE}

    def __post_init__(self) -> None:
        if not isinstance(self.base, Poisson | NegativeBinomial):
            raise ValueError(f"base must be Poisson() or NegativeBinomial(), not {self.base!r}.")
        self._check_setting("probability", *CHANCE)

    @property
    def _link(self) -> str:
        return self.base._link

    @property
    def _kernel(self) -> Kernel:
        return "zero_inflated", self._link, [float(self.base._parameter_count)], False

    @property
    def _support(self) -> str:
        return self.base._support

    @property
    def _title(self) -> str:
        return f"ZeroInflated{self.base._title}"

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {"zero_probability": None, **self.base._estimates}

    def _setting(self, estimate: str) -> Setting:
        return self.probability if estimate == "zero_probability" else self.base._setting(estimate)

    @property
    def _wider_family(self) -> str | None:
        return self.base._wider_family and "ZeroInflated(NegativeBinomial())"

    def _expects_whole_numbers(self, weighted: bool) -> bool:
        return self.base._expects_whole_numbers(weighted)

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        counts = self.base._distribution(eta, np.ascontiguousarray(params[:, 1:]), weights)
        return _WithZeros(counts, self._reported(params)[0], weights)
