"""Real values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._data.stats import ColumnStats
from .._typing import Floats
from ._base import Kernel
from ._dispersed import Dispersed, Dispersion
from ._distributions import Continuous


@dataclass(frozen=True, kw_only=True)
class Gaussian(Dispersed):
    """Real values, with variance phi: classical factor analysis.

    Parameters
    ----------
    link : {"identity"}
    dispersion : {"per_column", "shared"}, float or array of shape (n_features,)
        How the noise variance is estimated, or its fixed value. "shared" is probabilistic PCA.
    """

    link: str = "identity"
    dispersion: Dispersion = "per_column"

    _links = ("identity",)

    @property
    def _kernel(self) -> Kernel:
        return "gaussian", self.link, [], False

    @property
    def _support(self) -> str:
        return "finite values"

    def _mean_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _guess_dispersion(self, facts: ColumnStats) -> Floats:
        spread = np.where(facts.maximum > facts.minimum, facts.spread / 4, np.abs(facts.mean))
        return np.where(spread > 0, spread, 1) ** 2 * facts.mean_weight

    def _variance(self, eta: Floats, shapes: Floats) -> Floats:
        return np.zeros_like(eta) + self._dispersion(shapes)

    def _deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        return (x - eta) ** 2 / self._dispersion(shapes)

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        return Continuous(stats.norm(eta, np.sqrt(self._dispersion(shapes) / weights)))
