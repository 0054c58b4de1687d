"""The deviance that is left by each number of leading factors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.block import Block
from .._data.table import States, Table
from .._engine import posterior
from .._engine.parameters import Parameters, Sums
from .._model import Factors
from .._threads import serial_blas
from .._typing import Floats
from ..families._ordinal import Ordinal
from .entries import predictor

_MOST_STEPS = 100
_LONGEST_STEP = 3.0  # in eta, under a non-linear link
_TOLERANCE = 1e-7  # nats for each entry


def _scores_and_deviance(
    parameters: Parameters, mixing: Floats, ridge: float, block: Block, _: Any
) -> tuple[Floats, float]:
    scores, total = [], 0.0
    for piece in block.pieces(block.n_columns + parameters.state_size()):
        z = posterior.modes(parameters, piece, score_precision=ridge)[:, : parameters.rank]
        values, weights, offsets = piece.entries()
        eta = predictor(parameters, piece, offsets, z)
        deviances = parameters.families.deviance(values, eta, parameters.shapes)
        total += float(np.sum(weights * deviances, where=weights > 0))
        scores.append(z @ mixing.T)
    return np.vstack(scores), total


def _sum_block(
    parameters: Parameters, diagonal: bool, block: Block, scores: Floats
) -> tuple[None, Floats]:
    size, rank = parameters.state_size(diagonal), parameters.rank
    total, start = np.zeros(1), 0
    for piece in block.pieces(size, 2**22):
        states = np.zeros((piece.n_rows, size))
        states[:, :rank] = scores[start : start + piece.n_rows, :rank]
        total = total + parameters.on(piece, diagonal=diagonal).sum_columns(states)
        start += piece.n_rows
    return None, total


def _sums(parameters: Parameters, table: Table, scores: States) -> Sums:
    # A lone intercept needs no cross terms, which cost the square of the rank.
    diagonal = parameters.n_fixed == 1
    flat = table.sweep(partial(_sum_block, parameters, diagonal), scores)[1]
    return Sums(flat, parameters, diagonal)


def _newton_step(sums: Sums) -> tuple[Floats, Floats]:
    """Each column's step in its (coefficients, shapes), and about what that gains. Unlike the
    fit's, it holds the loadings and dispersions, and each column can be checked by itself."""
    parameters, fixed = sums.parameters, sums.parameters.n_fixed
    gradient = sums.gradient[:, :fixed]
    hessians = posterior.covariances(
        np.hstack([gradient, sums.curvature[:, : fixed * (fixed + 1) // 2]]), fixed
    )
    hessians += (1e-10 * np.abs(hessians[:, :1, :1]) + 1e-100) * np.eye(fixed)
    step = np.linalg.solve(hessians, gradient[..., None])[..., 0]
    lengths = np.where(parameters.families.linear, 0, np.linalg.norm(step, axis=1))
    step /= np.maximum(lengths / _LONGEST_STEP, 1)[:, None]
    gains = np.sum(step * gradient, axis=1)

    shape_step = np.zeros_like(parameters.shapes)
    for family, columns in parameters.families:
        if isinstance(family, Ordinal):
            own, statistics = (columns, slice(family._shape_size)), sums.statistics[columns]
            shape_step[own] = family._threshold_step(parameters.shapes[own], statistics)
            gains[columns] += np.abs(np.sum(shape_step[own] * statistics[:, own[1]], axis=1))
    return np.hstack([step, np.zeros_like(parameters.loadings), shape_step]), gains / 2


def _refit_fixed(parameters: Parameters, table: Table, scores: States) -> tuple[Parameters, float]:
    """The best intercepts, coefficients and thresholds given all else, and the log-likelihood."""

    def at(point: Floats) -> Parameters:
        coefficients, shapes = map(np.ascontiguousarray, np.hsplit(point, [parameters.n_terms]))
        return replace(parameters, coefficients=coefficients, shapes=shapes)

    best = np.hstack([parameters.coefficients, parameters.shapes])
    values, gains, steps = np.full(len(best), -np.inf), np.zeros(len(best)), np.zeros_like(best)
    for _ in range(_MOST_STEPS):
        sums = _sums(at(best + steps), table, scores)
        better = sums.values >= values
        best[better] += steps[better]
        values[better] = sums.values[better]
        next_steps, next_gains = _newton_step(sums)
        steps = np.where(better[:, None], next_steps, steps / 2)
        gains = np.where(better, next_gains, gains / 2)
        if gains.sum() < _TOLERANCE * table.n_rows * table.n_columns:
            break
    return at(best), float(values.sum())


@serial_blas()
def explained_shares(parameters: Parameters, factors: Factors, table: Table) -> Floats:
    """1 - D_k / D_0 for k = 1, ..., rank, where D_k uses the first k reported factors."""
    rank, mixing, ridge = parameters.rank, factors.mixing, factors.precision
    if rank == 0:
        return np.empty(0)
    scores, deviance = table.sweep(partial(_scores_and_deviance, parameters, mixing, ridge), None)
    loadings = np.linalg.solve(mixing.T, parameters.loadings.T).T
    nested = parameters.with_loadings(loadings)
    saturated = _sums(nested, table, scores).values.sum() + deviance / 2
    lost = np.empty(rank + 1)
    for k in range(rank, -1, -1):
        nested, value = _refit_fixed(nested.with_loadings(loadings[:, :k]), table, scores)
        lost[k] = saturated - value
    if lost[0] < _TOLERANCE * table.n_rows * table.n_columns:
        return np.zeros(rank)  # nothing to explain
    return 1 - np.maximum(lost[1:], 0) / lost[0]
