"""How far the entries are from their fitted means."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._data.block import Block
from .._data.table import Table
from .._engine import posterior
from .._engine.parameters import Parameters
from .._model import Factors
from .._typing import Floats
from ..families._base import Family
from .entries import collect_entries, predictor

KINDS = ("pearson", "deviance", "quantile")


def _pearson(family: Family, x: Floats, eta: Floats, weights: Floats, shapes: Floats) -> Floats:
    deviation = np.sqrt(family._variance(eta, shapes) / weights)
    return (x - family._mean(eta, shapes)) / deviation


def _deviance(family: Family, x: Floats, eta: Floats, weights: Floats, shapes: Floats) -> Floats:
    size = np.sqrt(weights * family._deviance(x, eta, shapes))
    return np.copysign(size, x - family._mean(eta, shapes))


def _quantile(
    family: Family, x: Floats, eta: Floats, weights: Floats, uniform: Floats, shapes: Floats
) -> Floats:
    below, through = family._distribution(eta, shapes, weights).interval(x)
    # A probability cannot come closer than this to 1, so both tails stop at 8.2.
    return special.ndtri(np.clip(below + uniform * (through - below), 2**-53, 1 - 2**-53))


def _uniforms(seed: int, piece: Block) -> Floats:
    """An entry's draw depends on its place in the table, and not on how that is cut up."""
    bits = np.random.PCG64(seed)
    bits.advance(int(piece.first_row + piece.rows[0]) * piece.n_columns)
    return np.random.Generator(bits).random((piece.n_rows, piece.n_columns))


def _residuals(parameters: Parameters, ridge: float, kind: str, seed: int, piece: Block) -> Floats:
    values, weights, offsets = piece.entries()
    scores = posterior.modes(parameters, piece, score_precision=ridge)[:, : parameters.rank]
    eta = predictor(parameters, piece, offsets, scores)
    entries = values, eta, np.where(weights > 0, weights, 1)
    entrywise, shapes = parameters.families.entrywise, parameters.shapes
    if kind == "quantile":
        result = entrywise(_quantile, shapes, *entries, _uniforms(seed, piece))
    else:
        result = entrywise(_pearson if kind == "pearson" else _deviance, shapes, *entries)
    return np.where(weights > 0, result, np.nan)


def of(parameters: Parameters, factors: Factors, table: Table, kind: str, seed: int) -> Any:
    task = partial(_residuals, parameters, factors.precision, kind, seed)
    return collect_entries(table, task, table.n_columns + parameters.state_size(), np.float64)
