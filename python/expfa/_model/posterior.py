"""What a fitted model says about the rows of a block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base.arrays import Floats, Precision
from .._base.checks import warn
from .._base.triangles import unpacked
from .._data.block import Block
from .parameters import Parameters
from .rules import Rule

_TOLERANCE = {np.float32: 1e-8, np.float64: 1e-12}
# Most rows need under ten. From above, Newton's method lowers exp(eta) by a factor of e a step.
_MOST_STEPS = 5000


def warn_of_unfinished(rows: int) -> None:
    if rows:
        warn(f"The scores of {rows} rows did not converge.", ConvergenceWarning)


def modes(
    parameters: Parameters,
    block: Block,
    precisions: tuple[Precision, ...] = (np.float64,),
    score_precision: float = 1.0,
) -> Floats:
    """Each row's state: its posterior mode, and the inverse Hessian there as a lower triangle."""
    model = parameters.on(block)
    states = None
    for precision in precisions:
        start, states = states, np.empty((block.n_rows, parameters.state_size()), precision)
        # Newton's method squares the error, so single precision need only come close.
        tolerance = _TOLERANCE[precision] if precision is precisions[-1] else 1e-6
        _, unfinished = model.update_rows(
            states, start, None, tolerance, _MOST_STEPS, score_precision
        )
    if unfinished and precisions[-1] is np.float32:
        return modes(parameters, block, (np.float64,), score_precision)
    warn_of_unfinished(unfinished)
    assert states is not None
    return states


def state_pieces(parameters: Parameters, block: Block) -> Iterator[Block]:
    """Parts of the block whose states take little memory."""
    return block.pieces(parameters.state_size(), 2**22)


def covariances(states: Floats, rank: int) -> Floats:
    return unpacked(states[:, rank:], rank)


def integrate(parameters: Parameters, block: Block, states: Floats, rule: Rule) -> Floats:
    """Each row's marginal log-likelihood, less the families' constants."""
    return parameters.on(block).integrate(states, *rule, False, False)[0]


def log_likelihoods(parameters: Parameters, block: Block, rule: Rule) -> Floats:
    """Each row's marginal log-likelihood as in `integrate`, with nodes around its mode."""
    pieces = state_pieces(parameters, block)
    return np.concatenate([integrate(parameters, p, modes(parameters, p), rule) for p in pieces])


class Nodes(NamedTuple):
    """Each row's posterior as weighted points."""

    points: Floats  # (rows, nodes, rank)
    weights: Floats  # (rows, nodes), adding to 1


def node_pieces(parameters: Parameters, block: Block, rule: Rule) -> Iterator[Block]:
    """Parts of the block whose states and nodes' weights take little memory."""
    return block.pieces(parameters.state_size() + len(rule.weights), 2**22)


def weigh_nodes(parameters: Parameters, block: Block, rule: Rule) -> tuple[Floats, Floats]:
    """Each row's state, and the posterior weights of the nodes that it places."""
    states = modes(parameters, block)
    return states, parameters.on(block).integrate(states, *rule, False, True)[2]


def nodes(parameters: Parameters, block: Block, rule: Rule) -> Nodes:
    (states, weights), rank = weigh_nodes(parameters, block, rule), parameters.rank
    roots = np.linalg.cholesky(covariances(states, rank))
    return Nodes(states[:, None, :rank] + rule.points @ roots.transpose(0, 2, 1), weights)
