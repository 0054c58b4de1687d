"""Rows drawn from the model."""

from functools import partial

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._base.threads import serial_blas
from ..._data.block import Block
from ..._model.parameters import Parameters
from ...families._base import Family
from .entries import by_pieces


def _draw_piece(parameters: Parameters, rng: np.random.Generator, piece: Block) -> Floats:
    def draw(family: Family, eta: Floats, weights: Floats, params: Floats) -> Floats:
        return family._distribution(eta, params, weights).draw(rng)

    weights = piece.entries().weights
    scores = rng.standard_normal((piece.n_rows, parameters.rank))
    entries = (
        parameters.on(piece).entries(scores, core.Quantity.predictor),
        np.where(weights > 0, weights, 1),
    )
    values = parameters.families.by_family(draw, parameters.family_params, *entries)
    return np.where(weights > 0, values, np.nan)


@serial_blas()
def draw_rows(parameters: Parameters, block: Block, rng: np.random.Generator) -> Floats:
    """Rows drawn from the model, for the block's weights, offsets and covariates."""
    return by_pieces(partial(_draw_piece, parameters, rng), block.n_columns, np.float64, block)
