"""The observed information of complete Gaussian columns, in closed form.

A row is N(C f, S), with C = B + V M and S = V Phi V' + Psi. Each coordinate moves S by a b' + b a'
and C by a c'. Let P be inv(S), and let R, U and F be the sums of r r', r f' and f f' over rows with
the residuals r. With Q = P R P - n P / 2, minus the second derivative along two moves is

    tr(dS1 P dS2 Q) + tr(dC1' P dC2 F) + tr(dS1 P U dC2' P) + tr(dS2 P U dC1' P),

less the gradient times the second derivatives of S and C. The cost depends on no fixed loading.
"""

from functools import partial

import numpy as np
from scipy import linalg

from ..._base.arrays import Floats
from ..._data.block import Block
from .louis import Information
from .observed import ObservedGroup
from .unknowns import Unknowns


def _products(centre: Floats, block: Block) -> Floats | float:
    return block.cross_products(centre) if block.is_bare else np.nan


def sufficient_products(group: ObservedGroup) -> Floats | None:
    """The sum of y y' for y = (x - intercept, covariates, 1), if that is all that the rows say."""
    families = group.parameters.families
    if not group.complete or not families.linear.all() or families.quasi.any():
        return None
    centre = np.ascontiguousarray(group.parameters.fixed[:, 0])
    products = np.asarray(group.table.reduce(partial(_products, centre)))
    return None if np.isnan(products.flat[0]) else products


def _rank_one_moves(unknowns: Unknowns, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """The vectors a, b and c of the slots, and then of each element of (M, Phi) that moves."""
    (V, M, L), (columns, slots) = unknowns.frame, unknowns.slots
    (p, rank), n_fixed, d = V.shape, unknowns.frame.n_fixed, unknowns.frame.n_terms
    rows, terms = np.nonzero(unknowns.factor_moves.any(axis=2))
    b, c = np.zeros((2, p, d + 1)), np.zeros((2, n_fixed, d + 1))
    b[0, :, n_fixed:d], b[1, :, n_fixed:d] = V @ (L @ L.T), V / 2
    c[:, :, :n_fixed], c[0, :, n_fixed:d] = np.eye(n_fixed), M.T
    a, of_slots = np.zeros((p, len(columns))), b[0][:, slots]
    a[columns, np.arange(len(columns))] = 1
    of_slots += a * (noise[columns] / 2 * (slots == n_fixed + rank))
    pairs = (a, V[:, rows]), (of_slots, b[1][:, terms]), (c[0][:, slots], c[1][:, terms])
    a, b, c = (np.concatenate(pair, axis=1) for pair in pairs)
    return a, b, c


def _map_curvature(unknowns: Unknowns, on_covariance: Floats, on_means: Floats) -> Floats:
    """The loadings' rows of what the products in S and C add to the Hessian.

    The arguments are twice the gradient in S, and the gradient in C.
    """
    (V, _, L), (columns, slots) = unknowns.frame, unknowns.slots
    n_fixed, d = unknowns.frame.n_fixed, unknowns.frame.n_terms
    covariance = np.zeros((d + 1, d + 1))
    covariance[n_fixed:d, n_fixed:d] = L @ L.T
    moves = np.zeros((d + 1, *unknowns.factor_moves.shape[1:]))
    moves[n_fixed:d] = unknowns.factor_moves
    among_slots = on_covariance[columns][:, columns] * covariance[slots][:, slots]
    pulls = np.concatenate([on_means, on_covariance @ V], axis=1)
    return np.concatenate([among_slots, (pulls @ moves)[slots, columns]], axis=1)


def gaussian_information(group: ObservedGroup, unknowns: Unknowns, products: Floats) -> Information:
    """The information about the coordinates, from `sufficient_products`."""
    parameters, n = group.parameters, products[-1, -1]
    p, order = len(parameters.families), np.arange(-1, parameters.n_fixed - 1)
    noise = np.exp(parameters.family_params[:, 0])
    root = np.linalg.cholesky(parameters.loadings @ parameters.loadings.T + np.diag(noise))
    whiten = linalg.lapack.dtrtri(root, lower=True)[0]

    # From here on S is the identity.
    residual = np.zeros((p, len(products)))
    residual[:, :p], residual[:, p:-1] = whiten, -whiten @ parameters.fixed[:, 1:]
    crossed, half = residual @ products, n / 2 * np.eye(p)
    Q, U = crossed @ residual.T - half, crossed[:, p:][:, order]
    F = products[p:, p:][order][:, order]
    a, b, c = _rank_one_moves(unknowns, noise)
    a, b = whiten @ a, whiten @ b
    Qa, Qb, Uc = Q @ a, Q @ b, U @ c
    aa, ba = a.T @ a, b.T @ a
    matrix = ba * (Qa.T @ b + a.T @ Uc) + aa * (b.T @ Uc)
    matrix = matrix + matrix.T + (b.T @ b) * (a.T @ Qa) + aa * (b.T @ Qb + c.T @ F @ c)
    gradient = np.einsum("jk,jk->k", a, Qb - n / 2 * b + Uc)

    count, moves = len(unknowns.slots[0]), unknowns.factor_moves
    if moves.size:
        parts = moves[moves.any(axis=2)]
        matrix = np.concatenate([matrix[:, :count], matrix[:, count:] @ parts], axis=1)
        matrix = np.concatenate([matrix[:count], parts.T @ matrix[count:]])
        gradient = np.concatenate([gradient[:count], gradient[count:] @ parts])
    curvature = _map_curvature(unknowns, whiten.T @ (Q - half) @ whiten, whiten.T @ U)
    matrix[:count] -= curvature
    matrix[count:, :count] -= curvature[:, count:].T
    # A dispersion's slot is its logarithm.
    dispersions = np.flatnonzero(unknowns.slots[1] == parameters.n_terms)
    matrix[dispersions, dispersions] -= gradient[dispersions]
    return Information(matrix, None, gradient)
