"""Binary answers, proportions, and counts out of a fixed number of trials."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._base.arrays import Floats
from .._base.checks import check_integer
from ._base import CHANCE, Family, Kernel, Setting


@dataclass
class _Successes:
    """``weights * x`` successes in a number of trials that need not be whole."""

    trials: Floats
    chance: Floats
    weights: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        whole = np.round(self.trials)
        counts = rng.binomial(whole.astype(np.int64), self.chance).astype(np.float64)
        # A beta has the same moments. Under one trial no distribution has, and this is the widest.
        real = ~np.isclose(self.trials, whole, rtol=1e-12, atol=0)
        size, chance = np.maximum(self.trials[real] - 1, 1e-9), self.chance[real]
        counts[real] = self.trials[real] * rng.beta(size * chance, size * (1 - chance))
        return counts / self.weights

    def interval(self, x: Floats) -> tuple[Floats, Floats]:
        # The binomial's distribution function, continued to real counts.
        successes = x * self.weights
        failures = np.where(successes < self.trials * (1 - 1e-12), self.trials - successes, 0)
        below = special.betainc(failures + 1, successes, 1 - self.chance)
        through = special.betainc(failures, successes + 1, 1 - self.chance)
        return np.where(successes > 0, below, 0), np.where(failures > 0, through, 1)


@dataclass(frozen=True)
class Binomial(Family):
    """Successes out of ``trials``.

    With one trial it takes binary answers, or proportions whose numbers of trials are the
    ``weights``.

    Parameters
    ----------
    trials : int
    link : {"logit", "probit", "cloglog"}
    guessing : {"per_column", "shared"}, float or array of shape (n_features,), optional
        A floor g under the chance of success, which becomes g + (1 - g) F(eta): the
        three-parameter model of a test item. How it is estimated, or its fixed value. It is
        reported as ``guessing_``. With "per_column", logit(g) has the prior N(-1.4, 1) unless
        ``loading_prior_sd=None``.
    """

    trials: int = 1
    _: KW_ONLY
    link: str = "logit"
    guessing: Setting = None

    _links = ("logit", "probit", "cloglog")
    _ranges: ClassVar = {"guessing": CHANCE}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("trials", self.trials, 1)
        object.__setattr__(self, "trials", int(self.trials))
        if self.guessing is not None:
            self._check_setting("guessing", *CHANCE)

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {} if self.guessing is None else {"guessing": None}

    @property
    def _kernel(self) -> Kernel:
        name = "binomial" if self.guessing is None else "guessing"
        return name, self.link, [float(self.trials)], False

    @property
    def _support(self) -> str:
        return f"values from 0 to {self.trials}"

    @property
    def _wider_family(self) -> str | None:
        return (
            f"Quasi(Binomial({self.trials}))" if self.trials > 1 and not self._estimates else None
        )

    def _expects_whole_numbers(self, weighted: bool) -> bool:
        return not weighted

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        chance = np.clip(self._mean(eta, params) / self.trials, 1e-300, 1 - 2**-53)
        return _Successes(*np.broadcast_arrays(weights * self.trials, chance, weights))
