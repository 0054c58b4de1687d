"""A fitted `CountPCA` as a plain value, and the entries of its saved file."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats, Indices
from ..._data.block import Block
from ..._model.schema import InputSchema
from ..._storage.layout import Contents, Entries, describe_schema, rebuild_schema
from .embedding import EmbeddingAxes
from .regression import MergedPoints
from .rows import ColumnParameters, RowModel


@dataclass(frozen=True)
class FittedCountPCA:
    schema: InputSchema
    columns: Indices  # those that were fitted, which are all that `rows` and `axes` know
    shares: Floats  # of every column, over the total of those
    rows: RowModel
    axes: EmbeddingAxes
    n_samples: int
    n_iter: int
    converged: bool

    def means(self, unmerged: RowModel, chosen: Indices, block: Block) -> Floats:
        """A column that was not fitted has the same share of every row."""
        rows = unmerged.settle(block, self.rows.solve(block))
        places = np.searchsorted(self.columns, chosen)
        result = self.rows.means(block, rows, np.minimum(places, len(self.columns) - 1))
        rare = ~np.isin(chosen, self.columns)
        result[:, rare] = np.outer(rows.sizes, self.shares[chosen[rare]])
        return result


# The sizes of the design's arrays. Beside the letters of `Entries`: w coefficients, x two more, s
# the triangle of q, r merged columns, g their groups, a anchors, f fitted columns, e embedded ones.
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
    }
    merged = {f"merged_{name}": array for name, array in model.rows.design._asdict().items()}
    return Contents(values, arrays | merged)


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
    merged = {
        name: entries.array(f"merged_{name}", shape).astype(np.intp if shape == "g" else dtype)
        for name, shape in zip(MergedPoints._fields, _DESIGN_SHAPES, strict=True)
    }
    anchors = entries.array("anchors", "aq").astype(dtype)
    return FittedCountPCA(
        schema,
        fitted,
        shares,
        RowModel(
            columns, MergedPoints(**merged), anchors, entries.value("unit_size", float | None)
        ),
        axes,
        entries.value("n_samples", int),
        entries.value("n_iter", int),
        entries.value("converged", bool),
    )
