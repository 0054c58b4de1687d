"""A group's checked rows, and which of its parameters they determine."""

from typing import NamedTuple, Self

import numpy as np

from ..._base.arrays import Floats, Mask
from ..._data.stats import ColumnStats
from ..._data.table import Table
from ..._fit import quasi
from ..._model.fitted import FittedModel
from ..._model.parameter_map import FREE, ParameterMap
from ..._model.parameters import Parameters
from ..._model.priors import FamilyPrior
from ..._model.validation import validate, with_level_counts
from .criteria import observed_rows


class ObservedGroup(NamedTuple):
    """One group's model, with its checked rows.

    A column's *slots* are its coefficients, and then its family's parameters.
    """

    model: FittedModel
    parameters: Parameters
    table: Table
    stats: ColumnStats
    complete: bool  # whether no entry is missing
    n_rows: float  # that have an observed entry
    undetermined: Mask  # (columns, slots)
    finite: Mask  # which of the families' estimates have a finite value to estimate

    @classmethod
    def of(cls, model: FittedModel, unchecked: Table) -> Self:
        parameters = model.parameters()
        families, d = parameters.families, parameters.n_terms
        found = validate(unchecked, model.schema.validator(families), False)
        table, stats = found.table, with_level_counts(found)
        determined, finite = families.native.identify(stats.array, families.level_counts(stats))
        noiseless = families.where(lambda own: own._has_dispersion_floor) & (stats.spread == 0)
        undetermined = np.zeros((len(families), d + families.width), bool)
        undetermined[:, d:] = ~determined
        undetermined[families.native.degenerate(stats.array) | noiseless] = True
        n_rows = float(stats.count[0]) if found.complete else observed_rows(families, table)
        return cls(model, parameters, table, stats, found.complete, n_rows, undetermined, finite)

    def prior_precisions(self) -> tuple[Floats, Floats]:
        """The priors' precisions on each column's slots, and on its slopes on the predictors.

        Those slopes are the loadings times the factors' slopes, and have the loadings' prior too.
        Groups that share a column's loadings each bear a part of its priors.
        """
        model, parameters, prior = self.model, self.parameters, self.model.prior
        families, d, n_fixed = parameters.families, parameters.n_terms, parameters.n_fixed
        on_slots, on_slopes = np.zeros(self.undetermined.shape), np.zeros((len(families), d))
        if not prior.precisions.any():
            return on_slots, on_slopes
        on_slots[:, :d] = prior.on_coefficients(n_fixed, parameters.rank)
        on_slots[:, d:] = FamilyPrior.of(families, prior).precisions
        if families.quasi.any() and parameters.rank > 0:
            shrunk = (families.quasi & (prior.precisions > 0))[:, None]
            shrunk = shrunk & (ParameterMap.of(families, d).family_roles == FREE)
            on_slots[:, d:] += shrunk * quasi.shrinkage(self.stats)
        on_slopes[:, model.schema.n_direct : n_fixed] = prior.precisions[:, None]
        shared = model.structure.ties("loadings", len(families))[:, None]
        copies = np.where(shared, len(model.schema.groups or [None]), 1)
        return on_slots / copies, on_slopes / copies
