"""Counts. With a weight w, x is a rate: w x is the count."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._data.stats import ColumnStats
from .._typing import Floats
from ._base import Family, Kernel
from ._dispersed import Dispersed, Dispersion
from ._distributions import WeightedCount
from ._links import POSITIVE_LINKS

# alpha = 0 is computed as this, which rounding cannot tell from it.
_POISSON_ALPHA = 1e-18


@dataclass(frozen=True)
class _Count(Family):
    _links = POSITIVE_LINKS

    @property
    def _support(self) -> str:
        return "non-negative counts"

    def _expects_whole_numbers(self, weighted: bool) -> bool:
        return not weighted


@dataclass(frozen=True, kw_only=True)
class Poisson(_Count):
    """Counts, with variance mu.

    Parameters
    ----------
    link : {"log", "softplus"}
    """

    link: str = "log"

    @property
    def _kernel(self) -> Kernel:
        return "poisson", self.link, [], False

    def _variance(self, eta: Floats, shapes: Floats) -> Floats:
        return self._mean(eta, shapes)

    def _deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        return np.maximum(2 * special.kl_div(x, self._mean(eta, shapes)), 0)

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        return WeightedCount(stats.poisson(weights * self._mean(eta, shapes)), weights)


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(_Count, Dispersed):
    """Overdispersed counts, with variance mu + alpha mu^2.

    Parameters
    ----------
    link : {"log", "softplus"}
    dispersion : {"per_column", "shared"}, float or array of shape (n_features,)
        How alpha is estimated, or its fixed value. 0 is the Poisson; R's size is 1 / alpha.
    """

    link: str = "log"
    dispersion: Dispersion = "per_column"

    _has_dispersion_floor = False  # the lower bound is the Poisson

    @property
    def _kernel(self) -> Kernel:
        return "negative_binomial", self.link, [], False

    def _admits(self, dispersion: Floats) -> Floats:
        return dispersion >= 0

    def _shape_bounds(self, null_shapes: Floats, facts: ColumnStats) -> tuple[Floats, Floats]:
        # The floor adds a millionth to the Poisson variance at the column's mean.
        floor = np.log(1e-6 / np.maximum(facts.mean, 1))[:, None]
        return floor, np.full_like(floor, np.log(1e6))

    def _shape_step(self, shapes: Floats, statistics: Floats, facts: ColumnStats) -> Floats:
        # Near 0 the likelihood is quadratic in alpha, not in its logarithm, and the observed
        # information is lost to rounding.
        gradient, observed, squares = statistics[:, :3].T
        alpha = self._dispersion(shapes)
        expected = squares / (2 + 2 * alpha)
        near_poisson = alpha * facts.mean < 0.03
        in_alpha = np.log(np.clip(1 + gradient / (expected + 1e-300), 0.1, 20))
        in_logarithm = gradient / np.maximum(observed, np.abs(gradient) / 1.5 + 1e-300)
        return np.where(near_poisson, in_alpha, in_logarithm)[:, None]

    def _shapes(self, dispersion: Floats, thresholds: Floats) -> Floats:
        return super()._shapes(np.maximum(dispersion, _POISSON_ALPHA), thresholds)

    def _dispersion(self, shapes: Floats) -> Floats:
        alpha = super()._dispersion(shapes)
        return np.where(alpha < 2 * _POISSON_ALPHA, 0, alpha)

    def _variance(self, eta: Floats, shapes: Floats) -> Floats:
        mu = self._mean(eta, shapes)
        return mu + self._dispersion(shapes) * mu**2

    def _deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        mu, size = self._mean(eta, shapes), np.exp(-shapes[:, 0])
        unit = special.rel_entr(x, mu) - (x + size) * (np.log1p(x / size) - np.log1p(mu / size))
        return np.maximum(2 * unit, 0)

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        mu = self._mean(eta, shapes)
        # SciPy takes 1 / (1 + alpha mu), which must not round to 1.
        odds = np.maximum(self._dispersion(shapes) * mu, 1e-9)
        return WeightedCount(stats.nbinom(weights * mu / odds, 1 / (1 + odds)), weights)
