"""Pictures of a fit. These need matplotlib, which the ``plot`` extra installs.

Every function draws on the Axes given as ``ax``, or on a new figure, and returns the Axes.
Factors are counted from 0, like the rows of ``components_``.
"""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from ._data.labels import check_rows
from ._data.labels import of as labels_of
from ._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

__all__ = ["biplot", "convergence", "loadings", "rank_curve", "residual_qq", "scores"]

_MARKERS = "os^Dv"
_COLOURS = 10  # in matplotlib's default cycle
_MAX_QQ_POINTS = 2000
_MOST_GROUPS = 2000  # each is drawn by itself, in about 3 ms


def scores(
    model: Any,
    X: Any,
    labels: ArrayLike | None = None,
    *,
    factors: tuple[int, int] = (0, 1),
    ax: Axes | None = None,
    **data: Any,
) -> Axes:
    """Scatter the rows' scores on two factors.

    Parameters
    ----------
    model : EFM
        A fitted model.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The rows to score.
    labels : array-like of shape (n_samples,), optional
        Groups, told apart by colour and marker. Numbers with more than 50 distinct values, or
        with fractions among more than 10, get a colour bar instead.
    factors : pair of int, default=(0, 1)
        The factors on the horizontal and the vertical axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **data
        ``weights``, ``offset`` and ``covariates``, for ``model.transform``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pair = _check_factors(model, factors)
    labels = _checked_labels(labels, X)
    return _scatter(np.asarray(model.transform(X, **data))[:, pair], labels, pair, ax)


def biplot(
    model: Any,
    X: Any,
    labels: ArrayLike | None = None,
    *,
    factors: tuple[int, int] = (0, 1),
    max_features: int | None = 15,
    ax: Axes | None = None,
    **data: Any,
) -> Axes:
    """Scatter the rows' scores, with an arrow for each column's loadings.

    The arrows are stretched to fill the picture; the top and right axes give their true size.

    Parameters
    ----------
    model : EFM
        A fitted model.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The rows to score.
    labels : array-like of shape (n_samples,), optional
        As for `scores`.
    factors : pair of int, default=(0, 1)
        The factors on the horizontal and the vertical axis.
    max_features : int or None, default=15
        Draw only this many arrows, the longest. None draws all.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **data
        ``weights``, ``offset`` and ``covariates``, for ``model.transform``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pair = _check_factors(model, factors)
    V, names = _strongest(model, pair, max_features)
    labels = _checked_labels(labels, X)
    Z = np.asarray(model.transform(X, **data))[:, pair]
    ax = _scatter(Z, labels, pair, ax, alpha=0.4)
    stretch = (np.abs(Z).max() or 1) / (np.abs(V).max() or 1)
    tips = stretch * V
    ax.update_datalim(np.vstack([1.25 * tips, [0, 0]]))  # with room for the names
    ax.autoscale_view()
    ax.set_aspect("equal")  # angles between arrows carry the meaning
    arrow = {"arrowstyle": "->", "color": "0.25", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    for (x, y), name in zip(tips, names, strict=True):
        ax.annotate("", (x, y), (0, 0), arrowprops=arrow)
        # A name that continues its arrow seldom runs into its neighbours.
        angle = np.degrees(np.arctan2(y, x) if x >= 0 else np.arctan2(-y, -x))
        ax.text(
            x,
            y,
            name,
            rotation=angle,
            rotation_mode="anchor",
            ha="left" if x >= 0 else "right",
            va="center",
            fontsize="small",
        )
    scale: Any = (lambda z: z / stretch, lambda v: v * stretch)
    ax.secondary_xaxis("top", functions=scale).set_xlabel("Loading")
    ax.secondary_yaxis("right", functions=scale)
    return ax


def loadings(model: Any, *, max_features: int | None = 40, ax: Axes | None = None) -> Axes:
    """Draw the loadings as a heat map, with the data's columns down and the factors across.

    Parameters
    ----------
    model : EFM
        A fitted model.
    max_features : int or None, default=40
        Show only this many columns, those with the largest loadings, in their original order.
        None shows all.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    rank, n_features = _fitted(model, "components_").shape
    if rank == 0:
        raise ValueError("The model has no factors, so there are no loadings to draw.")
    V, names = _strongest(model, list(range(rank)), max_features)
    ax = _axes(ax, height=float(np.clip(1 + 0.17 * len(V), 3, 20)))
    limit = np.abs(V).max() or 1  # the same on both sides, so that white is zero
    image = ax.imshow(
        V, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="Loading")
    ax.set_yticks(range(len(V)), names, fontsize="small")
    _whole_x_axis(ax, "Factor")
    if len(V) < n_features:
        ax.set_ylabel(f"The {len(V)} strongest of {n_features} columns")
    return ax


def rank_curve(selection: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the criterion against the rank, and mark the rank chosen.

    Parameters
    ----------
    selection : object
        The result of `expfa.select_rank`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = _axes(ax)
    ax.plot(selection.ranks, selection.values, marker="o")
    choice = f"Rank {selection.rank} ({selection.method})"
    ax.axvline(selection.rank, color="0.4", linestyle="--", label=choice)
    _whole_x_axis(ax, "Rank")
    ax.set_ylabel(selection.criterion)
    ax.legend()
    return ax


def convergence(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the objective against the iteration. Higher is better.

    Parameters
    ----------
    model : EFM
        A fitted model.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    path = _fitted(model, "objective_path_")
    ax = _axes(ax)
    ax.plot(np.arange(1, len(path) + 1), path, marker="." if len(path) <= 100 else "")
    _whole_x_axis(ax, "Iteration")
    ax.set(ylabel="Objective", title="Converged" if model.converged_ else "Not converged")
    return ax


def residual_qq(
    model: Any, X: Any, *, random_state: Any = None, ax: Axes | None = None, **data: Any
) -> Axes:
    """Draw the quantile residuals against the normal quantiles that a good fit would give.

    Tails steeper than the line mean more dispersion than the family allows. Missing entries are
    left out. Of a large matrix 2000 order statistics are drawn, the two extremes among them.

    Parameters
    ----------
    model : EFM
        A fitted model.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data.
    random_state : int or RandomState, optional
        Seeds the randomisation that makes the residuals of discrete data continuous.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **data
        ``weights``, ``offset`` and ``covariates``, for ``model.residuals``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    residuals = np.asarray(model.residuals(X, kind="quantile", random_state=random_state, **data))
    ordered = np.sort(residuals[~np.isnan(residuals)])
    n = len(ordered)
    if n == 0:
        raise ValueError("X has no observed entry, so there are no residuals to draw.")
    index = np.arange(n)
    if n > _MAX_QQ_POINTS:  # evenly spaced along the axis, which keeps the tails whole
        edge = special.ndtri(0.5 / n)
        levels = special.ndtr(np.linspace(edge, -edge, _MAX_QQ_POINTS))
        index = np.unique((levels * n).astype(np.intp))
    ax = _axes(ax)
    ax.plot(special.ndtri((index + 0.5) / n), ordered[index], ".", markersize=4)
    ax.axline((0, 0), slope=1, color="0.4", linestyle="--", linewidth=1)
    ax.set(xlabel="Normal quantile", ylabel="Quantile residual")
    return ax


def _axes(ax: Axes | None, height: float | None = None) -> Axes:
    if ax is not None:
        return ax
    figure = require("matplotlib.pyplot", "plot").figure(layout="constrained")
    if height is not None:
        figure.set_figheight(height)
    new: Axes = figure.add_subplot()
    return new


def _whole_x_axis(ax: Axes, label: str) -> None:
    ax.set_xlabel(label)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=12)


