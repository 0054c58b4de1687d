"""Ordered categories: the graded response model."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from .._typing import Floats, Indices
from ._base import Family, Kernel

_CDFS = {"logit": special.expit, "probit": special.ndtr}


@dataclass
class _Categories:
    levels: Floats
    cumulative: Floats  # 0, P(x <= each level)

    def _at(self, index: Indices) -> Floats:
        return np.take_along_axis(self.cumulative, index[..., None], -1)[..., 0]

    def draw(self, rng: np.random.Generator) -> Floats:
        uniform = rng.random((*self.cumulative.shape[:-1], 1))
        return self.levels[np.sum(uniform > self.cumulative[..., 1:-1], axis=-1)]

    def interval(self, x: Floats) -> tuple[Floats, Floats]:
        index = np.minimum(np.searchsorted(self.levels, x), len(self.levels) - 1)
        return self._at(index), self._at(index + 1)


@dataclass(frozen=True)
class Ordinal(Family):
    """Ratings: P(x <= level k) = F(threshold k - eta). A weight is a power of the likelihood.

    Parameters
    ----------
    levels : sequence of increasing numbers, optional
        By default each column's own values, or the categories of an ordered categorical column.
    link : {"logit", "probit"}
    """

    levels: Any = None
    _: KW_ONLY
    link: str = "logit"

    _links = ("logit", "probit")
    _absorbs_intercept = True
    _ignores_weights = True
    _cost = 120

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels is None:
            return
        try:
            levels = np.asarray(self.levels, dtype=float)
        except (TypeError, ValueError):
            levels = np.empty(0)
        increasing = levels.ndim == 1 and np.isfinite(levels).all() and all(np.diff(levels) > 0)
        if not increasing or len(levels) < 2:
            raise ValueError(
                f"levels must be two or more increasing numbers, not {self.levels!r}. "
                "Give labelled levels as an ordered categorical column."
            )
        object.__setattr__(self, "levels", tuple(levels.tolist()))

    @property
    def _kernel(self) -> Kernel:
        return "ordinal", self.link, list(self.levels), False

    @property
    def _support(self) -> str:
        listed = ", ".join(f"{level:g}" for level in self.levels)
        return f"the levels {listed} (declare others with Ordinal(levels=...))"

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {"thresholds": len(self._levels) - 1}

    @property
    def _levels(self) -> tuple[float, ...]:
        return self.levels or ()

    @property
    def _is_non_negative(self) -> bool:
        return False

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        inner = _CDFS[self.link](self._reported(params).T - eta[..., None])
        ends = np.zeros_like(inner[..., :1])
        return _Categories(np.array(self.levels), np.concatenate([ends, inner, ends + 1], axis=-1))
