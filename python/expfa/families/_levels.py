"""Families of a few listed values. A weight is a power of the likelihood."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._base.arrays import Floats, Indices
from ._base import Family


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
class Levelled(Family):
    levels: Any = None

    _absorbs_intercept = True
    _ignores_weights = True
    _needs_levels = True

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

    @abstractmethod
    def _cumulative(self, eta: Floats, estimates: Floats) -> Floats:
        """P(x <= level) for all levels but the last, on a new last axis."""

    @property
    def _support(self) -> str:
        listed = ", ".join(f"{level:g}" for level in self.levels)
        return f"the levels {listed} (declare others with {type(self).__name__}(levels=...))"

    @property
    def _levels(self) -> tuple[float, ...]:
        return self.levels or ()

    def _numbered(self) -> Self:
        return replace(self, levels=range(len(self._levels)))

    @property
    def _is_non_negative(self) -> bool:
        return False

    def _distribution(self, eta: Floats, params: Floats, weights: Floats) -> Any:
        inner = self._cumulative(eta, self._reported(params).T)
        ends = np.zeros_like(inner[..., :1])
        return _Categories(np.array(self.levels), np.concatenate([ends, inner, ends + 1], axis=-1))
