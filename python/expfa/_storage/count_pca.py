"""Which entry of the file holds which part of a `CountPCA`. The entries' names are frozen.

Beside the letters of `Entries`, sizes are: w coefficients, x two more, s the triangle of q,
r merged columns, g their groups, a anchors, f fitted columns and e embedded ones.
"""

import numpy as np

from .._base.arrays import Indices
from .._fit.count_pca.embedding import EmbeddingAxes
from .._fit.count_pca.model import FittedCountPCA
from .._fit.count_pca.regression import MergedPoints
from .._fit.count_pca.rows import ColumnParameters, RowModel
from .layout import Contents, Entries, describe_schema, rebuild_schema


def describe(model: FittedCountPCA) -> Contents:
    values, arrays = describe_schema(model.schema)
    columns, merged, axes = model.rows.columns, model.rows.design, model.axes
    values |= {
        "n_samples": model.n_samples,
        "n_iter": model.n_iter,
        "converged": model.converged,
        "precision": columns.coefficients.dtype.name,
        "unit_size": model.rows.unit_size,
        "depth": axes.depth,
        "total_variance": axes.total_variance,
    }
    arrays |= {
        "shares": model.shares,
        "fitted_columns": model.columns,
        "composition_shift": axes.shift,
        "levels": columns.levels,
        "coefficients": columns.coefficients,
        "dispersion": np.empty(0) if columns.dispersion is None else columns.dispersion,
        "anchors": model.rows.anchors,
        "embedded_columns": axes.columns,
        "embedded_means": axes.means,
        "components": axes.components,
        "explained_variance": axes.variances,
        "merged_points": merged.points,
        "merged_scatter": merged.scatter,
        "merged_group_ends": merged.group_ends,
        "merged_group_means": merged.group_means,
        "merged_group_squares": merged.group_squares,
        "merged_group_variances": merged.group_variances,
        "merged_crowding": merged.crowding,
    }
    return Contents(values, arrays)


def _positions(entries: Entries, entry: str, count: str, among: str) -> Indices:
    positions = entries.array(entry, count).astype(np.intp)
    if not np.all(np.diff(positions, prepend=-1, append=entries.sizes[among]) > 0):
        raise ValueError(f"{entry} must increase, and name columns that the model has")
    return positions


def rebuild(entries: Entries) -> FittedCountPCA:
    dtype = {"float32": np.float32, "float64": np.float64}[entries.value("precision", str)]
    shares, fitted = entries.array("shares", "p"), _positions(entries, "fitted_columns", "f", "p")
    columns = ColumnParameters(
        shares[fitted],
        entries.array("levels", "f"),
        entries.array("coefficients", "fw").astype(dtype),
        entries.array("dispersion", "f") if entries.has("dispersion") else None,
    )
    axes = EmbeddingAxes(
        entries.value("depth", float),
        entries.array("composition_shift", "kq").astype(dtype),
        _positions(entries, "embedded_columns", "e", "f"),
        entries.array("embedded_means", "e"),
        entries.array("components", "qe"),
        entries.array("explained_variance", "q"),
        entries.value("total_variance", float),
    )
    schema, sizes = rebuild_schema(entries), entries.sizes
    if sizes["w"] != sizes["q"] + sizes["k"]:
        raise ValueError("coefficients does not match the components and covariates")
    sizes |= {"x": sizes["w"] + 2, "s": sizes["q"] * (sizes["q"] + 1) // 2}
    merged = MergedPoints(
        points=entries.array("merged_points", "rx").astype(dtype),
        scatter=entries.array("merged_scatter", "ww").astype(dtype),
        group_ends=entries.array("merged_group_ends", "g").astype(np.intp),
        group_means=entries.array("merged_group_means", "gq").astype(dtype),
        group_squares=entries.array("merged_group_squares", "gs").astype(dtype),
        group_variances=entries.array("merged_group_variances", "gq").astype(dtype),
        crowding=entries.array("merged_crowding", "r").astype(dtype),
    )
    anchors = entries.array("anchors", "aq").astype(dtype)
    return FittedCountPCA(
        schema,
        fitted,
        shares,
        RowModel(columns, merged, anchors, entries.value("unit_size", float | None)),
        axes,
        entries.value("n_samples", int),
        entries.value("n_iter", int),
        entries.value("converged", bool),
    )
