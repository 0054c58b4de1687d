"""Which values a column can take, and their chances, found from its family's distribution."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Floats, Mask
from ..._model.parameters import Parameters
from ...families._base import Family

PROBES = 32  # draws that stand for a distribution's support


def _levels_of(family: Family, params: Floats) -> tuple[float, ...]:
    if family._levels or not family._has_density:
        return family._levels
    ends = np.array([[0.0], [1.0]])
    law = family._distribution(np.zeros((2, 1)), params[:1], np.ones((2, 1)))
    below, through = law.interval(ends)
    return (0.0, 1.0) if abs(np.sum(through - below) - 1) < 1e-12 else ()


def levels_by_family(parameters: Parameters) -> dict[Family, tuple[float, ...]]:
    """Those that a family lists, or 0 and 1 if they hold all of its mass; or else none."""
    return {
        family: _levels_of(family, parameters.family_params[columns, : family._parameter_count])
        for family, columns in parameters.families
    }


def draws(family: Family, eta: Floats, params: Floats) -> Floats:
    """They are the same at each call."""
    return family._distribution(eta, params, np.ones(eta.shape)).draw(np.random.default_rng(0))


def discrete(parameters: Parameters) -> Mask:
    """Whether a column's likelihood is a probability, and not a density."""

    def of(family: Family, eta: Floats, params: Floats) -> Floats:
        law = family._distribution(eta, params, np.ones(eta.shape))
        below, through = law.interval(draws(family, eta, params))
        return through - below

    families = parameters.families
    jumps = families.by_family(of, parameters.family_params, np.zeros((PROBES, len(families))))
    return np.all(jumps > 0, axis=0)


def cell_chances(family: Family, eta: Floats, params: Floats, cuts: Floats) -> Floats:
    """The chance of being below the first cut, at it, between it and the next, and so on.

    ``cuts`` increase along a first axis that ``eta`` lacks.
    """
    law = family._distribution(np.broadcast_to(eta, cuts.shape), params, np.ones(cuts.shape))
    ends = np.stack(law.interval(cuts), axis=1).reshape(2 * len(cuts), *eta.shape)
    # Where a cut repeats, the cells between its copies are empty.
    return np.diff(np.maximum.accumulate(ends), axis=0, prepend=0, append=1).clip(0)


def level_chances(
    family: Family, eta: Floats, params: Floats, levels: Sequence[float] | Floats
) -> Floats:
    """Along a new first axis."""
    law = family._distribution(eta, params, np.ones(eta.shape))
    intervals = (law.interval(np.full(eta.shape, level)) for level in levels)
    return np.array([through - below for below, through in intervals]).clip(0)
