"""pandas and polars frames, column by column. Neither library is imported here."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats


class FrameColumn(NamedTuple):
    name: Any
    values: Floats  # numbers, or positions in `categories`; NaN where missing
    categories: list[Any] | None = None
    ordered: bool = False


def _library(table: Any) -> str | None:
    for name in ("pandas", "polars"):
        module = sys.modules.get(name)
        if module is not None and isinstance(table, module.DataFrame | module.Series):
            return name
    return None


def is_frame(table: Any) -> bool:
    return _library(table) is not None and len(table.shape) == 2


def is_series(table: Any) -> bool:
    return _library(table) is not None and len(table.shape) == 1


def _labelled(
    name: Any, labels: Sequence[Any], order: list[Any] | None, ordered: bool
) -> FrameColumn:
    """``labels`` holds None where missing."""
    categories = order or sorted({label for label in labels if label is not None}, key=str)
    codes = {label: float(code) for code, label in enumerate(categories)}
    return FrameColumn(name, np.array([codes.get(k, np.nan) for k in labels]), categories, ordered)


def array_column(name: Any, values: Floats) -> FrameColumn:
    """A column of an array that may hold text."""
    if values.dtype.kind in "mMc":
        raise ValueError(f"Column {name!r} has dtype {values.dtype}. Convert it to real numbers.")
    if values.dtype.kind in "biuf":
        return FrameColumn(name, values.astype(np.float64))
    labels = [None if label != label else label for label in values.tolist()]
    if not any(isinstance(label, str | bytes) for label in labels):
        try:
            return FrameColumn(name, np.array(labels, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {name!r} is neither numeric nor text: {error}") from None
    return _labelled(name, labels, None, False)


def _pandas_column(name: Any, series: Any) -> FrameColumn:
    if series.dtype.name == "category":
        codes = series.cat.codes.to_numpy(np.float64)
        codes = np.where(codes < 0, np.nan, codes)
        return FrameColumn(name, codes, series.cat.categories.tolist(), series.cat.ordered)
    if series.dtype.kind in "biuf":
        return FrameColumn(name, series.to_numpy(np.float64, na_value=np.nan))
    if series.dtype.kind in "mMc":
        return array_column(name, series.to_numpy())
    return array_column(name, series.to_numpy(object, na_value=None))


def _polars_column(series: Any) -> FrameColumn:
    polars = sys.modules["polars"]
    if isinstance(series.dtype, polars.Enum):
        return _labelled(series.name, series.to_list(), series.dtype.categories.to_list(), True)
    if series.dtype.is_numeric() or series.dtype == polars.Boolean:
        return FrameColumn(series.name, series.cast(polars.Float64).to_numpy())
    return array_column(series.name, series.to_numpy())


def columns_of(frame: Any) -> list[FrameColumn]:
    if _library(frame) == "pandas":
        return [_pandas_column(name, series) for name, series in frame.items()]
    return [_polars_column(series) for series in frame.get_columns()]


def recode(column: FrameColumn, categories: Sequence[Any]) -> Floats:
    """The column's positions in ``categories``, which must hold every label in it."""
    labels, codes = column.categories, column.values
    present = ~np.isnan(codes)
    if labels is None:
        distinct, inverse = np.unique(codes[present], return_inverse=True)
        labels = distinct.tolist()
    else:
        inverse = codes[present].astype(np.intp)
    position = {label: code for code, label in enumerate(categories)}
    known = np.array([position.get(label, np.nan) for label in labels], dtype=np.float64)
    result = np.full(len(codes), np.nan)
    result[present] = known[inverse]
    if len(unseen := np.flatnonzero(np.isnan(known[inverse]))):
        raise ValueError(
            f"Row {np.flatnonzero(present)[unseen[0]]} of column {column.name!r} has the category "
            f"{labels[inverse[unseen[0]]]!r}, but the model knows only {list(categories)}."
        )
    return result


def level_values(categories: Sequence[Any]) -> Floats:
    """The numbers that stand for ordered categories: themselves if they increase, else 0, 1, ..."""
    if all(isinstance(label, int | float) for label in categories):
        values = np.array(categories, dtype=np.float64)
        if np.all(np.diff(values) > 0):
            return values
    return np.arange(len(categories), dtype=np.float64)


def to_matrix(
    frame: Any, fitted: Mapping[int, list[Any]] | None
) -> tuple[Any, dict[int, list[Any]]]:
    """The frame's numbers, and the categories of its ordered columns, or the ``fitted`` ones."""
    dtypes = set(frame.dtypes)
    if _library(frame) == "pandas" and not fitted and dtypes:
        if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            return frame.to_numpy(np.result_type(*dtypes)), {}
        if all(dtype.name.startswith("Sparse") and dtype.fill_value == 0 for dtype in dtypes):
            return frame.sparse.to_coo(), {}

    single = {str(dtype).lower() for dtype in dtypes} == {"float32"}
    matrix = np.empty(frame.shape, np.float32 if single else np.float64, order="F")
    ordered = dict(fitted or {})
    for j, column in enumerate(columns_of(frame)):
        if fitted is None and column.ordered and column.categories:
            ordered[j] = column.categories
        if column.categories is None:
            matrix[:, j] = column.values
        elif j in ordered:
            codes = np.nan_to_num(recode(column, ordered[j]), nan=-1).astype(np.intp)
            matrix[:, j] = np.append(level_values(ordered[j]), np.nan)[codes]
        else:
            raise ValueError(
                f"Column {column.name!r} holds text or categories, but a number was expected. "
                "Fit it as an ordered categorical, pass it as a covariate, or drop it."
            )
    return matrix, ordered


def like(template: Any, values: Floats) -> Any:
    """``values`` in a frame with the labels of ``template``, if that is a frame."""
    if _library(template) == "pandas":
        return sys.modules["pandas"].DataFrame(values, template.index, template.columns)
    if _library(template) == "polars":
        return sys.modules["polars"].DataFrame(values, template.columns, orient="row")
    return values
