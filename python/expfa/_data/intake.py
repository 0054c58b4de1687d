"""Checks the shapes of X, weights and offsets, and picks the table that can read them."""

import sys
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._typing import Floats, Indices
from . import frames
from .block import Block
from .dask import DaskTable, is_dask
from .matrix import Matrix
from .table import LocalTable, MemoryTable, Table

# Data on disk is read about this many entries at a time, or eight times as many if it is sparse.
BLOCK_ENTRIES = 2**22


class Source(NamedTuple):
    array: Any
    names: list[Any] | None
    categories: dict[int, list[Any]]  # of ordered categorical columns


def is_stored(array: Any) -> bool:
    """Zarr and HDF5 arrays, and AnnData's backed sparse ones: anything that is only sliced."""
    if isinstance(array, np.ndarray | np.generic):
        return isinstance(array, np.memmap)
    sliced = all(hasattr(array, name) for name in ("shape", "dtype", "__getitem__"))
    on_disk = any(hasattr(array, name) for name in ("chunks", "backend"))
    return sliced and on_disk and not is_dask(array)


def _is_lazy(array: Any) -> bool:
    return is_stored(array) or is_dask(array)


def load(array: Any) -> Any:
    """The array in memory."""
    if is_dask(array):
        return array.compute()
    if isinstance(array, np.memmap):
        return np.asarray(array)
    return array[:] if is_stored(array) else array


def load_columns(array: Any, columns: Indices | slice) -> Any:
    """Some columns of a CSC matrix on disk, where every block of rows would read it all."""
    warnings.warn(
        "The file stores the matrix by column, so the columns to fit are loaded into memory. "
        "Write it as CSR to have it read in blocks.",
        UserWarning,
        stacklevel=4,
    )
    return array[:, columns]


def is_stored_by_column(array: Any) -> bool:
    return is_stored(array) and getattr(array, "format", None) == "csc"


def _is_a(array: Any, module: str, *kinds: str) -> bool:
    """No optional library is imported: one that is not loaded has made no object."""
    library = sys.modules.get(module)
    return library is not None and isinstance(array, tuple(getattr(library, k) for k in kinds))


def _unwrapped(array: Any) -> Any:
    """The array in an xarray or a Dask frame, with chunks of known sizes."""
    # A DataArray calls itself a Dask collection, whatever it holds.
    array = array.data if _is_a(array, "xarray", "DataArray") else array
    if _is_a(array, "dask.delayed", "Delayed"):
        raise TypeError("A Delayed has no shape. Wrap it with dask.array.from_delayed.")
    if not is_dask(array):
        return array
    array = array.to_dask_array(lengths=True) if hasattr(array, "to_dask_array") else array
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def source(X: Any, categories: Mapping[int, list[Any]] | None = None) -> Source:
    """X as a two-dimensional array, neither copied nor loaded where that can be avoided."""
    if isinstance(X, Source):
        return X
    names, ordered = None, dict(categories or {})
    if _is_a(X, "anndata", "AnnData", "Raw"):
        X, names = X.X, list(X.var_names)
        if X is None:
            raise ValueError("The AnnData has no X. Pass one of its layers.")
    if frames.is_frame(X):
        names = list(X.columns)
        X, ordered = frames.to_matrix(X, categories)
    X = load_columns(X, slice(None)) if is_stored_by_column(X) else _unwrapped(X)
    if not (_is_lazy(X) or sparse.issparse(X) or isinstance(X, np.ma.MaskedArray)):
        X = np.asarray(X)
    if X.dtype.kind == "c":
        raise ValueError("Complex data not supported: X must be real.")
    if len(X.shape) != 2 or 0 in X.shape:
        # scikit-learn's wording for these is what its users know.
        check_array(np.broadcast_to(0.0, X.shape))
    return Source(X, names, ordered)


def companion(array: Any, name: str, shape: tuple[int, int]) -> Any:
    """Weights or offsets, with two dimensions that broadcast to ``shape``."""
    if array is None:
        return None
    if frames.is_frame(array) or frames.is_series(array):
        array = frames.to_matrix(array if frames.is_frame(array) else array.to_frame(), {})[0]
    array = _unwrapped(array)
    if not (_is_lazy(array) or sparse.issparse(array)):
        array = np.asanyarray(array)
    given = tuple(array.shape)
    if given == shape[:1]:
        return (array[:] if is_stored(array) else array).reshape(-1, 1)
    if given not in (shape, (shape[0], 1), (1, shape[1])):
        n, p = shape
        raise ValueError(
            f"{name} must have shape ({n}, {p}), ({n}, 1), (1, {p}), or ({n},) for one a row, "
            f"not {given}."
        )
    return array


def _block(
    threads: int, first_row: int, X: Any, weights: Any, offset: Any, covariates: Floats | None
) -> Block:
    values = Matrix(X, "X")
    per_row = offset is not None and offset.shape == (values.shape[0], 1)
    return Block(
        values,
        weights=None if weights is None else Matrix(weights, "weights", values.shape),
        offsets=None if offset is None or per_row else Matrix(offset, "offset", values.shape),
        row_offsets=Matrix(offset, "offset").dense(slice(None))[:, 0] if per_row else None,
        covariates=covariates,
        first_row=first_row,
        threads=threads,
    )


def _read(threads: int, n_rows: int, rows: slice, *arrays: Any) -> Block:
    def part(array: Any) -> Any:
        if array is None:
            return None
        return load(array[rows] if array.shape[0] == n_rows else array)

    return _block(threads, rows.start, *map(part, arrays))


def block_length(X: Any) -> int:
    entries = BLOCK_ENTRIES * (8 if hasattr(X, "format") else 1)
    length = max(64, entries // X.shape[1])
    stored = (getattr(X, "chunks", None) or (1,))[0]
    # Whole chunks, so that none is decompressed twice, unless they are far too long.
    return int(length if stored > 8 * length else max(1, length // stored) * stored)


def table(
    X: Any,
    weights: Any,
    offset: Any,
    covariates: Floats | None,
    threads: int,
    dask_threads: int = 1,
) -> Table:
    """``X`` comes from `source`. Dask's tasks run side by side, so they have their own count."""
    n, p = X.shape
    arrays = X, companion(weights, "weights", (n, p)), companion(offset, "offset", (n, p))
    if is_dask(X):
        return DaskTable.of(partial(_block, dask_threads), *arrays, covariates)
    if not any(map(_is_lazy, arrays)):
        return MemoryTable(_block(threads, 0, *arrays, covariates))
    sliceable = [Matrix(a, "X").array if sparse.issparse(a) else a for a in arrays]
    length = block_length(X)
    loaders = [
        partial(_read, threads, n, slice(start, min(start + length, n)), *sliceable, covariates)
        for start in range(0, n, length)
    ]
    return LocalTable(loaders, n, p)
