"""Parameter expansion: refit the mean and covariance of z, and fold them into the coefficients.

Alternating updates crawl along these directions, because moving the loadings and the scores
together changes no prediction.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .parameters import Parameters, Sums
from .schemes import Scheme


class Expansion(NamedTuple):
    parameters: Parameters
    basis: Floats | None  # new z = basis @ (1, covariates, z)
    gain: float


def symmetric_roots(matrix: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(values, 1e-12 * values.max(initial=1e-80)))
    return (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T


def _dropped_correlations(sums: Sums) -> Floats:
    """A diagonal S is not P^-1. Where the bound is stationary, sum_i (m m' + S) has the
    off-diagonal entries of sum_i P_i S_i, and the expansion must leave those alone."""
    loadings = sums.parameters.loadings
    product = loadings.T @ (loadings * sums.curvature[:, -sums.parameters.rank :])
    return np.asarray((product + product.T) / 2 - np.diag(np.diag(product)))


def expand(parameters: Parameters, sums: Sums, scheme: Scheme, precision: Floats) -> Expansion:
    """``precision`` is that of each column's prior on its loadings."""
    fixed, rank, loadings = parameters.n_fixed, parameters.rank, parameters.loadings
    moments = sums.moments
    n = moments[0, 0]
    if rank == 0 or n == 0:
        return Expansion(parameters, None, 0.0)
    if scheme.diagonal and scheme.marginal:
        moments[fixed:, fixed:] -= _dropped_correlations(sums)
    moments /= n
    slopes = np.linalg.lstsq(moments[:fixed, :fixed], moments[:fixed, fixed:], rcond=1e-10)[0]
    root, inverse_root = symmetric_roots(moments[fixed:, fixed:] - moments[fixed:, :fixed] @ slopes)

    # In the eigenbasis of the whitened prior term, each axis has a scale a of its own.
    ridge = loadings.T @ (precision[:, None] * loadings) / n
    k, axes = np.linalg.eigh(root @ ridge @ root)
    k, weight = np.maximum(k, 0), scheme.score_precision
    if scheme.marginal:  # minimises 1 / a^2 + log a^2 + k a^2
        squares = 2 / (1 + np.sqrt(1 + 4 * k))
    elif k[-1] > 0:  # minimises weight / a^2 + k a^2
        squares = np.sqrt(weight / np.maximum(k, 1e-20 * k[-1] + 1e-200))
    else:
        squares = np.ones(rank)
    stretch = root @ (axes * np.sqrt(squares)) @ axes.T
    shrink = (axes / np.sqrt(squares)) @ axes.T @ inverse_root

    before = weight * np.trace(moments[fixed:, fixed:]) + np.trace(ridge)
    after = weight * np.sum(1 / squares) + k @ squares
    entropy = 2 * np.linalg.slogdet(stretch)[1] if scheme.marginal else 0.0
    coefficients = np.hstack([parameters.fixed + loadings @ slopes.T, loadings @ stretch])
    return Expansion(
        replace(parameters, coefficients=coefficients),
        np.hstack([-shrink @ slopes.T, shrink]),
        max(0.0, float(n * (before - after - entropy) / 2)),
    )
