"""Which of the columns' slots the data determine, and which are one and the same unknown."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Indices, Mask
from ..._data.stats import ColumnStats
from ..._data.table import Table
from ..._fit import quasi
from ..._model.fitted import FittedModel
from ..._model.parameter_map import FIXED, FREE, ParameterMap
from ..._model.parameters import Parameters
from ..._model.priors import FamilyPrior, LoadingPrior
from ..._model.validation import validate, with_level_counts

HELD = -1


class Unknowns(NamedTuple):
    """Of one group."""

    model: FittedModel
    parameters: Parameters
    table: Table  # checked
    numbers: Indices  # (columns, slots): `HELD`, or equal where slots are tied
    finite: Mask  # which of the families' estimates have a finite value to estimate
    shrinkage: Floats  # the precision of the prior that a fit may put on quasi dispersions
    stats: ColumnStats

    def prior_precisions(self, prior: LoadingPrior) -> Floats:
        """Of each column's slots."""
        parameters = self.parameters
        own = FamilyPrior.of(parameters.families, prior).precisions
        own = own + self.shrinkage * (prior.precisions[:, None] > 0)
        return np.hstack([prior.on_coefficients(parameters.n_fixed, parameters.rank), own])


def number_unknowns(model: FittedModel, unchecked: Table) -> Unknowns:
    parameters = model.parameters()
    families, d = parameters.families, parameters.n_terms
    found = validate(unchecked, model.schema.validator(families), False)
    table, stats = found.table, with_level_counts(found)
    determined, finite = families.native.identify(stats.array, families.level_counts(stats))

    roles = ParameterMap.of(families, d)
    numbers = np.arange(len(families) * (d + families.width)).reshape(len(families), -1)
    own = numbers[:, d:]
    for tied in roles.ties():
        own[tied] = own[tied][0]
    own[(roles.family_roles == FIXED) | ~determined] = HELD
    noiseless = families.where(lambda family: family._has_dispersion_floor) & (stats.spread == 0)
    numbers[families.native.degenerate(stats.array) | noiseless] = HELD
    shrunk = families.quasi[:, None] & (roles.family_roles == FREE) & (parameters.rank > 0)
    return Unknowns(
        model, parameters, table, numbers, finite, shrunk * quasi.shrinkage(stats), stats
    )


def family_slots(parameters: Parameters) -> Mask:
    families = parameters.families
    slots = np.arange(parameters.n_terms + families.width) >= parameters.n_terms
    return np.tile(slots, (len(families), 1))


def at_bound(information: Floats, gradient: Floats, n_rows: float) -> Mask:
    """Whether a parameter such as a dispersion is at 0, from the derivatives in its logarithm.

    It is if Newton's step in the parameter itself reaches 0, up to the error of the differences.
    """
    return information + 2 * gradient < 1e-3 + 1e-7 * n_rows
