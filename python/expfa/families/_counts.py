"""Counts. With a weight w, x is a rate: w x is the count."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from .._base.arrays import Floats
from ._base import NON_NEGATIVE, POSITIVE_LINKS, Family, Kernel, Setting
from ._dispersed import Dispersed
from ._distributions import WeightedCount


@dataclass(frozen=True, kw_only=True)
class _Count(Family):
    link: str = "log"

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

    _operations = 90

    @property
    def _kernel(self) -> Kernel:
        return "poisson", self.link, [], False

    @property
    def _wider_family(self) -> str:
        return '"negative_binomial"'

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        return WeightedCount(stats.poisson(weights * self._mean(eta, params)), weights)


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(_Count, Dispersed):
    """Overdispersed counts, with variance mu + alpha mu^2.

    Parameters
    ----------
    link : {"log", "softplus"}
    dispersion : {"per_column", "shared"}, float or array of shape (n_features,)
        How alpha is estimated, or its fixed value. 0 is the Poisson; R's size is 1 / alpha.
    """

    dispersion: Setting = "per_column"

    _operations = 600
    _has_dispersion_floor = False  # the lower bound is the Poisson
    _ranges: ClassVar = {"dispersion": NON_NEGATIVE}

    @property
    def _kernel(self) -> Kernel:
        return "negative_binomial", self.link, [], False

    @property
    def _unit_estimates(self) -> list[float]:
        if not isinstance(self.dispersion, float):
            raise ValueError(
                "A column has one free dispersion, which Quasi gives to phi. Fix alpha at one "
                "number, as in Quasi(NegativeBinomial(dispersion=0.1))."
            )
        return [self.dispersion]

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        mu = self._mean(eta, params)
        # SciPy takes 1 / (1 + alpha mu), which must not round to 1.
        odds = np.maximum(self._reported(params)[0] * mu, 1e-9)
        return WeightedCount(stats.nbinom(weights * mu / odds, 1 / (1 + odds)), weights)
