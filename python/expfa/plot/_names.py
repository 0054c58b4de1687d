"""Names beside points, placed so that none covers another. This module imports matplotlib."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from .._base.arrays import Floats

# Lengths are in typographic points.
_GAPS = np.array([3, 6, 10, 15, 21, 28, 36, 46, 58, 72, 90])  # that are tried, from point to name
_TURNS = np.linspace(-np.pi, np.pi, 24, endpoint=False)  # away from the outward direction
_PADDING = 1.0
_LEAST_GAP_WITH_A_LINE = 8
_LEADING_LINE: dict[str, Any] = {"colors": "0.3", "linewidths": 0.7, "linestyles": ":"}
# What a name would go further to avoid: a radian's turn, another's point, and a piece of an arrow.
_TURN_COST, _POINT_COST, _ARROW_COST = 3.0, 30.0, 4.0
_ARROW_PIECES = np.linspace(0.1, 1, 19)
_MOST_OBSTACLES = 2000  # of more, a name could not keep clear anyway
_MOST_FAILURES = 30  # in a row, after which the picture is taken to be full


def _meet(centres: Floats, half: Floats, others: Floats, other_halves: Any = 0.0) -> Any:
    """Whether each box overlaps each other box, or point."""
    reach = half + other_halves
    across, up = (np.abs(centres[:, [a]] - others[:, a]) < reach[..., a] for a in (0, 1))
    return across & up


class NamePlacer(Artist):
    """An artist that places names.

    It moves them whenever the Axes is drawn, since only then are their sizes known.

    The outermost choose first. Each takes the cheapest free place near its point, or is hidden.
    """

    zorder = Text.zorder - 0.1  # just before them

    def __init__(self, ax: Axes, texts: list[Text], arrow_tips: Floats) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax, self._texts, self._arrow_tips = ax, texts, arrow_tips
        self._shifts = [Affine2D() for _ in texts]
        self._hidden: list[Text] = []
        backing = {"facecolor": ax.get_facecolor(), "alpha": 0.6, "linewidth": 0, "pad": 0}
        for text, shift in zip(texts, self._shifts, strict=True):
            text.set(transform=ax.transData + shift, ha="center", va="center")
            text.set(in_layout=False, bbox=backing)

    def draw(self, renderer: Any) -> None:
        for text in self._hidden:
            text.set_visible(True)
        wanted = [k for k, text in enumerate(self._texts) if text.axes and text.get_visible()]
        placed, lines = self._place(wanted, renderer)
        self._hidden = [self._texts[k] for k in wanted if k not in placed]
        for text in self._hidden:
            text.set_visible(False)
        LineCollection(lines, **_LEADING_LINE, figure=self.figure).draw(renderer)

    def _place(self, wanted: list[int], renderer: Any) -> tuple[set[int], list[Floats]]:
        """The texts that have found room, and the lines that lead to the far ones, in pixels."""
        unit, to_pixels = renderer.points_to_pixels(1.0), self._ax.transData.transform
        points, origin = to_pixels([text.get_position() for text in self._texts]), to_pixels((0, 0))
        shafts = to_pixels(np.multiply.outer(_ARROW_PIECES, self._arrow_tips).reshape(-1, 2))
        obstacles = np.vstack([points, shafts])[:_MOST_OBSTACLES]
        penalties = np.repeat([_POINT_COST, _ARROW_COST], [len(points), len(shafts)])
        gaps, turns = (grid.ravel() for grid in np.meshgrid(_GAPS, _TURNS))
        low, high = self._ax.bbox.get_points()

        placed: set[int] = set()
        centres, halves, lines, failures = np.empty((0, 2)), np.empty((0, 2)), [], 0
        for k in sorted(wanted, key=lambda k: -np.hypot(*(points[k] - origin))):
            if failures == _MOST_FAILURES or not self._ax.bbox.contains(*points[k]):
                continue
            half = np.divide(self._texts[k].get_window_extent(renderer).size, 2) + _PADDING * unit
            angles = np.arctan2(*(points[k] - origin)[::-1]) + turns
            directions = np.column_stack([np.cos(angles), np.sin(angles)])
            touches = points[k] + unit * gaps[:, None] * directions
            tried = touches + half * directions / np.abs(directions).max(axis=1, keepdims=True)
            free = np.all((tried - half > low) & (tried + half < high), axis=1)
            free &= ~_meet(tried, half, centres, halves).any(axis=1)
            failures = 0 if free.any() else failures + 1
            if failures:
                continue
            costs = gaps + _TURN_COST * np.abs(turns)
            costs[free] += _meet(tried[free], half, obstacles) @ penalties[: len(obstacles)]
            best = np.argmin(np.where(free, costs, np.inf))
            self._shifts[k].clear().translate(*(tried[best] - points[k]))
            centres, halves = np.vstack([centres, tried[best]]), np.vstack([halves, half])
            placed.add(k)
            if gaps[best] >= _LEAST_GAP_WITH_A_LINE:
                lines.append(np.array([points[k], touches[best]]))
        return placed, lines
