"""Starting points. Each is finite and small, so that no data can make it fail."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.block import Block
from .._typing import Floats, Precision
from .ascent import ascend
from .objectives import Bound
from .parameters import Parameters, Sums
from .problem import Task
from .steps import lengths_of

# Outliers must not become factors, but clipping hard biases the residuals of rare counts.
_CLIP = 10.0
_OVERSAMPLING = 6
_KRYLOV_STEPS = 3


def null_model(task: Task) -> Parameters:
    """Roughly the best model without factors."""
    # Size factors average 1, so they leave each column at its mean.
    if task.n_fixed == 1 and not task.has_offsets and task.families.shape_size == 0:
        return task.start
    rough = replace(task, rank=0).quiet(tol=1e-2, max_iter=12)
    return ascend(rough, Bound(), task.start).parameters


def _residual_product(null: Parameters, basis: Floats, block: Block) -> Floats:
    return null.on(block).residual_product(basis, _CLIP)


def _null_sums(null: Parameters, precision: Precision, block: Block) -> Floats:
    return null.on(block).sum_columns(np.empty((block.n_rows, 0), precision))


def _loadings(task: Task, null: Parameters, standardised: Floats) -> Floats:
    """Standardised residuals have covariance I + D V V' D, where D^2 is a row's information."""
    few = task.table.subsample(max(1, task.table.n_rows // 512))
    sums = Sums(few.reduce(partial(_null_sums, null, task.first_precision)), null)
    n = max(sums.moments[0, 0], 1)
    information = np.abs(sums.curvature[:, :1]) / n
    # A column that says little is shrunk, as a prior would.
    shrinkage = 10 / task.stats.count.max() / task.predictor_scales[:, None] ** 2
    loadings = standardised * np.sqrt(information) / (information + shrinkage + 1e-300)
    loadings[task.degenerate] = 0
    return loadings / np.maximum(lengths_of(task, loadings) / 2, 1)[:, None]


def _new_directions(block: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what ``block`` adds to ``basis``."""
    size = float(np.vdot(block, block))
    for _ in range(2):
        block = block - basis @ (basis.T @ block)
        values, vectors = np.linalg.eigh(block.T @ block)
        kept = values > 1e-10 * size
        block, size = block @ (vectors[:, kept] / np.sqrt(values[kept])), 1
    return block


def spectral_start(task: Task, null: Parameters) -> Parameters:
    """From the leading eigenvectors of the null model's residuals, by block Lanczos."""
    p, rank = len(task.families), task.rank
    basis, images = np.empty((p, 0)), np.empty((p, 0))
    block = task.rng.standard_normal((p, min(p, rank + _OVERSAMPLING)))
    for _ in range(_KRYLOV_STEPS):
        block = _new_directions(block, basis)
        if block.size == 0:
            break
        product = partial(
            _residual_product, null, np.ascontiguousarray(block, task.first_precision)
        )
        basis, block = np.hstack([basis, block]), task.table.reduce(product).T
        images = np.hstack([images, block])
    # The Ritz vectors, multiplied once more by the matrix and scaled to sqrt(eigenvalue).
    values, vectors = np.linalg.eigh(basis.T @ images)
    values = np.maximum(values[::-1][:rank], 1e-6 * values[-1] + 1e-300)
    leading = images @ (vectors[:, ::-1][:, :rank] / np.sqrt(values * task.stats.count.max()))
    return null.with_loadings(_loadings(task, null, leading))


def random_start(task: Task, null: Parameters) -> Parameters:
    draws = task.rng.standard_normal((len(task.families), task.rank))
    return null.with_loadings(_loadings(task, null, draws / np.sqrt(task.rank)))
