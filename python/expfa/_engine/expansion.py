"""Parameter expansion: refit the mean and covariance of z, and fold them into the coefficients.

Alternating updates crawl along these directions, because V <- V T with z <- T^-1 z changes no
prediction.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .objectives import Objective
from .parameters import Parameters, Sums

# Keeps a rotation between two equally certain factors, which changes nothing, from being taken.
_ROTATION_DAMPING = 0.03


class Expansion(NamedTuple):
    parameters: Parameters
    basis: Floats | None  # new z = basis @ (1, covariates, z)
    gain: float


def symmetric_roots(matrix: Floats) -> tuple[Floats, Floats]:
    """The square root and its inverse, with eigenvalues near 0 raised."""
    values, vectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(values, 1e-12 * values.max(initial=1e-80)))
    return (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T


def _best_stretch(covariance: Floats, ridge: Floats, scheme: Objective) -> tuple[Floats, float]:
    """T, and its gain a row. Each eigenvector of the whitened ridge has a scale a of its own."""
    root, _ = symmetric_roots(covariance)
    k, axes = np.linalg.eigh(root @ ridge @ root)
    k, weight = np.maximum(k, 0), scheme.score_precision
    if scheme.marginal:  # minimises 1 / a^2 + log a^2 + k a^2
        squares = 2 / (1 + np.sqrt(1 + 4 * k))
    elif k[-1] > 0:  # minimises weight / a^2 + k a^2
        squares = np.sqrt(weight / np.maximum(k, 1e-12 * k[-1]))
    else:
        squares = np.ones(len(k))
    stretch = root @ (axes * np.sqrt(squares)) @ axes.T
    before = weight * np.trace(covariance) + np.trace(ridge)
    after = weight * np.sum(1 / squares) + k @ squares
    entropy = 2 * np.linalg.slogdet(stretch)[1] if scheme.marginal else 0.0
    return stretch, float(before - after - entropy) / 2


def _diagonal_stretch(covariance: Floats, ridge: Floats, sums: Sums) -> tuple[Floats, float]:
    """Diagonal posteriors follow only a diagonal T. Off the diagonal, T takes a Newton step on the
    bound, in which (T_ab, T_ba) is nearly independent of every other pair."""
    loadings, n = sums.parameters.loadings, sums.moments[0, 0]
    variance, k = np.diag(covariance), np.diag(ridge)
    squares = 2 * variance / (1 + np.sqrt(1 + 4 * k * variance))
    gain = np.sum(variance + k - variance / squares - k * squares - np.log(squares)) / 2

    # The rows' mean of P - I on the diagonal, and of (P - I) S.
    information = np.abs(sums.curvature[:, 0]) @ loadings**2 / n
    coupling = loadings.T @ (loadings * sums.curvature[:, -len(k) :]) / n
    gradient = covariance - ridge - coupling
    np.fill_diagonal(gradient, 0)
    spread = 1 / (1 + information)
    means = np.maximum(variance - spread, 0)
    own = means + spread * information[:, None] + k[:, None]
    cross = np.minimum(means + means[:, None], np.sqrt(own * own.T))
    own = own * (1 + _ROTATION_DAMPING) + _ROTATION_DAMPING
    shear = (own.T * gradient - cross * gradient.T) / (own * own.T - cross**2)
    shear /= max(1, np.linalg.norm(shear, 2) / 0.3)
    # The Cayley form keeps the rotating part of the step a true rotation.
    identity = np.eye(len(k))
    mixing = np.linalg.solve(identity - shear / 2, identity + shear / 2)
    return mixing * np.sqrt(squares), float(gain + np.vdot(shear, gradient) / 2)


def expand(parameters: Parameters, sums: Sums, scheme: Objective, precision: Floats) -> Expansion:
    """``precision`` is that of each column's prior on its loadings."""
    fixed, loadings = parameters.n_fixed, parameters.loadings
    n = sums.moments[0, 0]
    if parameters.rank == 0 or n == 0:
        return Expansion(parameters, None, 0.0)
    moments = sums.moments / n
    slopes = np.linalg.lstsq(moments[:fixed, :fixed], moments[:fixed, fixed:], rcond=1e-10)[0]
    explained = moments[fixed:, :fixed] @ slopes
    covariance = moments[fixed:, fixed:] - explained
    ridge = loadings.T @ (precision[:, None] * loadings) / n
    if scheme.diagonal:
        stretch, gain = _diagonal_stretch(covariance, ridge, sums)
    else:
        stretch, gain = _best_stretch(covariance, ridge, scheme)
    shrink = np.linalg.inv(stretch)
    basis = np.hstack([-shrink @ slopes.T, shrink])
    gain = max(gain, 0) + scheme.score_precision * np.trace(explained) / 2
    return Expansion(_folded(parameters, slopes, stretch), basis, float(n * gain))


def _folded(parameters: Parameters, slopes: Floats, stretch: Floats) -> Parameters:
    change = np.eye(parameters.n_terms)
    change[parameters.n_fixed :] = np.hstack([slopes.T, stretch])
    return replace(parameters, coefficients=parameters.coefficients @ change)


def rebased(parameters: Parameters, basis: Floats | None) -> Parameters:
    """Other parameters, carried through the change of coordinates of an `Expansion`."""
    if basis is None:
        return parameters
    stretch = np.linalg.inv(basis[:, parameters.n_fixed :])
    return _folded(parameters, -(stretch @ basis[:, : parameters.n_fixed]).T, stretch)
