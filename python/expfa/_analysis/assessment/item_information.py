"""What an entry of weight 1 says about its linear predictor: i(eta) = E[l'(x, eta)^2].

If the slope l' is linear in x, then i = mu'(eta)^2 / Var(x). Otherwise the line is cut into cells,
and i is the sum over them of P'(eta)^2 / P. That is exact if every possible value is a cut.
"""

from functools import partial

import numpy as np

from ..._base.arrays import Floats
from ..._base.native import core
from ..._data.block import Block
from ..._model.fitted import FittedModel
from ..._model.parameters import Parameters
from ...families._base import Family
from ...families._columns import ColumnFamilies
from ..prediction.scores import linear_predictors
from .support import PROBES, cell_chances, draws, level_chances

_STEP = 1e-4  # of central differences
# Without levels the cuts are so many draws, and the cells lose under a thousandth.
_CUTS = 512
_REACH = 3
_LARGEST_DRAWN = 30  # of predictors: counts beyond cannot be drawn
_SLAB_VALUES = 2**20
_LEAST_CHANCE = 1e-14  # a smaller difference of distribution functions is rounding


def _mean_slope_and_variance(family: Family, eta: Floats, params: Floats) -> tuple[Floats, Floats]:
    columns = ColumnFamilies([family] * eta.shape[-1])
    rise = columns.mean(eta + _STEP, params) - columns.mean(eta - _STEP, params)
    return np.where(columns.linear, 1, rise / (2 * _STEP)), columns.variance(eta, params)


def _has_linear_slope(family: Family, params: Floats) -> bool:
    if not family._has_density:
        return True
    eta = np.zeros(len(params))
    x = draws(family, np.tile(eta, (PROBES, 1)), params).T
    model = core.Model(family._native(len(params)), eta[:, None], params, 0)
    slopes = core.entry_terms(model, np.array([x, np.ones_like(x), 0 * x, 0 * x]))[1].T
    rise, variance = _mean_slope_and_variance(family, eta, params)
    error = slopes - (x.T - family._mean(eta, params)) * rise / variance
    return bool(np.all(np.abs(error) <= 1e-5 * np.abs(slopes).max(axis=0)))


def _drawn_cuts(family: Family, eta: Floats, params: Floats) -> Floats:
    """Draws at predictors within a few standard errors of eta, so that they reach the tails."""
    rise, variance = _mean_slope_and_variance(family, eta, params)
    error = np.sqrt(variance / np.maximum(rise**2, variance + 1e-300))  # at most 1
    # Most lie close to eta: with excess zeros, the counts are far narrower than the variance says.
    around = eta + _REACH * np.linspace(-1, 1, _CUTS)[:, None, None] ** 5 * error
    return np.sort(draws(family, around.clip(-_LARGEST_DRAWN, _LARGEST_DRAWN), params), axis=0)


def _by_cells(family: Family, eta: Floats, params: Floats) -> Floats:
    if family._levels:
        of = partial(level_chances, family, params=params, levels=family._levels)
    else:
        of = partial(cell_chances, family, params=params, cuts=_drawn_cuts(family, eta, params))
    lower, upper = of(eta - _STEP), of(eta + _STEP)
    chances = (lower + upper) / 2
    squares = ((upper - lower) / (2 * _STEP)) ** 2
    return np.sum(squares / np.where(chances > _LEAST_CHANCE, chances, np.inf), axis=0)


def _of_family(family: Family, eta: Floats, params: Floats) -> Floats:
    params = np.ascontiguousarray(params)
    if not family._levels and _has_linear_slope(family, params):
        rise, variance = _mean_slope_and_variance(family, eta, params)
        return rise * (rise / np.where(variance > 0, variance, np.inf))
    slabs = -(-eta.size * (len(family._levels) or _CUTS) // _SLAB_VALUES)
    parts = np.array_split(eta, np.clip(slabs, 1, max(len(eta), 1)))
    return np.vstack(list(map(partial(_by_cells, family, params=params), parts)))


def about_predictors(parameters: Parameters, eta: Floats) -> Floats:
    """``eta`` has a column for each of the model's."""
    return parameters.families.by_family(_of_family, parameters.family_params, eta)


def about_factors(model: FittedModel, block: Block, scores: Floats) -> Floats:
    """The diagonal of each column's matrix i(eta) v v', for its loadings v."""
    per_entry = about_predictors(*linear_predictors(model, block, scores))
    return per_entry[:, :, None] * np.asarray(model.components).T ** 2
