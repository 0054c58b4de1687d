"""Starting points. Each is finite and small, so that no data can make it fail."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.block import Block
from .._typing import Floats, Precision
from .objectives import Bound
from .optimiser import Optimiser
from .parameters import Parameters, Sums
from .problem import Problem, SolverOptions, worthwhile

# Outliers must not become factors, but clipping hard biases the residuals of rare counts.
_CLIP = 10.0
_OVERSAMPLING = 6
_KRYLOV_STEPS = 3


def null_model(problem: Problem, options: SolverOptions) -> Parameters:
    """Roughly the best model without factors."""
    # Size factors average 1, so they leave each column at its mean.
    if problem.n_fixed == 1 and not problem.has_offsets and problem.families.width == 0:
        return problem.start
    rough = options.rough(problem.table, tol=1e-2, max_iter=12)
    return Optimiser(replace(problem, rank=0), problem.start).run(Bound(), rough).parameters


def _residual_product(null: Parameters, basis: Floats, block: Block) -> Floats:
    return null.on(block).residual_product(basis, _CLIP)


def _null_sums(null: Parameters, precision: Precision, block: Block) -> Floats:
    return null.on(block).sum_columns(np.empty((block.n_rows, 0), precision))


def _loadings(
    problem: Problem, precision: Precision, null: Parameters, standardised: Floats
) -> Floats:
    """Standardised residuals have covariance I + D V V' D, where D^2 is a row's information."""
    few = problem.table.subsample(max(1, problem.table.n_rows // 512))
    sums = Sums(few.reduce(partial(_null_sums, null, precision)), null)
    n = max(sums.moments[0, 0], 1)
    information = np.abs(sums.curvature[:, :1]) / n
    # A column that says little is shrunk, as a prior would.
    shrinkage = 10 / problem.stats.count.max() / problem.predictor_scales[:, None] ** 2
    loadings = standardised * np.sqrt(information) / (information + shrinkage + 1e-300)
    loadings[problem.degenerate] = 0
    lengths = np.linalg.norm(loadings, axis=1) / problem.predictor_scales
    return loadings / np.maximum(lengths / 2, 1)[:, None]


def _new_directions(block: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what ``block`` adds to ``basis``."""
    size = float(np.vdot(block, block))
    for _ in range(2):
        block = block - basis @ (basis.T @ block)
        values, vectors = np.linalg.eigh(block.T @ block)
        kept = values > 1e-10 * size
        block, size = block @ (vectors[:, kept] / np.sqrt(values[kept])), 1
    return block


def spectral_start(problem: Problem, options: SolverOptions, null: Parameters) -> Parameters:
    """From the leading eigenvectors of the null model's residuals, by block Lanczos."""
    p, rank = len(problem.families), problem.rank
    precision = worthwhile(options.precisions, problem.table)[0]
    basis, images = np.empty((p, 0)), np.empty((p, 0))
    block = options.rng.standard_normal((p, min(p, rank + _OVERSAMPLING)))
    for _ in range(_KRYLOV_STEPS):
        block = _new_directions(block, basis)
        if block.size == 0:
            break
        product = partial(_residual_product, null, np.ascontiguousarray(block, precision))
        basis, block = np.hstack([basis, block]), problem.table.reduce(product).T
        images = np.hstack([images, block])
    # The Ritz vectors, multiplied once more by the matrix and scaled to sqrt(eigenvalue).
    values, vectors = np.linalg.eigh(basis.T @ images)
    values = np.maximum(values[::-1][:rank], 1e-6 * values[-1] + 1e-300)
    leading = images @ (vectors[:, ::-1][:, :rank] / np.sqrt(values * problem.stats.count.max()))
    return null.with_loadings(_loadings(problem, precision, null, leading))


def random_start(problem: Problem, options: SolverOptions, null: Parameters) -> Parameters:
    precision = worthwhile(options.precisions, problem.table)[0]
    draws = options.rng.standard_normal((len(problem.families), problem.rank))
    return null.with_loadings(_loadings(problem, precision, null, draws / np.sqrt(problem.rank)))
