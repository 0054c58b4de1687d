"""A scatter of rows, coloured by the user's labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Floats
from .._data.labels import check_rows
from .._data.labels import of as labels_of
from ._canvas import COLOURS, axes_of, legend_beside, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

_MARKERS = "os^Dv"
_MOST_GROUPS = 2000  # each is drawn by itself, in about 3 ms


def checked_labels(labels: ArrayLike | None, X: Any) -> NDArray[Any] | None:
    if labels is None:
        return None
    check_rows(labels_of(labels).rows, labels_of(X).rows, "labels")
    values = np.asarray(labels)
    # Mixed objects, such as strings with None, can be sorted only as text.
    values = values.astype(str) if values.dtype == object else values
    if not _is_continuous(values) and (count := len(np.unique(values))) > _MOST_GROUPS:
        raise ValueError(
            f"labels has {count:,} distinct values, but at most {_MOST_GROUPS:,} groups are drawn. "
            "Pass each row's group rather than its name, or numbers for a colour bar."
        )
    return values


def scatter(
    Z: Floats,
    values: NDArray[Any] | None,
    titles: list[str],
    ax: Axes | None,
    alpha: float = 0.8,
    gap: float = 0,
) -> tuple[Axes, Floats]:
    """Draws the points, and returns each row's colour as RGBA. ``gap`` is the legend's."""
    if values is not None and values.shape != (len(Z),):
        raise ValueError(f"labels must have shape ({len(Z)},), one per row; got {values.shape}.")
    ax, colours = axes_of(ax), np.empty((len(Z), 4))
    size = float(np.clip(8000 / len(Z), 3, 30))
    style: dict[str, Any] = {"s": size, "alpha": alpha, "linewidths": 0}
    if values is None:
        colours[:] = ax.scatter(Z[:, 0], Z[:, 1], **style).get_facecolor()
    elif _is_continuous(values):
        dots = ax.scatter(Z[:, 0], Z[:, 1], c=values, **style)
        ax.figure.colorbar(dots, ax=ax)
        colours[:] = dots.to_rgba(values)
    else:
        groups, member = np.unique(values, return_inverse=True)
        points = []
        for k in range(len(groups)):
            marker = _MARKERS[k // COLOURS % len(_MARKERS)]
            x, y = Z[member == k].T
            points.append(ax.scatter(x, y, color=f"C{k % COLOURS}", marker=marker, **style))
            colours[member == k] = points[-1].get_facecolor()
        if len(groups) <= COLOURS * len(_MARKERS):  # beyond that the symbols repeat
            names, scale = [literal(group) for group in groups], (30 / size) ** 0.5
            legend_beside(ax, points, names, gap=gap, markerscale=scale)
    ax.set(xlabel=titles[0], ylabel=titles[1])
    return ax, colours


def _is_continuous(values: NDArray[Any]) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    levels = np.unique(values[np.isfinite(values)])
    return len(levels) > (COLOURS if np.any(levels % 1) else COLOURS * len(_MARKERS))
