"""A fitted `CountPCA` as a plain value, and the entries of its saved file."""

from dataclasses import dataclass

import numpy as np

from .._schema import InputSchema
from .._storage.layout import Contents, Entries, describe_schema, rebuild_schema
from .embedding import Axes
from .regression import Design
from .rows import Columns, RowModel


@dataclass(frozen=True)
class FittedCountPCA:
    schema: InputSchema
    rows: RowModel
    axes: Axes
    n_samples: int
    n_iter: int
    converged: bool


# The sizes of the design's arrays. Beside the letters of `Entries`: w coefficients, x two more, s
# the triangle of q, r merged columns, g their groups, a anchors, and e the embedding's columns.
_DESIGN_SHAPES = "rx", "ww", "g", "gq", "gs", "gq", "r"


def describe(model: FittedCountPCA) -> Contents:
    values, arrays = describe_schema(model.schema)
    columns, axes = model.rows.columns, model.axes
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
        "shares": columns.shares,
        "levels": columns.levels,
        "coefficients": columns.coefficients,
        "dispersion": np.empty(0) if columns.dispersion is None else columns.dispersion,
        "anchors": model.rows.anchors,
        "embedded_columns": axes.columns,
        "embedded_means": axes.means,
        "components": axes.components,
        "explained_variance": axes.variances,
    }
    merged = {f"merged_{name}": array for name, array in model.rows.design._asdict().items()}
    return Contents(values, arrays | merged)


def rebuild(entries: Entries) -> FittedCountPCA:
    dtype = {"float32": np.float32, "float64": np.float64}[entries.value("precision", str)]
    columns = Columns(
        entries.array("shares", "p"),
        entries.array("levels", "p"),
        entries.array("coefficients", "pw").astype(dtype),
        entries.array("dispersion", "p") if entries.has("dispersion") else None,
    )
    axes = Axes(
        entries.value("depth", float),
        entries.array("embedded_columns", "e").astype(np.intp),
        entries.array("embedded_means", "e"),
        entries.array("components", "qe"),
        entries.array("explained_variance", "q"),
        entries.value("total_variance", float),
    )
    schema, sizes = rebuild_schema(entries), entries.sizes
    if sizes["w"] != sizes["q"] + sizes["k"]:
        raise ValueError("coefficients does not match the components and covariates")
    if not 0 <= axes.columns.min() <= axes.columns.max() < sizes["p"]:
        raise ValueError("embedded_columns names a column that the model lacks")
    sizes |= {"x": sizes["w"] + 2, "s": sizes["q"] * (sizes["q"] + 1) // 2}
    merged = {
        name: entries.array(f"merged_{name}", shape).astype(np.intp if shape == "g" else dtype)
        for name, shape in zip(Design._fields, _DESIGN_SHAPES, strict=True)
    }
    anchors = entries.array("anchors", "aq").astype(dtype)
    return FittedCountPCA(
        schema,
        RowModel(columns, Design(**merged), anchors, entries.value("unit_size", float | None)),
        axes,
        entries.value("n_samples", int),
        entries.value("n_iter", int),
        entries.value("converged", bool),
    )
