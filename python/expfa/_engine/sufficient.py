"""A complete Gaussian table through its means and covariances, which are all that it says."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .._data.block import Block
from .._data.matrix import Matrix
from .._data.table import MemoryTable
from .._typing import Floats
from .objectives import Objective, Trial
from .problem import Task


def _cross_products(centre: Floats | None, block: Block) -> tuple[Floats, Floats]:
    """The sums of the covariates, and the cross products of (covariates, x - centre)."""
    known = 0 if block.covariates is None else block.covariates.shape[1]
    total = np.zeros((known + block.n_columns,) * 2)
    for piece in block.pieces(block.n_columns, 2**22):
        x = piece.values.dense(piece.index)
        x = x if centre is None else x - centre
        x = np.hstack([piece.fixed_terms[:, 1:], x]) if known else x
        total += x.T @ x
    return block.fixed_terms[:, 1:].sum(axis=0), total


def _moments(task: Task) -> tuple[Floats, Floats]:
    """The means and covariances of (covariates, x)."""
    n, mean = task.table.n_rows, task.stats.mean
    # Raw products lose digits only where the mean dwarfs the spread.
    centre = mean if np.any(np.abs(mean) > task.stats.spread) else None
    sums, covariance = task.table.reduce(partial(_cross_products, centre))
    left = np.r_[sums / n, mean if centre is None else np.zeros_like(mean)]
    covariance /= n
    covariance -= np.outer(left, left)
    return np.r_[sums / n, mean], covariance


def summarise(task: Task) -> Task:
    """The task on a few weighted rows with the data's means and covariances."""
    (means, covariance), known = _moments(task), task.n_fixed - 1
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[known:][task.stats.spread == 0] = 0
    inverse = 1 / np.where(scale > 0, scale, np.inf)
    covariance *= np.outer(inverse, inverse)
    factor, order, rank, _ = lapack.dpstrf(covariance.T, lower=True, overwrite_a=True)
    size = max(rank, 1) + 1
    rows = np.zeros((size, len(scale)))
    rows[:rank] = np.triu(factor.T[:rank])[:, np.argsort(order)]

    # The reflection that takes the last axis to the constant vector centres the rows.
    rows[-1] = rows.sum(axis=0) / np.sqrt(size)
    rows[:-1] -= rows[-1] / (np.sqrt(size) - 1)
    rows *= np.sqrt(size) * scale
    rows += means
    block = Block(
        Matrix(rows[:, known:], "X"),
        covariates=np.ascontiguousarray(rows[:, :known]),
        frequencies=np.full(size, task.table.n_rows / size),
        complete=True,
        threads=task.threads,
    )
    return replace(task, table=MemoryTable(block), precisions=(np.float64,), summarised=True)


@dataclass(frozen=True)
class ClosedForm(Objective):
    """The likelihood of a summary. Its rows share one posterior covariance, so that an entry costs
    O(q) and not O(q^2)."""

    def sweep(
        self, request: Trial, block: Block, start: Floats | None
    ) -> tuple[Floats, tuple[Floats, float]]:
        parameters, frequencies = request.parameters, block.row_frequencies
        V, fixed, n = parameters.loadings, parameters.n_fixed, frequencies.sum()
        w, x = np.exp(-parameters.shapes[:, 0]), block.values.dense(block.index)
        weighted, terms = w[:, None] * V, block.fixed_terms
        S = np.linalg.inv(np.eye(parameters.rank) + V.T @ weighted)
        means = (x @ weighted - terms @ (parameters.fixed.T @ weighted)) @ S
        terms = np.hstack([terms, means])
        residuals = terms @ -parameters.coefficients.T
        residuals += x

        counted = frequencies * terms.T
        moments, gradient, spread = counted @ terms, counted @ residuals, n * S @ V.T
        moments[fixed:, fixed:] += n * S
        gradient[fixed:] -= spread
        squares = frequencies @ np.square(residuals, out=residuals)
        halves = w * (squares + np.sum(spread * V.T, axis=0)) / 2
        values = n * np.log(w) / 2 - halves
        curvature = np.outer(moments[np.tril_indices_from(moments)], w)
        statistics = halves - n / 2, np.full(len(w), n / 2), halves
        sums = np.concatenate([values, gradient * w, curvature, *statistics, moments], axis=None)
        entropy = n * (np.linalg.slogdet(S)[1] + parameters.rank)
        return means, (sums, values.sum() - (np.trace(moments[fixed:, fixed:]) - entropy) / 2)
