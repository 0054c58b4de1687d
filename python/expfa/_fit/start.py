"""Starting points. Each is finite and small, so that no data can make it fail."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._base.arrays import Floats, Precision
from .._base.native import core
from .._data.block import Block
from .._model.parameters import Parameters, Sums
from .objectives import Bound
from .optimiser import Optimiser
from .problem import Problem, SolverOptions, useful_precisions

# Outliers must not become factors, but clipping hard biases the residuals of rare counts.
USUAL_CLIP = 10.0
# At this a residual says little more than its sign, much as on a transformed table.
HARD_CLIP = 1.0
_OVERSAMPLING = 6
_KRYLOV_STEPS = 3


def with_null_model(problem: Problem, options: SolverOptions) -> tuple[Problem, Parameters]:
    """Roughly the best model without factors, and the problem with the bounds that it sets."""
    null = problem.start
    # Size factors average 1, so they leave each column at its mean.
    if problem.n_fixed > 1 or problem.has_offsets or problem.families.width:
        rough = options.rough(problem.table, tol=1e-2, max_iter=12)
        null = Optimiser(problem.with_rank(0), null).run(Bound(), rough).parameters
    return replace(problem, null_params=null.family_params), null


def residual_product(null: Parameters, basis: Floats, clip: float, block: Block) -> Floats:
    return null.on(block).residual_product(basis, clip)


def _null_sums(null: Parameters, precision: Precision, block: Block) -> Floats:
    return null.on(block).sum_columns(np.empty((block.n_rows, 0), precision))


def _new_directions(block: Floats, basis: Floats, threads: int) -> Floats:
    """An orthonormal basis of what ``block`` adds to ``basis``."""
    size = float(np.vdot(block, block))
    for _ in range(2):
        block = block - core.tall_times(basis, core.tall_cross(basis, block, threads), threads)
        values, vectors = np.linalg.eigh(core.tall_cross(block, block, threads))
        kept = values > 1e-10 * size
        block, size = core.tall_times(block, vectors[:, kept] / np.sqrt(values[kept]), threads), 1
    return block


class Starts:
    """Adds loadings to the model without factors."""

    def __init__(self, problem: Problem, options: SolverOptions, null: Parameters) -> None:
        self._problem, self._null = problem, null
        self._rng, self._threads = options.rng, options.threads
        self._precision = useful_precisions(options.precisions, problem.table)[0]

    @cached_property
    def _units(self) -> Floats:
        """Standardised residuals have covariance I + D V V' D, where D^2 is a row's information."""
        problem, null = self._problem, self._null
        few = problem.table.subsample(max(1, problem.table.n_rows // 512))
        sums = Sums(few.reduce(partial(_null_sums, null, self._precision)), null)
        information = np.abs(sums.curvature[:, 0]) / max(sums.moments[0, 0], 1)
        # A column that says little is shrunk, as a prior would.
        shrinkage = 10 / problem.stats.count.max() / problem.predictor_scales**2
        return ~problem.degenerate * np.sqrt(information) / (information + shrinkage + 1e-300)

    def _loadings(self, standardised: Floats) -> Floats:
        lengths = (
            np.linalg.norm(standardised, axis=1) * self._units / self._problem.predictor_scales
        )
        return standardised * (self._units / np.maximum(lengths / 2, 1))[:, None]

    def spectral(self, clip: float = USUAL_CLIP) -> Parameters:
        """From the leading eigenvectors of the residuals, by block Lanczos."""
        problem, p, rank = self._problem, len(self._problem.families), self._problem.rank
        basis, images = np.empty((p, 0)), np.empty((p, 0))
        block = self._rng.standard_normal((p, min(p, rank + _OVERSAMPLING)))
        for _ in range(_KRYLOV_STEPS):
            block = _new_directions(block, basis, self._threads)
            if block.size == 0:
                break
            product = partial(residual_product, self._null, block.astype(self._precision), clip)
            basis = np.hstack([basis, block])
            block = np.ascontiguousarray(problem.table.reduce(product).T)
            images = np.hstack([images, block])
        # The Ritz vectors, multiplied once more by the matrix and scaled to sqrt(eigenvalue).
        values, vectors = np.linalg.eigh(core.tall_cross(basis, images, self._threads))
        values = np.maximum(values[::-1][:rank], 1e-6 * values[-1] + 1e-300)
        ritz = vectors[:, ::-1][:, :rank] / np.sqrt(values * problem.stats.count.max())
        return self._null.with_loadings(
            self._loadings(core.tall_times(images, ritz, self._threads))
        )

    def random_loadings(self, rank: int) -> Floats:
        draws = self._rng.standard_normal((len(self._problem.families), rank))
        return self._loadings(draws / np.sqrt(rank))

    def random(self) -> Parameters:
        return self._null.with_loadings(self.random_loadings(self._problem.rank))
