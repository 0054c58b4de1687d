"""Which of the columns' slots the data determine, and which are one and the same unknown."""

import numpy as np

from .._data.stats import ColumnStats
from .._data.table import Table
from .._engine.parameters import Parameters
from .._engine.validation import tally
from .._typing import Floats, Indices, Mask
from ..families._ordinal import Ordinal
from .criteria import ordinal_columns

HELD = -1


def number_unknowns(parameters: Parameters, table: Table, stats: ColumnStats) -> Indices:
    """A number for each slot, as (columns, slots): `HELD`, or equal where slots are tied."""
    families, d = parameters.families, parameters.n_terms
    numbers = np.arange(len(families) * (d + families.shape_size)).reshape(len(families), -1)
    seen = tally(table, np.flatnonzero(ordinal_columns(families))).counts
    for family, columns in families:
        end = d + family._shape_size
        numbers[columns, d if family._sharing == "fixed" else end :] = HELD
        if family._sharing == "shared":
            numbers[columns, d:end] = numbers[columns[0], d:end]
        if isinstance(family, Ordinal):
            numbers[columns, 0] = HELD  # the thresholds take the intercept's place
            for j in columns:
                # An unseen level joins its two thresholds, or sends an outer one to infinity.
                levels_below = np.cumsum([level in (seen[j] or ()) for level in family.levels])
                inner = (levels_below[:-1] > 0) & (levels_below[:-1] < levels_below[-1])
                numbers[j, d:end] = np.where(inner, numbers[j, d] + levels_below[:-1] - 1, HELD)
        noiseless = family._has_dispersion_floor & (stats.spread[columns] == 0)
        numbers[columns[family._is_degenerate(stats[columns]) | noiseless]] = HELD
    return numbers


def dispersion_slots(parameters: Parameters) -> Mask:
    families = parameters.families
    slots = np.zeros((len(families), parameters.n_terms + families.shape_size), bool)
    slots[~ordinal_columns(families), parameters.n_terms :] = True
    return slots


def at_bound(information: Floats, gradient: Floats, n_rows: int) -> Mask:
    """Whether a dispersion is at 0, from the derivatives in its logarithm.

    It is if Newton's step in the dispersion itself reaches 0, up to the error of the differences.
    """
    return information + 2 * gradient < 1e-3 + 1e-7 * n_rows
