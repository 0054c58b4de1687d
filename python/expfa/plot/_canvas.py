"""The Axes, text and colours that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = 10  # in matplotlib's default cycle
AXIS_WIDTH = 40  # the points that an axis on the right takes
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}


def axes_of(ax: Axes | None, size: tuple[float | None, float] | None = None) -> Axes:
    """The given Axes, or those of a new figure, of so many inches if they matter."""
    if ax is not None:
        return ax
    figure = require("matplotlib.pyplot", "plot").figure(layout="constrained")
    if size is not None:
        figure.set_size_inches(size[0] or figure.get_figwidth(), size[1])
    new: Axes = figure.add_subplot()
    return new


def height_for(n_names: int) -> float:
    """The inches that a figure needs to list so many names."""
    return float(np.clip(1 + 0.17 * n_names, 3, 20))


def list_names(ax: Axes, names: list[str], n_columns: int, chosen_as: str = "strongest") -> None:
    """Writes names down the side, the first at the top."""
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    if len(names) < n_columns:
        ax.set_ylabel(f"The {len(names)} {chosen_as} of {n_columns} columns")


def legend_beside(
    ax: Axes, handles: list[Any], names: list[str], gap: float = 0, **style: Any
) -> None:
    """Puts the legend to the right, after a gap in points."""
    from matplotlib.transforms import offset_copy

    shifted = offset_copy(ax.transAxes, ax.get_figure(root=True), gap, units="points")
    style |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "bbox_transform": shifted}
    ax.legend(handles, names, ncols=-(-len(names) // 20), fontsize="small", frameon=False, **style)


def whole_x_axis(ax: Axes, label: str) -> None:
    ax.set_xlabel(label)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=12)


def literal(name: object) -> str:
    return str(name).replace("$", r"\$")  # matplotlib reads $...$ as mathematics
