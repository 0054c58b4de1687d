"""Ordered categories: the graded response model."""

from dataclasses import KW_ONLY, dataclass

from scipy import special

from .._base.arrays import Floats
from ._base import Kernel
from ._levels import Levelled

_CDFS = {"logit": special.expit, "probit": special.ndtr}


@dataclass(frozen=True)
class Ordinal(Levelled):
    """Ratings: P(x <= level k) = F(threshold k - eta). A weight is a power of the likelihood.

    Parameters
    ----------
    levels : sequence of increasing numbers, optional
        By default each column's own values, or the categories of an ordered categorical column.
    link : {"logit", "probit"}
    """

    _: KW_ONLY
    link: str = "logit"

    _links = ("logit", "probit")
    _operations = 720

    @property
    def _kernel(self) -> Kernel:
        return "ordinal", self.link, list(self.levels), False

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {"thresholds": len(self._levels) - 1}

    def _cumulative(self, eta: Floats, estimates: Floats) -> Floats:
        return _CDFS[self.link](estimates - eta[..., None])
