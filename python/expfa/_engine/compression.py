"""Smaller tables with exactly the same likelihood."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .._data.block import Block
from .._data.matrix import Matrix
from .._data.table import MemoryTable, Table
from .._typing import Floats
from .task import Task

_MOST_GAUSSIAN_COLUMNS = 2000


def _cross_products(centre: Floats | None, block: Block) -> Floats:
    """Of (1, covariates, x - centre)."""
    fixed = block.take(slice(0)).fixed_terms.shape[1]
    total = np.zeros((fixed + block.n_columns,) * 2)
    for piece in block.pieces(block.n_columns, 2**21):
        terms, x = piece.fixed_terms, piece.values.dense(piece.index)
        x = x if centre is None else x - centre
        total[:fixed, :fixed] += terms.T @ terms
        total[:fixed, fixed:] += terms.T @ x
        total[fixed:, fixed:] += x.T @ x
    total[fixed:, :fixed] = total[:fixed, fixed:].T
    return total


def _gaussian_stand_ins(task: Task) -> Table:
    """A few weighted rows with the data's means and covariances, which are sufficient."""
    mean = task.facts.mean
    # Raw products lose digits only where the mean dwarfs the spread.
    centre = mean if np.any(np.abs(mean) > task.facts.spread) else None
    moments = task.table.reduce(partial(_cross_products, centre))
    n = moments[0, 0]
    means = moments[0, 1:] / n
    covariance = moments[1:, 1:] / n - np.outer(means, means)
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[task.n_fixed - 1 :][task.facts.spread == 0] = 0
    inverse = 1 / np.where(scale > 0, scale, np.inf)
    factor, order, rank, _ = lapack.dpstrf(covariance * inverse * inverse[:, None])
    root = np.zeros((max(rank, 1), len(means)))
    root[:rank, order - 1] = np.triu(factor[:rank]) * scale[order - 1]

    # The reflection that takes the last axis to the constant vector centres the rows.
    size = len(root) + 1
    total = root.sum(axis=0) / np.sqrt(size)
    rows = np.sqrt(size) * np.vstack([root - total / (np.sqrt(size) - 1), total]) + means
    covariates, values = np.split(rows, [task.n_fixed - 1], axis=1)
    block = Block(
        Matrix(values if centre is None else values + centre, "X"),
        covariates=np.ascontiguousarray(covariates),
        frequencies=np.full(size, n / size),
        complete=True,
        threads=task.threads,
    )
    return MemoryTable(block)


def _distinct_rows(task: Task, block: Block) -> Table:
    """Each response pattern once, with its frequency."""
    lowest = np.where(task.facts.count > 0, task.facts.minimum, 0)
    radix = np.cumprod(np.r_[1, task.facts.spread[:-1] + 2])
    keys = [
        np.nan_to_num(piece.values.dense(piece.index) - lowest + 1) @ radix
        for piece in block.pieces(block.n_columns)
    ]
    _, first, counts = np.unique(np.concatenate(keys), return_index=True, return_counts=True)
    frequencies = np.zeros(block.values.shape[0])
    frequencies[block.rows[first]] = counts
    return MemoryTable(replace(block.take(np.sort(first)), frequencies=frequencies))


def compress(task: Task) -> Task:
    table, facts = task.table, task.facts
    n, p = table.n_rows, table.n_columns
    if task.has_offsets or task.has_weights:
        return task
    sufficient = task.families.linear.all() and np.all(facts.count == n)
    if sufficient and p <= _MOST_GAUSSIAN_COLUMNS and n > 3 * (p + task.n_fixed):
        return replace(task, table=_gaussian_stand_ins(task))
    block = table.whole
    if block is None or task.n_fixed > 1 or facts.fractions.any():
        return task
    patterns, keys = np.sum(np.log2(facts.spread + 1)), np.sum(np.log2(facts.spread + 2))
    if patterns <= np.log2(100 * n) and keys <= 52:
        return replace(task, table=_distinct_rows(task, block))
    return task
