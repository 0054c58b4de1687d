"""What methods that return a value for each entry share."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Floats, Indices, Mask
from ..._base.checks import check_size
from ..._base.threads import serial_blas
from ..._data.block import Block
from ..._data.dask import is_dask
from ..._data.table import Table


class Filled(NamedTuple):
    """Predictions for some entries of a block."""

    rows: Indices
    columns: Indices
    values: Floats


# Enough to keep all threads busy, in 16 MB.
_PIECE_VALUES = 2**21


def by_pieces(task: Callable[[Block], Floats], width: int, dtype: Any, block: Block) -> Floats:
    """The result of ``task`` for the whole block, a piece at a time.

    It may hold ``width`` numbers a row, and gives one an entry.
    """
    pieces = list(block.pieces(width, _PIECE_VALUES))
    if len(pieces) == 1:
        return np.asarray(task(block), dtype)
    result = np.empty((block.n_rows, block.n_columns), dtype)
    start = 0
    for piece in pieces:
        result[start : start + piece.n_rows] = task(piece)
        start += piece.n_rows
    return result


def gappy_pieces(block: Block, width: int) -> Iterator[tuple[Indices, Block, Mask]]:
    """The rows that have a missing entry, a few at a time: their positions, them, and which."""
    done = 0
    for piece in () if block.complete else block.pieces(width, _PIECE_VALUES):
        missing = np.isnan(piece.entries().values)
        gappy = np.flatnonzero(missing.any(axis=1))
        if len(gappy):
            yield done + gappy, piece.take(gappy), missing[gappy]
        done += piece.n_rows


def check_result_fits(array: Any) -> None:
    """Refuses a result too large for memory, before any pass. That of a Dask array is lazy."""
    if not is_dask(array):
        check_size("The result", array.shape, "Ask for fewer rows at a time.")


def collect_entries(table: Table, task: Callable[[Block], Floats], width: int, dtype: Any) -> Any:
    with serial_blas():
        return table.collect(partial(by_pieces, task, width, dtype), table.n_columns, dtype)
