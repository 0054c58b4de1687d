"""Real values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._base.arrays import Floats
from ._base import Kernel, Setting
from ._dispersed import Dispersed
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
    dispersion: Setting = "per_column"

    _links = ("identity",)
    _operations = 90

    @property
    def _kernel(self) -> Kernel:
        return "gaussian", self.link, [], False

    @property
    def _support(self) -> str:
        return "finite values"

    @property
    def _is_non_negative(self) -> bool:
        return False

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        return Continuous(stats.norm(eta, np.sqrt(self._reported(params)[0] / weights)))
