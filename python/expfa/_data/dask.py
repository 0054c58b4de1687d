"""Blocks that live wherever Dask's active scheduler puts them."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import itemgetter
from typing import Any

import numpy as np

from .._extras import require
from .._typing import Floats
from .block import Block
from .table import States, Table, Total, add

_FAN_IN = 8


def _add_all(*totals: Any) -> Any:
    return reduce(add, totals)


def _call(task: Callable[..., Any], *arguments: Any) -> Any:
    return task(*arguments)


def _rows_of(task: Callable[[Block], Floats], width: int, dtype: Any, block: Block) -> Floats:
    return np.asarray(task(block), dtype).reshape(block.n_rows, width)


def is_dask(array: Any) -> bool:
    return hasattr(array, "__dask_graph__")


class DaskTable(Table):
    def __init__(self, blocks: Sequence[Any], lengths: Sequence[int], n_columns: int) -> None:
        super().__init__(sum(lengths), n_columns)
        self._blocks, self._lengths = blocks, lengths
        self._dask = require("dask", "dask")

    @classmethod
    def of(cls, make_block: Callable[..., Block], X: Any, *companions: Any) -> "DaskTable":
        """``make_block(first_row, X, *companions)`` for each row chunk of X."""
        dask, arrays = require("dask", "dask"), require("dask.array", "dask")
        lengths = X.chunks[0]

        def chunks(array: Any) -> Sequence[Any]:
            if array is None or array.shape[0] != X.shape[0]:
                return [array] * len(lengths)
            array = (
                array if is_dask(array) else arrays.from_array(array, -1, name=False, asarray=False)
            )
            return list(array.rechunk((lengths, -1)).to_delayed()[:, 0])

        starts = np.cumsum([0, *lengths[:-1]]).tolist()
        parts = zip(starts, *map(chunks, (X, *companions)), strict=True)
        return cls([dask.delayed(make_block)(*part) for part in parts], lengths, X.shape[1])

    def _apply(self, task: Callable[..., Any], states: States | None) -> list[Any]:
        # One node holds the task and its parameters, so that they travel once to each worker.
        shared = self._dask.delayed([task], traverse=False)[0]
        pairs = zip(self._blocks, states or [None] * len(self._blocks), strict=True)
        return [self._dask.delayed(_call)(shared, block, state) for block, state in pairs]

    def sweep(
        self, task: Callable[[Block, Any], tuple[Any, Total]], states: States | None
    ) -> tuple[States, Total]:
        delayed = self._dask.delayed
        results = self._apply(task, states)
        totals = [delayed(itemgetter(1))(result) for result in results]
        while len(totals) > 1:
            starts = range(0, len(totals), _FAN_IN)
            totals = [delayed(_add_all)(*totals[k : k + _FAN_IN]) for k in starts]
        # The scheduler keeps each state's lineage, and replays it if a worker is lost.
        *kept, total = self._dask.persist(
            *(delayed(itemgetter(0))(result) for result in results), totals[0]
        )
        return kept, total.compute()

    def map(self, change: Callable[[Block, Any], Block], states: States | None = None) -> Table:
        return DaskTable(self._apply(change, states), self._lengths, self.n_columns)

    def collect(self, task: Callable[[Block], Floats], width: int, dtype: Any = np.float64) -> Any:
        arrays = require("dask.array", "dask")
        parts = self._apply(lambda block, _: _rows_of(task, width, dtype, block), None)
        return arrays.concatenate(
            [
                arrays.from_delayed(part, (length, width), dtype)
                for part, length in zip(parts, self._lengths, strict=True)
            ]
        )
