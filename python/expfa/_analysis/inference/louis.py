"""The observed information about the core's slots, by Louis's formula."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Mask
from ..._base.triangles import symmetric
from ..._data.block import Block
from ..._data.table import Table, add
from ..._model import posterior
from ..._model.parameters import Parameters
from ..._model.rules import Rule


class Information(NamedTuple):
    """The sums over rows that standard errors need."""

    matrix: Floats  # minus the Jacobian of the estimating equations
    scatter: Floats | None  # the sum of their outer products, if there is a quasi family
    gradient: Floats  # their sum


def _full_sums(parameters: Parameters, rule: Rule, slots: Mask, block: Block) -> tuple[Floats, ...]:
    def of(piece: Block) -> tuple[Floats, ...]:
        states, weights = posterior.weigh_nodes(parameters, piece, rule)
        return parameters.on(piece).full_information(states, rule.points, weights, slots)

    return reduce(add, map(of, posterior.node_pieces(parameters, block, rule)))


def full_information(
    parameters: Parameters, table: Table, rule: Rule, slots: Mask
) -> tuple[Information, Floats]:
    """The information between every pair of the chosen slots.

    Also the covariances with z u' of the equations and of the scores, as (2, slots, rank * terms).
    """
    blocks, means, covariance, squares = table.reduce(partial(_full_sums, parameters, rule, slots))
    columns, slot = np.nonzero(slots)
    scores, covariance = np.arange(len(slot)), symmetric(covariance)
    # An equation is the score, except where the core has listed Pearson's after all the scores.
    pearson = parameters.families.quasi[columns] & (slot >= parameters.n_terms)
    equations = np.where(pearson, len(scores) + np.cumsum(pearson) - 1, scores)
    products = len(scores) + pearson.sum() + np.arange(parameters.rank * parameters.n_terms)

    matrix = (columns[:, None] == columns) * blocks[columns[:, None], slot[:, None], slot]
    matrix -= covariance[np.ix_(equations, scores)]
    scatter = symmetric(squares)[np.ix_(equations, equations)] if squares.size else None
    by_prior = np.array([covariance[np.ix_(own, products)] for own in (equations, scores)])
    return Information(matrix, scatter, means[equations]), by_prior


def _column_sums(parameters: Parameters, block: Block) -> Floats:
    def of(piece: Block) -> Floats:
        states = posterior.modes(parameters, piece)
        return parameters.on(piece, averaged=True).column_information(states)

    return reduce(add, map(of, posterior.state_pieces(parameters, block)))


def column_information(parameters: Parameters, table: Table) -> Information:
    """The information within each column alone."""
    sums = table.reduce(partial(_column_sums, parameters))
    size = sums.shape[2]
    matrix, quasi = sums[:, :size], parameters.families.quasi[:, None, None]
    scatter = np.where(quasi, sums[:, size:-1], matrix) if quasi.any() else None
    return Information(matrix, scatter, sums[:, -1])
