"""What each column does along one factor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.assessment.item_information import about_predictors
from .._analysis.assessment.support import level_chances
from .._base.arrays import Floats, Indices
from .._data import results
from ._canvas import AXIS_WIDTH, COLOURS, axes_of, legend_beside, literal
from ._shown import ShownModel, position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = np.linspace(-4, 4, 161)  # in the factor's standard deviations
_DASHES = ("-", "--", ":", "-.")
_MOST_CURVES = COLOURS * len(_DASHES)  # that can be told apart


def response_curves(
    model: Any,
    columns: Any = None,
    *,
    factor: int | str | None = None,
    group: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the columns' expected values along a factor, or one column's chance of each level.

    Other factors and the covariates are held at their means, with no offset.

    Parameters
    ----------
    model : EFM or CFA
        A fitted model.
    columns : name, position or list of them, optional
        By default those that load on the factor, or the 40 that load most. One column with
        levels, given without a list, gets a curve for each level.
    factor : int or str, optional
        By default the first, or the one on which the given columns load most.
    group : label, optional
        For a model with groups, the one whose estimates are drawn. By default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = ShownModel(model, group)
    shown, k = _chosen(fit, columns, factor)
    value, (scores, eta) = fit.value, _along(fit, k)
    parameters, j, names = value.parameters(), shown[0], fit.names(shown)
    family = value.families[j]
    if columns is not None and np.ndim(columns) == 0 and family._levels:
        own = parameters.family_params[[j], : family._parameter_count]
        chances = level_chances(family, eta[:, [j]], own, np.array(family._levels))[:, :, 0].T
        levels = value.schema.categories.get(j) or [f"{level:g}" for level in family._levels]
        ax = axes_of(ax)
        _draw_curves(ax, scores, chances, [*map(literal, levels)])
        ax.set(title=names[0], ylabel="Probability", ylim=(0, 1))
    else:
        means = parameters.families.mean(eta, parameters.family_params)
        means = results.on_label_scale(value.schema.categories, means)
        ax = axes_of(ax)
        _draw_curves(ax, scores, means[:, shown], names)
        ax.set_ylabel("Expected value")
    ax.set_xlabel(fit.factor_titles([k])[0])
    return ax


def information(
    model: Any,
    columns: Any = None,
    *,
    factor: int | str | None = None,
    group: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw how much each column, and the whole test, tells about a factor at each of its values.

    The test's curve is the sum over all columns, and is read on the right axis. Other factors and
    the covariates are held at their means, with no offset.

    Parameters
    ----------
    model : EFM or CFA
        A fitted model.
    columns : name, position or list of them, optional
        By default those that load on the factor, or the 40 that load most.
    factor : int or str, optional
        By default the first, or the one on which the given columns load most.
    group : label, optional
        For a model with groups, the one whose estimates are drawn. By default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = ShownModel(model, group)
    shown, k = _chosen(fit, columns, factor)
    scores, eta = _along(fit, k)
    items = about_predictors(fit.value.parameters(), eta) * fit.loadings[:, k] ** 2
    total = items.sum(axis=1)
    ratio = (total.max() or 1) / (1.25 * items[:, shown].max() or 1)  # to lie above the items
    ax = axes_of(ax)
    test = ax.plot(scores, total / ratio, color="black", linewidth=2.5, label="Test")
    _draw_curves(ax, scores, items[:, shown], fit.names(shown), test)
    scale: Any = (lambda item: item * ratio, lambda whole: whole / ratio)
    ax.secondary_yaxis("right", functions=scale).set_ylabel("Test information")
    ax.set(xlabel=fit.factor_titles([k])[0], ylabel="Item information", ylim=(0, None))
    return ax


def _chosen(fit: ShownModel, columns: Any, factor: Any) -> tuple[Indices, int]:
    """The columns and the factor to draw."""
    fit.require_factors("curves")
    k = 0 if factor is None else fit.factor(factor)
    if columns is None:
        shown = fit.strongest(_MOST_CURVES, [k])
        loaded = shown[fit.loadings[shown, k] != 0]
        return (loaded if len(loaded) else shown), k
    keys, known = [columns] if np.ndim(columns) == 0 else list(columns), fit.columns
    if not keys:
        raise ValueError("columns is empty, so there are no curves to draw.")
    shown = np.array([position("columns", key, known) for key in keys])
    return shown, int(np.argmax(np.abs(fit.loadings[shown]).sum(axis=0))) if factor is None else k


def _along(fit: ShownModel, k: int) -> tuple[Floats, Floats]:
    """Values of one factor about its mean, and the average row's linear predictors at each."""
    value = fit.value
    steps = np.linalg.norm(value.factors.mixing[k]) * _GRID
    eta = value.parameters().fixed[:, 0] + np.outer(steps, fit.loadings[:, k])
    return value.score_shift[k, 0] + steps, eta


def _draw_curves(ax: Axes, x: Floats, curves: Floats, names: list[str], first: Any = ()) -> None:
    """Draws the curves, with a legend. ``first`` are lines to list before them."""
    lines = [
        ax.plot(x, curve, color=f"C{k % COLOURS}", ls=_DASHES[k // COLOURS % len(_DASHES)])[0]
        for k, curve in enumerate(curves.T)
    ]
    ax.set_xlim(x[0], x[-1])
    if len(lines) <= _MOST_CURVES:
        listed = [*(line.get_label() for line in first), *names]
        legend_beside(ax, [*first, *lines], listed, gap=AXIS_WIDTH if first else 0)