def _fitted(model: Any, attribute: str) -> NDArray[Any]:
    check_is_fitted(model, attribute)
    return np.asarray(getattr(model, attribute))


def _check_factors(model: Any, factors: tuple[int, int]) -> list[int]:
    rank = len(_fitted(model, "components_"))
    if rank < 2:
        raise ValueError(f"This plot needs a model with at least 2 factors; it has {rank}.")
    if np.shape(factors) != (2,) or not all(k in range(rank) for k in factors):
        raise ValueError(f"factors must be two integers from 0 to {rank - 1}; got {factors!r}.")
    return [int(k) for k in factors]


def _strongest(
    model: Any, factors: list[int], max_features: object
) -> tuple[NDArray[Any], list[str]]:
    """Return the loadings and names of the columns that load most on the given factors."""
    if max_features is not None and not (
        isinstance(max_features, Integral) and int(max_features) > 0
    ):
        raise ValueError(f"max_features must be a positive integer or None; got {max_features!r}.")
    V = np.asarray(model.components_)[factors].T
    keep = np.sort(np.argsort(-np.linalg.norm(V, axis=1), kind="stable")[:max_features])
    names = getattr(model, "feature_names_in_", None)
    if hasattr(model, "_fitted"):  # which also has genes, and names that are not text
        names = model._fitted.schema.names
    return V[keep], [f"x{j}" if names is None else _literal(names[j]) for j in keep]


def _literal(name: object) -> str:
    return str(name).replace("$", r"\$")  # matplotlib reads $...$ as mathematics


def _checked_labels(labels: ArrayLike | None, X: Any) -> NDArray[Any] | None:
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


def _scatter(
    Z: NDArray[Any],
    values: NDArray[Any] | None,
    pair: list[int],
    ax: Axes | None,
    alpha: float = 0.8,
) -> Axes:
    if values is not None and values.shape != (len(Z),):
        raise ValueError(f"labels must have shape ({len(Z)},), one per row; got {values.shape}.")
    ax = _axes(ax)
    size = float(np.clip(8000 / len(Z), 3, 30))
    style: dict[str, Any] = {"s": size, "alpha": alpha, "linewidths": 0}
    if values is None:
        ax.scatter(Z[:, 0], Z[:, 1], **style)
    elif _is_continuous(values):
        ax.figure.colorbar(ax.scatter(Z[:, 0], Z[:, 1], c=values, **style), ax=ax)
    else:
        groups, member = np.unique(values, return_inverse=True)
        points = []
        for k in range(len(groups)):
            marker = _MARKERS[k // _COLOURS % len(_MARKERS)]
            x, y = Z[member == k].T
            points.append(ax.scatter(x, y, color=f"C{k % _COLOURS}", marker=marker, **style))
        if len(groups) <= _COLOURS * len(_MARKERS):  # beyond that the symbols repeat
            ax.legend(
                points,
                [_literal(group) for group in groups],
                loc="upper left",
                bbox_to_anchor=(1.08, 1),
                ncols=-(-len(groups) // 20),
                markerscale=(30 / size) ** 0.5,
                fontsize="small",
                frameon=False,
            )
    ax.set(xlabel=f"Factor {pair[0]}", ylabel=f"Factor {pair[1]}")
    return ax


def _is_continuous(values: NDArray[Any]) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    levels = np.unique(values[np.isfinite(values)])
    return len(levels) > (_COLOURS if np.any(levels % 1) else _COLOURS * len(_MARKERS))
