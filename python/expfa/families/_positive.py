"""Positive amounts, with variance phi mu^power."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from .._data.stats import ColumnStats
from .._typing import Floats
from ._base import Kernel
from ._dispersed import Dispersed, Dispersion
from ._distributions import Continuous
from ._links import POSITIVE_LINKS


@dataclass(frozen=True)
class _PowerVariance(Dispersed):
    _links = POSITIVE_LINKS

    @property
    @abstractmethod
    def _power(self) -> float: ...

    @property
    def _support(self) -> str:
        return "positive values"

    def _guess_dispersion(self, facts: ColumnStats) -> Floats:
        return self._start_mean(facts) ** (2 - self._power) * facts.mean_weight

    def _variance(self, eta: Floats, shapes: Floats) -> Floats:
        return self._dispersion(shapes) * self._mean(eta, shapes) ** self._power

    def _deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        mu = self._mean(eta, shapes)
        a, b = 1 - self._power, 2 - self._power
        # The Box-Cox transform (r^b - 1) / b has the gamma's logarithm as its limit.
        unit = mu**b * (special.boxcox(x / mu, b) - (x / mu - 1)) / a
        return np.maximum(2 * unit, 0) / self._dispersion(shapes)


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
    dispersion: Dispersion = "per_column"

    @property
    def _power(self) -> float:
        return 2.0

    @property
    def _kernel(self) -> Kernel:
        return "gamma", self.link, [], False

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        shape = weights / self._dispersion(shapes)
        return Continuous(stats.gamma(shape, scale=self._mean(eta, shapes) / shape))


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
    dispersion: Dispersion = "per_column"

    @property
    def _power(self) -> float:
        return 3.0

    @property
    def _kernel(self) -> Kernel:
        return "inverse_gaussian", self.link, [], False

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        shape = weights / self._dispersion(shapes)
        return Continuous(stats.invgauss(self._mean(eta, shapes) / shape, scale=shape))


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
    dispersion: Dispersion = "per_column"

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
    def _power(self) -> float:
        return self.power

    @property
    def _kernel(self) -> Kernel:
        return "tweedie", self.link, [self.power], False

    @property
    def _support(self) -> str:
        return "non-negative values"

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        mu = self._mean(eta, shapes)
        rate = weights * mu ** (2 - self.power) / (self._dispersion(shapes) * (2 - self.power))
        shape = (2 - self.power) / (self.power - 1)
        return _CompoundGamma(rate, shape, mu / (rate * shape))
