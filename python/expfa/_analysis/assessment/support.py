"""Which values a column can take, and their chances."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats, Mask
from ..._model.parameters import Parameters
from ...families._base import Family


def levels_by_family(parameters: Parameters) -> dict[Family, tuple[float, ...]]:
    """The levels that a family lists, or 0 and 1 if it takes no other value; or else none."""
    families = parameters.families
    is_discrete, ends = families.native.support()
    binary = is_discrete & np.all(ends == (0, 1), axis=1) & ~families.quasi
    return {
        family: family._levels or ((0.0, 1.0) if binary[columns[0]] else ())
        for family, columns in families
    }


def discrete(parameters: Parameters) -> Mask:
    """Whether a column's likelihood is a probability, and not a density."""
    return parameters.families.native.support()[0]


def level_chances(
    family: Family, eta: Floats, params: Floats, levels: Sequence[float] | Floats
) -> Floats:
    """The chance of each level, along a new first axis."""
    law = family._distribution(eta, params, np.ones(eta.shape))
    intervals = (law.interval(np.full(eta.shape, level)) for level in levels)
    return np.array([through - below for below, through in intervals]).clip(0)
