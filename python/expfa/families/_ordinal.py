"""Ordered categories: the graded response model."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._data.stats import ColumnStats
from .._typing import Floats, Indices, Mask
from ._base import Family, Kernel
from ._links import LINKS

# The share of an observation that a level gets if it is declared but never seen.
_UNSEEN = 0.01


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
    def _shape_size(self) -> int:
        return len(self.levels) - 1

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {"thresholds": len(self.levels) - 1}

    def _mean_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _is_degenerate(self, facts: ColumnStats) -> Mask:
        return facts.minimum >= facts.maximum

    def _can_separate(self, facts: ColumnStats) -> Mask:
        return facts.count > 0

    def _start_intercepts(self, facts: ColumnStats) -> Floats:
        return -facts.mean_offset

    def _start_shapes(self, facts: ColumnStats) -> Floats:
        counts = np.array([[seen.get(k, _UNSEEN) for k in self.levels] for seen in facts.tallies])
        cumulative = np.cumsum(counts, axis=1)
        thresholds = LINKS[self.link].predictor(cumulative[:, :-1] / cumulative[:, -1:])
        return self._shapes(np.empty(0), thresholds)

    def _shape_bounds(self, null_shapes: Floats, facts: ColumnStats) -> tuple[Floats, Floats]:
        lower, upper = np.full_like(null_shapes, -20.0), np.full_like(null_shapes, 6.0)
        lower[:, 0], upper[:, 0] = -1e3, 1e3
        return lower, upper

    def _shape_step(self, shapes: Floats, statistics: Floats, facts: ColumnStats) -> Floats:
        return self._threshold_step(shapes, statistics)

    def _threshold_step(self, shapes: Floats, statistics: Floats) -> Floats:
        cuts = self._shape_size
        gradient, diagonal, coupling = np.split(statistics[:, : 3 * cuts], 3, axis=1)
        k = np.arange(cuts)
        information = np.zeros((len(shapes), cuts, cuts))
        information[:, k, k] = diagonal
        information[:, k[1:], k[:-1]] = information[:, k[:-1], k[1:]] = coupling[:, 1:]

        # Newton's step in the first threshold and the relative changes of the gaps.
        jacobian = np.tri(cuts) * np.where(k > 0, np.exp(shapes.clip(max=50)), 1)[:, None, :]
        information = jacobian.transpose(0, 2, 1) @ information @ jacobian
        curvature = information[:, k, k] + 1e-12
        # The gap of an unseen inner level would close for ever, so it is held.
        held = (k > 0) & (coupling == 0)
        information[:, k, k] = np.where(held, 1e30, curvature * (1 + 1e-10))
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        step /= np.maximum(np.max(np.abs(step), axis=1, keepdims=True) / 0.75, 1)
        # The intercept takes the common shift, in the same sweep.
        step[:, 0] -= np.sum(information[:, 0] * step, axis=1) / information[:, 0, 0]
        step[:, 1:] = np.log1p(step[:, 1:])
        return step

    def _thresholds(self, shapes: Floats) -> Floats:
        return np.cumsum(np.hstack([shapes[:, :1], np.exp(shapes[:, 1:])]), axis=1)

    def _shapes(self, dispersion: Floats, thresholds: Floats) -> Floats:
        return np.hstack([thresholds[:, :1], np.log(np.diff(thresholds, axis=1))])

    def _categories(self, eta: Floats, shapes: Floats) -> _Categories:
        inner = LINKS[self.link].mean(self._thresholds(shapes) - eta[..., None])
        ends = np.zeros_like(inner[..., :1])
        return _Categories(np.array(self.levels), np.concatenate([ends, inner, ends + 1], axis=-1))

    def _mean(self, eta: Floats, shapes: Floats) -> Floats:
        above = LINKS[self.link].mean(eta[..., None] - self._thresholds(shapes))
        return self.levels[0] + above @ np.diff(self.levels)

    def _variance(self, eta: Floats, shapes: Floats) -> Floats:
        chances = np.diff(self._categories(eta, shapes).cumulative, axis=-1)
        deviations = np.array(self.levels) - self._mean(eta, shapes)[..., None]
        return np.maximum(np.sum(chances * deviations**2, axis=-1), 1e-300)

    def _deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        below, through = self._categories(eta, shapes).interval(x)
        return -2 * np.log(np.maximum(through - below, 1e-16))

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        return self._categories(eta, shapes)
