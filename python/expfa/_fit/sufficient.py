"""A complete Gaussian table through its means and covariances, which are all that it says."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .._base.arrays import Floats
from .._data.block import Block
from .._data.matrix import Matrix
from .._data.table import MemoryTable
from .problem import Problem


def _cross_products(centre: Floats, block: Block) -> Floats:
    return np.tril(block.native().cross_products(centre, block.threads))


def _moments(problem: Problem) -> tuple[float, Floats, Floats]:
    """The number of rows, and the means and covariances (a lower triangle) of (x, covariates)."""
    centre, size = problem.stats.mean, len(problem.families) + problem.n_fixed - 1
    products = problem.table.reduce(partial(_cross_products, centre))
    n = products[size, size]
    means = products[size, :size] / n
    covariance = products[:size, :size] / n - np.outer(means, means)
    means[: len(centre)] += centre
    return n, means, covariance


def summarise(problem: Problem) -> Problem:
    """The problem on a few weighted rows with the data's means and covariances."""
    (n, means, covariance), p = _moments(problem), len(problem.families)
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[:p][problem.stats.spread == 0] = 0
    inverse = 1 / np.where(scale > 0, scale, np.inf)
    covariance *= np.outer(inverse, inverse)
    np.fill_diagonal(covariance, scale > 0)  # or rounding would choose the first pivot
    factor, order, rank, _ = lapack.dpstrf(covariance.T, lower=False, overwrite_a=True)
    size = max(rank, 1) + 1
    rows = np.zeros((size, len(scale)))
    rows[:rank] = np.triu(factor[:rank])[:, np.argsort(order)]

    # The reflection that takes the last axis to the constant vector centres the rows.
    rows[-1] = rows.sum(axis=0) / np.sqrt(size)
    rows[:-1] -= rows[-1] / (np.sqrt(size) - 1)
    rows *= np.sqrt(size) * scale
    rows += means
    block = Block(
        Matrix(rows[:, :p], "X"),
        covariates=np.ascontiguousarray(rows[:, p:]),
        frequencies=np.full(size, n / size),
        complete=True,
    )
    return replace(problem, table=MemoryTable(block), summarised=True)
