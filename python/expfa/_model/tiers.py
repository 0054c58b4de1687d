"""Patterns of loadings that shorten an integral, such as a bifactor model's."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Indices, Mask
from .._base.native import core
from .rules import Rule

_MOST_GENERAL = 2


class Tiers(NamedTuple):
    """Each column loads on general factors, and on one specific factor at most."""

    order: Indices  # the factors, the general ones first
    general: int
    clusters: Indices  # each column's specific factor, from 0; any, if it has none

    @property
    def dimension(self) -> int:
        return self.general + 1

    def native(self, outer: Rule, inner: Rule) -> "core.Tiers":
        return core.Tiers(*self, *outer, *inner)


def find(pattern: Mask) -> Tiers | None:
    """The tiers of independent factors, if any. ``pattern`` marks the loadings that are not 0."""
    rank = pattern.shape[1]
    if rank < 2 or pattern.all():
        return None
    order = np.argsort(-pattern.sum(axis=0), kind="stable")
    for general in range(min(_MOST_GENERAL, rank - 2) + 1):
        specific = pattern[:, order[general:]]
        if specific.sum(axis=1).max() <= 1:
            return Tiers(order, general, specific.argmax(axis=1))
    return None
