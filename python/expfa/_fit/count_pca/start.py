"""The start: a rough PCA of log(1 + normalised counts), with the covariates regressed out."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Precision
from ..._data.block import Block
from ..._data.table import States, Table
from .products import Recoding, times, transposed_times
from .squares import cross_products

# Subspace iteration. More of either changed the purity of real embeddings by under 0.001.
_ITERATIONS = 3
_SPARE_AXES = 5
# A product costs the same up to the next multiple of this width, of which the intercept takes one.
_STRIDE = 16


class SpectralStart(NamedTuple):
    axes: Floats
    shift: Floats  # the scores' regression on the intercept and covariates
    lengths: Floats  # each component's standard deviation
    depth: float

    def scores(self, block: Block, totals: Floats) -> Floats:
        """Each with a variance near 1."""
        scores = times(block, self.axes, _logarithms(self.depth, totals))
        return scores - block.fixed_terms.astype(scores.dtype) @ self.shift


def _logarithms(depth: float, totals: Floats) -> Recoding:
    return Recoding(row_scales=depth / np.where(totals > 0, totals, 1))


def _products(
    axes: Floats, depth: float, block: Block, totals: Floats
) -> tuple[None, tuple[Floats, Floats]]:
    """The products Y'M and M'M, for the logarithms Y, and M the fixed terms beside Y axes."""
    logarithms = _logarithms(depth, totals)
    both = np.hstack([block.fixed_terms, times(block, axes, logarithms)], dtype=axes.dtype)
    precise = both.astype(np.float64)
    return None, (transposed_times(block, both, logarithms), precise.T @ precise)


def _principal(gram: Floats) -> tuple[Floats, Floats]:
    """Eigenvectors, largest first, and the eigenvalues' roots: infinite for mere rounding."""
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    real = values > max(1e-6 * values[-1], 1e-20)
    return vectors[:, ::-1], np.sqrt(np.where(real, values, np.inf))[::-1]


def log_pca(
    table: Table,
    sizes: States,
    depth: float,
    p: int,
    rank: int,
    dtype: Precision,
    rng: np.random.Generator,
) -> SpectralStart:
    """The start for ``p`` columns. Each row's counts are scaled by ``depth`` over its size."""
    n = table.n_rows
    width = min((rank + _SPARE_AXES) // _STRIDE * _STRIDE + _STRIDE - 1, p)
    axes = (rng.random((p, width), np.float32) - 0.5).astype(dtype, copy=False)
    for _ in range(_ITERATIONS):
        products, gram = table.sweep(partial(_products, axes, depth), sizes)[1]
        # The fixed terms are orthogonal, each with a sum of squares of n.
        fixed = len(gram) - width
        slopes = gram[:fixed, fixed:] / n
        vectors, lengths = _principal(gram[fixed:, fixed:] - n * slopes.T @ slopes)
        # Y' times an orthonormal basis of the residual scores, and its left singular vectors.
        image = products @ (np.vstack([-slopes, np.eye(width)]) @ vectors / lengths).astype(dtype)
        vectors, lengths = _principal(cross_products(image))
        axes = image @ (vectors / lengths).astype(dtype)
    deviations = lengths[:rank] / np.sqrt(n)
    axes = axes[:, :rank] / deviations.astype(dtype)
    shift = products[:, :fixed].T @ axes / dtype(n)
    return SpectralStart(axes, shift, np.where(np.isfinite(deviations), deviations, 0), depth)
