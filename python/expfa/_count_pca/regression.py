"""Poisson regressions of rows on merged columns, or of columns on merged rows.

cpp/expfa/counts/regression.hpp has the objective.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._native import core
from .._typing import Floats, Indices
from .points import Points, Tree

# Stands in for the total of a row or column that has no counts.
NO_COUNTS = 1e-8


class Estimates(NamedTuple):
    coefficients: Floats
    variances: Floats
    log_totals: Floats  # log A
    gains: Floats  # in nats

    def levels(self, totals: Floats, sizes: Floats) -> Floats:
        """Those at which the fitted totals, size exp(level) A, equal the observed ones."""
        return np.log(np.maximum(totals, NO_COUNTS) / sizes) - self.log_totals


class Design(NamedTuple):
    """The other side's points, as the core takes them."""

    points: Floats
    scatter: Floats
    group_ends: Indices
    group_means: Floats
    group_squares: Floats
    group_variances: Floats
    crowding: Floats

    def regress(
        self,
        sums: Floats,
        start: Floats,
        prior: Floats,
        *,
        steps: int,
        tolerance: float,
        threads: int,
        rates: Floats | None = None,
        saturation: Floats | None = None,
    ) -> Estimates:
        """Fits as many of the leading coefficients of ``start`` as ``prior`` has precisions."""
        coefficients, variances, summary = core.regress(
            *self, sums, start, rates, saturation, prior, steps, tolerance, threads
        )
        return Estimates(coefficients, variances, *summary.T)


def _group_moments(leaves: Points, bounds: Indices, free: int) -> tuple[Floats, Floats, Floats]:
    features = leaves.features[:, :free]
    shares = np.zeros((len(bounds) - 1, len(leaves)), features.dtype)
    squares = np.empty((len(shares), free, free), features.dtype)
    for group, members in enumerate(map(slice, bounds[:-1], bounds[1:])):
        shares[group, members] = leaves.weights[members] / leaves.weights[members].sum()
        squares[group] = (features[members].T * shares[group, members]) @ features[members]
    squares += (shares @ leaves.spread)[:, None, None] * leaves.scatter[:free, :free]
    variances = np.zeros((len(shares), free), features.dtype)
    variances[:, : leaves.variances.shape[1]] = shares @ leaves.variances[:, :free]
    return shares @ features, squares[:, *np.tril_indices(free)], variances


def designs(points: Points, sizes: Sequence[int], groups: int, free: int) -> Iterator[Design]:
    """The points merged to each of ``sizes``, none of which is under ``groups``."""
    tree = Tree(points, max(sizes))
    group_bounds = tree.bounds(groups)
    moments = _group_moments(tree.leaves, group_bounds, free)
    for size in sizes:
        level = tree.level(size)
        dtype = level.features.dtype
        # The square about the focus, multiplied out.
        focused = level.focus.shape[1]
        pull = level.spread[:, None] * (level.focus @ level.scatter[:focused])
        constants = np.log(level.weights / level.weights.sum()) + level.levels
        constants += np.einsum("ka,ka->k", pull[:, :focused], level.focus) / 2
        parts = level.spread[:, None], level.features - pull, constants[:, None]
        table = np.hstack(parts, dtype=dtype)
        ends = np.searchsorted(tree.bounds(size), group_bounds[1:])
        yield Design(
            table, level.scatter.astype(dtype), ends, *moments, level.crowding.astype(dtype)
        )
