"""Posterior means of the factors, and how much of the factors they recover."""

from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.threads import serial_blas
from ..._data.block import Block
from ..._data.table import Table
from ..._model import posterior
from ..._model.fitted import FittedModel
from ..._model.parameters import Parameters
from ..._model.rules import Rule, scoring_rule
from ..._model.validation import Validator
from ..inference.criteria import count_rows
from ..prediction.scores import ScoreMap


def _core_moments(parameters: Parameters, rule: Rule, piece: Block) -> tuple[Floats, Floats]:
    """Each row's posterior mean and covariance. Its nodes are mode + root @ point."""
    rank, points = parameters.rank, rule.points
    if len(points) == 1:  # the posterior is Gaussian
        states = posterior.modes(parameters, piece)
        return states[:, :rank], posterior.covariances(states, rank)
    states, weights = posterior.weigh_nodes(parameters, piece, rule)
    roots = np.linalg.cholesky(posterior.covariances(states, rank))
    first = (weights @ points)[:, :, None]
    second = np.stack([weights @ (points * axis[:, None]) for axis in points.T], axis=1)
    spread = roots @ (second - first * first.swapaxes(1, 2)) @ roots.swapaxes(1, 2)
    return states[:, :rank] + (roots @ first)[:, :, 0], spread


def _moments(parameters: Parameters, score_map: ScoreMap, block: Block) -> Floats:
    """The reported factors' means, and then their standard deviations."""
    rule, mixing, parts = scoring_rule(parameters), score_map.mixing, []
    for piece in posterior.node_pieces(parameters, block, rule):
        means, spread = _core_moments(parameters, rule, piece)
        deviations = np.sqrt(np.sum(mixing @ spread * mixing, axis=2).clip(0))
        parts.append(np.hstack([score_map.scores(means, piece), deviations]))
    return np.vstack(parts)


@serial_blas()
def of_rows(model: FittedModel, parameters: Parameters, table: Table) -> Any:
    """Each row's means, and then its standard deviations."""
    task = partial(_moments, parameters, ScoreMap.of(model))
    return table.collect(task, 2 * len(model.components))


def _sums(parameters: Parameters, score_map: ScoreMap, block: Block) -> Floats:
    observed = Validator(parameters.families).row_stats(block).observed > 0
    means, deviations = np.hsplit(_moments(parameters, score_map, block), 2)
    return (block.row_frequencies * observed) @ np.array([means, means**2, deviations**2])


@serial_blas()
def reliability(model: FittedModel, parameters: Parameters, table: Table) -> Floats:
    """Each factor's empirical reliability, among the rows with an observed entry.

    It is Var(E[z | x]) over Var(E[z | x]) + E[Var(z | x)].
    """
    n = count_rows(parameters.families, table)
    mean, square, within = table.reduce(partial(_sums, parameters, ScoreMap.of(model))) / n
    between = np.maximum(square - mean**2, 0)
    return between / (between + within)
