"""Smaller tables with exactly the same likelihood."""

from dataclasses import replace

import numpy as np

from .._data.block import Block
from .._data.table import MemoryTable, Table
from .problem import Task
from .sufficient import summarise

_MOST_GAUSSIAN_COLUMNS = 2000


def _distinct_rows(task: Task, block: Block) -> Table:
    """Each response pattern once, with its frequency."""
    lowest = np.where(task.stats.count > 0, task.stats.minimum, 0)
    radix = np.cumprod(np.r_[1, task.stats.spread[:-1] + 2])
    keys = [
        np.nan_to_num(piece.values.dense(piece.index) - lowest + 1) @ radix
        for piece in block.pieces(block.n_columns)
    ]
    _, first, counts = np.unique(np.concatenate(keys), return_index=True, return_counts=True)
    frequencies = np.zeros(block.values.shape[0])
    frequencies[block.rows[first]] = counts
    return MemoryTable(replace(block.take(np.sort(first)), frequencies=frequencies))


def compress(task: Task) -> Task:
    table, stats = task.table, task.stats
    n, p = table.n_rows, table.n_columns
    if task.has_offsets or task.has_size_factors or task.has_weights:
        return task
    sufficient = task.families.linear.all() and np.all(stats.count == n)
    if sufficient and p <= _MOST_GAUSSIAN_COLUMNS and n > 3 * (p + task.n_fixed):
        return summarise(task)
    block = table.whole
    if block is None or task.n_fixed > 1 or stats.fractions.any():
        return task
    patterns, keys = np.sum(np.log2(stats.spread + 1)), np.sum(np.log2(stats.spread + 2))
    if patterns <= np.log2(100 * n) and keys <= 52:
        return replace(task, table=_distinct_rows(task, block))
    return task
