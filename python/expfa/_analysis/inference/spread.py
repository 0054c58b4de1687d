"""From the information to the sampling covariance of every column's slots."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.arrays import Floats, Indices, Mask
from ..._data.table import Table
from ..._model.parameters import Parameters
from . import affine
from .information import column_information, full_information
from .rule import information_rule
from .unknowns import HELD, at_bound, family_slots

# On a unit diagonal, a smaller eigenvalue of the information is no curvature at all.
_FLAT = 1e-9


class Noise(NamedTuple):
    """The slots' errors as multiples of independent standard normals: (columns, slots, normals)."""

    own: Floats  # each column has its own normals
    common: Floats


class Spread(NamedTuple):
    noise: Noise
    unsupported: Noise  # the part of it along which the likelihood is flat or rises
    held: Mask


def unit_scale(matrix: Floats) -> Floats:
    diagonal = np.abs(np.diagonal(matrix, axis1=-2, axis2=-1))
    return np.where(diagonal > 0, diagonal, 1)[..., None] ** -0.5


def _scaled(matrix: Floats, scale: Floats) -> Floats:
    return scale * matrix * scale.swapaxes(-1, -2)


def inverse_root(matrix: Floats, scatter: Floats | None) -> tuple[Floats, Floats]:
    """R with R R' the inverse, or the sandwich if there is a scatter; and R's unsupported part."""
    if scatter is None:
        values, vectors = np.linalg.eigh((matrix + matrix.swapaxes(-1, -2)) / 2)
        root = vectors / np.sqrt(np.maximum(np.abs(values), _FLAT))[..., None, :]
        return root, root * (values < _FLAT)[..., None, :]
    values, vectors = np.linalg.eigh(scatter)
    filling = vectors * np.sqrt(np.maximum(values, _FLAT))[..., None, :]
    left, values, right = np.linalg.svd(matrix)
    root = left.swapaxes(-1, -2) @ filling / np.maximum(values, _FLAT)[..., None]
    right = right.swapaxes(-1, -2)
    return right @ root, right @ (root * (values < _FLAT)[..., None])


def full_spread(
    parameters: Parameters, table: Table, numbers: Indices, prior: Floats, n_observed: float
) -> Spread:
    slots = numbers != HELD
    sums, by_prior = full_information(parameters, table, information_rule(parameters), slots)
    _, scatter, gradient = sums
    matrix = affine.without_cancellation(parameters, slots, sums, by_prior, n_observed)

    ties = (numbers[slots][:, None] == np.unique(numbers[numbers != HELD])).astype(float)
    bound = at_bound(np.sum(ties * (matrix @ ties), axis=0), gradient @ ties, n_observed)
    bound &= prior[slots] @ ties == 0
    ties = ties[:, ~(bound & (family_slots(parameters)[slots] @ ties > 0))]
    matrix, scatter = (ties.T @ (m + np.diag(prior[slots])) @ ties for m in (matrix, scatter))

    # Rotations change nothing, so the inverse is taken across them.
    scale = unit_scale(matrix)
    turns = ties.T @ affine.rotations(parameters)[slots] / scale
    across = linalg.null_space(turns.T) if turns.size else np.eye(len(scale))
    basis = scale * across
    filling = basis.T @ scatter @ basis if parameters.families.quasi.any() else None

    def in_slots(root: Floats) -> Noise:
        root = root[:, root.any(axis=0)]
        common = np.zeros((*slots.shape, root.shape[1]))
        common[slots] = ties @ (basis @ root)
        return Noise(common[..., :0], common)

    held = ~slots
    held[slots] = ~ties.any(axis=1)
    noise, unsupported = map(in_slots, inverse_root(basis.T @ matrix @ basis, filling))
    return Spread(noise, unsupported, held)


def column_spread(
    parameters: Parameters, table: Table, numbers: Indices, prior: Floats, n_observed: float
) -> Spread:
    """Each column by itself, plus what all columns share through the moments of z."""
    dispersions = family_slots(parameters)
    matrix, scatter, gradient = column_information(parameters, table)
    slot = np.arange(numbers.shape[1])
    free = numbers != HELD

    def pooled(values: Floats) -> Floats:
        """Each slot's sum over the slots tied to it."""
        return np.bincount(numbers.ravel() + 1, (values * free).ravel())[numbers + 1]

    information, variation = pooled(matrix[:, slot, slot]), pooled(scatter[:, slot, slot])
    held = ~free | (
        dispersions & (prior == 0) & at_bound(information, pooled(gradient), n_observed)
    )
    shared = dispersions & ~held & (pooled(free * 1.0) > 1)

    apart = held | shared  # from the rest of their column

    def reduced(blocks: Floats, totals: Floats) -> Floats:
        blocks = blocks * ~(apart[:, :, None] | apart[:, None, :])
        blocks[:, slot, slot] += np.where(shared, totals, np.where(held, 1, prior))
        return blocks

    matrix, scatter = reduced(matrix, information), reduced(scatter, variation)
    scale, quasi = unit_scale(matrix), parameters.families.quasi
    matrix, scatter = _scaled(matrix, scale), _scaled(scatter, scale)
    roots = np.empty((2, *matrix.shape))
    roots[:, ~quasi] = inverse_root(matrix[~quasi], None)
    roots[:, quasi] = inverse_root(matrix[quasi], scatter[quasi])
    own, unsupported = ~held[..., None] * scale * roots
    common = affine.sample_moment_noise(parameters, n_observed)
    return Spread(Noise(own, common), Noise(unsupported, common[..., :0]), held)
