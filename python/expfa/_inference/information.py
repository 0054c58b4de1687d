"""The observed information of the marginal likelihood, summed over a block of rows.

By Louis's formula it is E[-Hessian] - Cov[score] of the likelihood given z, over each row's
posterior. A column's *slots* are its coefficients, then its log dispersion or its thresholds.
"""

from typing import NamedTuple

import numpy as np

from .._data.block import Block, Entries
from .._engine import posterior
from .._engine.parameters import Parameters
from .._engine.rules import Rule
from .._typing import Floats, Mask
from .entries import Differentiator
from .rule import fifth_degree_rule

_PIECE_VALUES = 2**19


class Information(NamedTuple):
    matrix: Floats  # minus the Jacobian of the estimating equations
    scatter: Floats  # the sum over rows of their outer products; 0 without a quasi family
    gradient: Floats  # their sum


def _terms(block: Block, points: Floats) -> Floats:
    """(1, covariates, z) at each node."""
    fixed = np.repeat(block.fixed_terms[:, None], points.shape[1], axis=1)
    return np.concatenate([fixed, points], axis=2)


def _predictors(parameters: Parameters, entries: Entries, terms: Floats) -> Floats:
    return np.tensordot(parameters.coefficients, terms, (1, 2)) + entries.offsets.T[..., None]


def _in_slots(local: Floats, terms: Floats, directions: Floats, slots: Mask) -> Floats:
    """Gradients in (eta, t) as gradients in the chosen slots: (slots, rows, nodes)."""
    columns, slot = np.nonzero(slots)
    n_terms = terms.shape[2]
    result = np.empty((len(slot), *terms.shape[:2]))
    for k in np.unique(slot):
        own = columns[slot == k]
        if k < n_terms:
            result[slot == k] = local[0, own] * terms[..., k]
        else:
            moves = directions[..., k - n_terms][:, own]
            result[slot == k] = np.einsum("ajik,aji->jik", local[:, own], moves)
    return result


def _column_blocks(local: Floats, terms: Floats, directions: Floats) -> Floats:
    """Matrices in (eta, t) as matrices in each column's slots, summed over rows and nodes."""
    p, d, size = local.shape[2], terms.shape[2], directions.shape[3]
    blocks = np.zeros((p, d + size, d + size))
    blocks[:, :d, :d] = np.tensordot(local[0, 0], terms[..., None] * terms[..., None, :], 2)
    if size == 0:
        return blocks

    def with_terms(values: Floats) -> Floats:
        return (values.transpose(1, 0, 2) @ terms).transpose(1, 0, 2)

    across, totals = directions.swapaxes(2, 3), local.sum(axis=4, keepdims=True)
    for a in range(2):
        blocks[:, d:, :d] += across[a] @ with_terms(local[a, 0])
        blocks[:, :d, d:] += with_terms(local[0, a]).swapaxes(1, 2) @ directions[a]
        blocks[:, d:, d:] += across[a] @ np.sum(totals[a] * directions, axis=0)
    return blocks


def full_information(
    differentiator: Differentiator, rule: Rule, slots: Mask, block: Block
) -> tuple[Information, Floats]:
    """Between every pair of the chosen slots; and the covariances with z u' of the equations and
    of the scores, as (2, slots, rank * terms)."""
    parameters, sandwich = differentiator.parameters, differentiator.quasi.any()
    size, n_fixed = int(slots.sum()), parameters.n_fixed
    matrix, scatter, gradient = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    blocks = np.zeros((*slots.shape, slots.shape[1]))
    by_prior = np.zeros((2, size, parameters.rank * parameters.n_terms))
    for piece in block.pieces(len(rule.weights) * max(size, 4 * len(slots)), _PIECE_VALUES):
        if piece.n_rows == 0:
            continue
        entries, (points, weights) = piece.entries(), posterior.nodes(parameters, piece, rule)
        # A node that weighs nothing may lie where the derivatives overflow.
        centres = np.sum(weights[..., None] * points, axis=1, keepdims=True)
        terms = _terms(piece, np.where(weights[..., None] < 1e-30, centres, points))
        local = differentiator.derivatives(entries, _predictors(parameters, entries, terms))
        directions = differentiator.directions(entries)
        blocks += _column_blocks(local.stiffness * weights, terms, directions)

        scores = _in_slots(local.score, terms, directions, slots)
        equations = _in_slots(local.equation, terms, directions, slots) if sandwich else scores
        means = np.einsum("sik,ik->si", equations, weights)
        equations -= means[..., None]
        equations *= np.sqrt(weights)
        if sandwich:
            scores *= np.sqrt(weights)
            scatter += means @ means.T
        equations, scores = (array.reshape(size, weights.size) for array in (equations, scores))
        matrix -= equations @ scores.T
        products = (terms[..., n_fixed:, None] * terms[..., None, :]).reshape(*weights.shape, -1)
        products = (products - weights[:, None] @ products) * np.sqrt(weights)[..., None]
        by_prior += [array @ products.reshape(weights.size, -1) for array in (equations, scores)]
        gradient += means.sum(axis=1)

    columns, slot = np.nonzero(slots)
    same_column = columns[:, None] == columns
    matrix += same_column * blocks[columns[:, None], slot[:, None], slot]
    return Information(matrix, scatter, gradient), by_prior


def column_information(differentiator: Differentiator, block: Block) -> Information:
    """Within each column alone: Louis's formula in each entry's eta, with z at the row's mode."""
    parameters, rule = differentiator.parameters, fifth_degree_rule(1)
    p, rank = parameters.loadings.shape
    size = parameters.n_terms + parameters.families.shape_size
    matrix, scatter, gradient = np.zeros((p, size, size)), np.zeros((p, size, size)), 0.0
    squares = (parameters.loadings[:, :, None] * parameters.loadings[:, None, :]).reshape(p, -1)
    for piece in block.pieces(3 * p + size**2, _PIECE_VALUES):
        if piece.n_rows == 0:
            continue
        entries, states = piece.entries(), posterior.modes(parameters, piece)
        terms = _terms(piece, states[:, None, :rank])
        variances = squares @ posterior.covariances(states, rank).reshape(len(states), -1).T
        moves = np.sqrt(np.maximum(variances, 0))[..., None] * rule.points[:, 0]
        eta = _predictors(parameters, entries, terms)
        local = differentiator.derivatives(entries, eta + moves)

        # The entry's own likelihood replaces its quadratic part in the Laplace approximation.
        slope, curvature = local.score[0, ..., 1:2], local.stiffness[0, 0, ..., 1:2]
        excess = local.value - moves * (slope - curvature * moves / 2)
        weights = rule.weights * np.exp(excess - excess.max(axis=2, keepdims=True))
        weights /= weights.sum(axis=2, keepdims=True)
        means = np.einsum("ajik,jik->aji", local.equation, weights)[..., None]
        stiffness = np.einsum("abjik,jik->abji", local.stiffness, weights)
        stiffness -= np.einsum("ajik,bjik->abji", (local.equation - means) * weights, local.score)

        directions = differentiator.directions(entries)
        matrix += _column_blocks(stiffness[..., None], terms, directions)
        if differentiator.quasi.any():
            scatter += _column_blocks(means[:, None] * means, terms, directions)
        in_shapes = np.einsum("aji,ajis->js", means[..., 0], directions)
        gradient = gradient + np.hstack([means[0, ..., 0] @ terms[:, 0], in_shapes])
    return Information(matrix, scatter, np.broadcast_to(gradient, (p, size)))
