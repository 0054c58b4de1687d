"""Smaller tables with exactly the same likelihood."""

from dataclasses import replace

import numpy as np

from .._data.block import Block
from .._data.table import MemoryTable, Table
from .problem import Problem
from .sufficient import summarise

_MOST_GAUSSIAN_COLUMNS = 2000


def _distinct_rows(problem: Problem, block: Block) -> Table:
    """Each response pattern once, with its frequency."""
    lowest = np.where(problem.stats.count > 0, problem.stats.minimum, 0)
    radix = np.cumprod(np.r_[1, problem.stats.spread[:-1] + 2])
    keys = block.native().row_keys(lowest, radix, block.threads)
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    counts = np.bincount(pattern, block.row_frequencies)
    frequencies = np.zeros(block.values.shape[0])
    frequencies[block.rows[first]] = counts
    return MemoryTable(replace(block.take(np.sort(first)), frequencies=frequencies))


def compress(problem: Problem) -> Problem:
    table, stats = problem.table, problem.stats
    n, p = table.n_rows, table.n_columns
    if problem.has_offsets or problem.has_size_factors or problem.has_weights:
        return problem
    sufficient = problem.families.linear.all() and problem.complete
    if sufficient and p <= _MOST_GAUSSIAN_COLUMNS and n > 3 * (p + problem.n_fixed):
        return summarise(problem)
    block = table.whole
    if block is None or problem.n_fixed > 1 or stats.fractions.any():
        return problem
    patterns, keys = np.sum(np.log2(stats.spread + 1)), np.sum(np.log2(stats.spread + 2))
    if patterns <= np.log2(100 * n) and keys <= 52:
        return replace(problem, table=_distinct_rows(problem, block))
    return problem
