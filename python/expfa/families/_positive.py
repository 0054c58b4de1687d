"""Positive amounts, with variance phi mu^power."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from .._base.arrays import Floats
from ._base import POSITIVE_LINKS, Kernel, Setting
from ._dispersed import Dispersed
from ._distributions import Continuous


@dataclass(frozen=True)
class _PowerVariance(Dispersed):
    _links = POSITIVE_LINKS

    @property
    def _support(self) -> str:
        return "positive values"


@dataclass(frozen=True, kw_only=True)
class Gamma(_PowerVariance):
    """Positive values, with variance phi mu^2.

    Parameters
    ----------
    link : {"log", "softplus"}
    dispersion : {"per_column", "shared"}, float or array of shape (n_features,)
        How phi, the inverse of the shape, is estimated, or its fixed value.
    """

    link: str = "log"
    dispersion: Setting = "per_column"

    @property
    def _kernel(self) -> Kernel:
        return "gamma", self.link, [], False

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        shape = weights / self._reported(params)[0]
        return Continuous(stats.gamma(shape, scale=self._mean(eta, params) / shape))


@dataclass(frozen=True, kw_only=True)
class InverseGaussian(_PowerVariance):
    """Positive values, with variance phi mu^3.

    Parameters
    ----------
    link : {"log", "softplus"}
    dispersion : {"per_column", "shared"}, float or array of shape (n_features,)
        How phi is estimated, or its fixed value.
    """

    link: str = "log"
    dispersion: Setting = "per_column"

    @property
    def _kernel(self) -> Kernel:
        return "inverse_gaussian", self.link, [], False

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        shape = weights / self._reported(params)[0]
        return Continuous(stats.invgauss(self._mean(eta, params) / shape, scale=shape))


@dataclass
class _CompoundGamma:
    """The sum of a Poisson(rate) number of Gamma(shape, scale) variables."""

    rate: Floats
    shape: float
    scale: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.shape * rng.poisson(self.rate), self.scale)

    def interval(self, x: Floats) -> tuple[Floats, Floats]:
        # Counts within 8 sd of the rate, thinned where the summand is smooth over the stride.
        stride = np.maximum(np.floor(np.sqrt(self.rate / (1 + self.shape)) / 2), 1)
        first = np.maximum(np.floor(self.rate - 8 * np.sqrt(self.rate)), 1)
        nothing = np.exp(-self.rate)
        total = nothing.copy()
        for k in range(int(np.max((16 * np.sqrt(self.rate) + 12) / stride, initial=0))):
            count = first + k * stride
            chance = stride * stats.poisson.pmf(count, self.rate)
            total += chance * special.gammainc(self.shape * count, x / self.scale)
        return np.where(x > 0, total, 0), total


@dataclass(frozen=True)
class Tweedie(_PowerVariance):
    """Zeros and positive values, with variance phi mu^power: the compound Poisson-gamma.

    Parameters
    ----------
    power : float
        Strictly between 1 and 2.
    link : {"log", "softplus"}
    dispersion : {"per_column", "shared"}, float or array of shape (n_features,)
        How phi is estimated, or its fixed value.
    """

    power: float
    _: KW_ONLY
    link: str = "log"
    dispersion: Setting = "per_column"

    def __post_init__(self) -> None:
        super().__post_init__()
        power: Any = self.power
        if not (isinstance(power, Real) and 1 < float(power) < 2):
            raise ValueError(
                f"power must lie strictly between 1 and 2, not {self.power!r}. For 0, 1, 2 and 3 "
                "use Gaussian, Quasi(Poisson()), Gamma and InverseGaussian."
            )
        object.__setattr__(self, "power", float(power))

    @property
    def _kernel(self) -> Kernel:
        return "tweedie", self.link, [self.power], False

    @property
    def _support(self) -> str:
        return "non-negative values"

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        mu = self._mean(eta, params)
        rate = weights * mu ** (2 - self.power) / (self._reported(params)[0] * (2 - self.power))
        shape = (2 - self.power) / (self.power - 1)
        return _CompoundGamma(rate, shape, mu / (rate * shape))
