"""Rules of points and weights for the standard normal distribution."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._base.arrays import Floats
from .._base.native import core
from .parameters import Parameters

MOST_NODES = 50_000
# Nodes along each axis of finer and finer grids.
LADDER = (3, 5, 7, 9, 13, 17, 23, 31, 45, 61)


class Rule(NamedTuple):
    points: Floats  # (nodes, rank)
    weights: Floats


@lru_cache(maxsize=64)
def hermite_rule(rank: int, nodes_per_axis: int, limit: int = MOST_NODES) -> Rule | None:
    """The pruned Gauss-Hermite grid, or None if it has more than ``limit`` nodes."""
    # Finer grids are for posteriors with heavier tails than the Gaussian that places them.
    pruned_mass = 10.0 ** -min(2 + nodes_per_axis / 2, 12)
    try:
        return Rule(*core.hermite_grid(rank, nodes_per_axis, pruned_mass, limit))
    except ValueError:
        return None


@lru_cache(maxsize=16)
def _quasi_random_rule(rank: int, least_nodes: int) -> Rule:
    """Scrambled Sobol points in opposite pairs, with exactly the normal's first three moments."""
    uniform = qmc.Sobol(rank, seed=0).random_base2(int(np.log2(max(least_nodes // 2, 4 * rank))))
    half = special.ndtri(np.clip(uniform, 1e-9, 1 - 1e-9))
    values, vectors = np.linalg.eigh(half.T @ half / len(half))
    half = half @ (vectors / np.sqrt(values)) @ vectors.T
    return Rule(np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half)))


def rule_within(rank: int, budget: int) -> Rule:
    """The finest grid of about ``budget`` nodes, or quasi-random points if that is too coarse."""
    for nodes_per_axis in (61, 41, 31, 21, 15, 11, 9, 7, 5):
        if nodes_per_axis**rank <= 30 * budget and (
            rule := hermite_rule(rank, nodes_per_axis, budget)
        ):
            return rule
    return _quasi_random_rule(rank, budget)


def scoring_rule(parameters: Parameters) -> Rule:
    """The rule for scoring rows. It depends on the model alone, and not on a row's batch."""
    if parameters.rank == 0 or parameters.families.linear.all():
        return Rule(np.zeros((1, parameters.rank)), np.ones(1))
    # More columns cost more, and make the posterior more nearly Gaussian.
    return rule_within(parameters.rank, int(np.clip(200_000 // len(parameters.families), 64, 4096)))
