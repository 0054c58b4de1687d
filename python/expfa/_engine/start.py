"""Starting points. Each is finite and small, so that no data can make it fail."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.block import Block
from .._typing import Floats, Precision
from .ascent import ascend
from .parameters import Parameters, Sums
from .schemes import Bound
from .task import Task

_CLIP = 3.0
_OVERSAMPLING = 6
import os

_POWER_STEPS = int(os.environ.get("PS", 3))


def null_model(task: Task) -> Parameters:
    """Roughly the best model without factors."""
    if task.n_fixed == 1 and not task.has_offsets and task.families.shape_size == 0:
        return task.start
    rough = replace(task, rank=0).quiet(tol=1e-3, max_iter=12)
    return ascend(rough, Bound(), task.start).parameters


def _residual_product(null: Parameters, basis: Floats, block: Block) -> Floats:
    return null.on(block).residual_product(basis, _CLIP)


def _null_sums(null: Parameters, precision: Precision, block: Block) -> Floats:
    return null.on(block).sum_columns(np.empty((block.n_rows, 0), precision))


def _loadings(task: Task, null: Parameters, standardised: Floats) -> Floats:
    """Standardised residuals have covariance I + D V V' D, where D^2 is a row's information."""
    few = task.table.subsample(max(1, task.table.n_rows // 512))
    sums = Sums(few.reduce(partial(_null_sums, null, task.precisions[0])), null)
    n = max(sums.moments[0, 0], 1)
    information = np.abs(sums.curvature[:, :1]) / n
    # A column that says little is shrunk, as a prior would.
    shrinkage = np.where(task.families.linear, 1e-300, 10 / task.facts.count.max(initial=1))[
        :, None
    ]
    loadings = standardised * np.sqrt(information) / (information + shrinkage)
    lengths = np.where(task.families.linear, 0, np.linalg.norm(loadings, axis=1))
    loadings[task.degenerate] = 0
    return np.asarray(loadings / np.maximum(lengths / 2, 1)[:, None])


def spectral_start(task: Task, null: Parameters) -> Parameters:
    """From the leading eigenvectors of the null model's residuals, by subspace iteration."""
    p, rank = len(task.families), task.rank
    image = task.rng.standard_normal((p, min(p, rank + _OVERSAMPLING)))
    for _ in range(_POWER_STEPS):
        basis = _orthonormal(image)
        product = partial(_residual_product, null, np.ascontiguousarray(basis, task.precisions[0]))
        image = task.table.reduce(product).T
    # Nystrom's approximation: image (basis' image)^-1 image'.
    values, vectors = np.linalg.eigh(basis.T @ image)
    factor = image @ (vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1] + 1e-300)))
    values, vectors = np.linalg.eigh(factor.T @ factor)
    leading = factor @ vectors[:, ::-1][:, :rank] / np.sqrt(task.facts.count.max(initial=1))
    return null.with_loadings(_loadings(task, null, 0.8 * leading))


def _orthonormal(matrix):
    return np.linalg.qr(matrix)[0]


def random_start(task: Task, null: Parameters) -> Parameters:
    draws = task.rng.standard_normal((len(task.families), task.rank))
    return null.with_loadings(_loadings(task, null, draws / np.sqrt(task.rank)))
