"""The spectrum of the saturated linear predictor.

The link of the data itself, such as log(x + 1/2), has a mean that is curved in eta, and the
curvature passes for a further factor. So the predictor is saturated by one step from a fit:

    y_ij = v_j . z_i + r_ij / k_j,

with r the Pearson residual, and k_j the column's mean slope of mu in eta, in standard deviations.
It is linear in the factors, its noise is even down a column, and for a Gaussian it is the data.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from .._data.block import Block
from .._data.table import Table
from .._engine import posterior
from .._engine.parameters import Parameters
from .._native import core
from .._typing import Floats

_STEP = 1e-4
_SLAB_VALUES = 2**22


class _Parts(NamedTuple):
    """All are 0 at a missing entry."""

    signal: Floats
    residuals: Floats
    slopes: Floats
    seen: Floats


def _parts(parameters: Parameters, piece: Block) -> _Parts:
    families, params = parameters.families, parameters.family_params
    values, weights, _ = piece.entries()
    scores = posterior.modes(parameters, piece)[:, : parameters.rank]
    eta = parameters.on(piece).entries(scores, core.Quantity.predictor)
    mean, inverse_sd = families.mean(eta, params), np.sqrt(weights / families.variance(eta, params))
    slopes = np.where(families.linear, 1, (families.mean(eta + _STEP, params) - mean) / _STEP)
    seen = weights > 0
    residuals = np.where(seen, (values - mean) * inverse_sd, 0)
    return _Parts(seen * (scores @ parameters.loadings.T), residuals, slopes * inverse_sd, seen)


def _slope_sums(parameters: Parameters, block: Block) -> Floats:
    total = np.zeros((2, block.n_columns))
    for piece in block.pieces(block.n_columns + parameters.state_size()):
        parts = _parts(parameters, piece)
        total += piece.row_frequencies @ parts.slopes, piece.row_frequencies @ parts.seen
    return total


class _Predictor(NamedTuple):
    """k_j y_ij, whose noise has variance 1."""

    parameters: Parameters
    slopes: Floats
    clip: Floats

    def _of(self, piece: Block) -> Floats:
        parts = _parts(self.parameters, piece)
        residuals = np.clip(parts.residuals, -self.clip, self.clip)
        return self.slopes * parts.signal + residuals

    def _pieces(self, block: Block) -> Iterator[Block]:
        return block.pieces(block.n_columns + self.parameters.state_size())

    def moments(self, block: Block) -> tuple[Floats, Floats]:
        """The sums of y and of y y', the latter as an upper triangle."""
        sums, products = np.zeros(block.n_columns), np.zeros((block.n_columns,) * 2, order="F")
        for piece in self._pieces(block):
            y = self._of(piece)
            sums += piece.row_frequencies @ y
            y *= np.sqrt(piece.row_frequencies)[:, None]
            products = blas.dsyrk(1.0, y.T, 1.0, products, overwrite_c=True)
        return sums, products

    def slab(self, columns: slice, block: Block) -> list[Floats]:
        return [self._of(piece)[:, columns].copy() for piece in self._pieces(block)]

    def scales(self, variances: Floats, columns: slice) -> Floats:
        """To unit variance, or 0 for a constant column. What clipping shrank stays small."""
        least = np.where(self.parameters.families.linear[columns], 0, 1)
        return 1 / np.sqrt(np.where(variances > 1e-9, variances.clip(least), np.inf))


def _between_columns(y: _Predictor, table: Table, frequencies: Floats) -> tuple[Floats, int]:
    sums, products = table.reduce(y.moments)
    products = blas.dsyr(-1 / frequencies.sum(), sums, a=products, overwrite_a=True)
    scales = y.scales(np.diag(products) / frequencies.sum(), slice(None))
    products *= scales
    products *= scales[:, None]
    return products, int(np.count_nonzero(scales))


def _between_rows(y: _Predictor, table: Table, frequencies: Floats) -> tuple[Floats, int]:
    """It has the same positive eigenvalues, and is smaller for a wide table."""
    n = table.n_rows
    products, varying, width = np.zeros((n, n), order="F"), 0, max(n, _SLAB_VALUES // n)
    for start in range(0, table.n_columns, width):
        columns = slice(start, start + width)
        slab = np.vstack(table.reduce(partial(y.slab, columns)))
        slab -= np.average(slab, axis=0, weights=frequencies)
        slab *= np.sqrt(frequencies)[:, None]
        scales = y.scales(np.sum(slab**2, axis=0) / frequencies.sum(), columns)
        slab *= scales
        products = blas.dsyrk(1.0, slab.T, 1.0, products, trans=True, overwrite_c=True)
        varying += int(np.count_nonzero(scales))
    return products, varying


def correlation_spectrum(parameters: Parameters, table: Table, frequencies: Floats) -> Floats:
    """The descending eigenvalues of y's correlations, one for each column that varies."""
    n, p = frequencies.sum(), table.n_columns
    slopes, counts = table.reduce(partial(_slope_sums, parameters))
    # One count in an almost empty column must not make an eigenvalue of its own.
    clip = np.where(parameters.families.linear, np.inf, max(5, np.sqrt(n / 30)))
    y = _Predictor(parameters, slopes / np.where(counts > 0, counts, 1), clip)
    products, varying = (_between_columns if p <= table.n_rows else _between_rows)(
        y, table, frequencies
    )
    values = linalg.eigvalsh(products, lower=False, overwrite_a=True, check_finite=False)[::-1] / n
    return np.pad(np.maximum(values, 0), (0, p - len(values)))[:varying]
