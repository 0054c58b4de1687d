"""Starts and roles for columns that are hardly observed, which a learnt prior can still place."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Floats, Mask
from .._model.parameter_map import FREE, ParameterMap
from .._model.parameters import Parameters
from .problem import Problem

# A column that is observed in so few rows, and in under this share of them, has no trustworthy
# estimates of its own. It starts between these quantiles of the other columns'.
_FEW_ENTRIES, _FEW_SHARE, _USUAL_RANGE = 30, 0.25, (0.1, 0.9)
# An ordered column's first location is one Newton step from its family's, shrunk by so many entries
# and no longer than this.
_PRIOR_ENTRIES, _FARTHEST_LOCATION = 5, 3


def find(problem: Problem) -> Mask:
    """Which columns are observed in only a few rows."""
    count = problem.stats.count
    return (count < _FEW_ENTRIES) & (count < _FEW_SHARE * problem.table.n_rows)


def _with_common_thresholds(problem: Problem, null: Parameters) -> Floats:
    """Each column's intercept and family parameters, with thresholds from all of its family's data.

    A column's own thresholds are wild where it lacks a level. They also hold its location, which
    the intercept must take for a prior to see it.
    """
    values = np.hstack([null.coefficients[:, :1], null.family_params])
    families, stats = problem.families, problem.stats
    levelled = families.where(lambda family: family._absorbs_intercept) & (
        ~problem.degenerate | find(problem)
    )
    if not levelled.any():
        return values
    levels = families.level_counts(stats)
    for _, columns in families:
        levels[columns] = levels[columns].sum(axis=0)
    roles, held = problem.map.family_roles, families.held_estimates
    common = families.native.start(stats.array, levels, roles, held, 1)[1]
    below, middle, above = families.mean(np.outer([-0.5, 0, 0.5], np.ones(len(values))), common)
    shrunk = stats.count / (stats.count + _PRIOR_ENTRIES)
    location = shrunk * (stats.mean - middle) / np.maximum(above - below, 1e-300)
    pooled = np.c_[location.clip(-_FARTHEST_LOCATION, _FARTHEST_LOCATION), common]
    return np.where(levelled[:, None], pooled, values)


def with_usual_values(problem: Problem, null: Parameters) -> Parameters:
    """The null model, with scarce columns moved into the range of their family's others."""
    values, scarce = _with_common_thresholds(problem, null), find(problem)
    movable = np.c_[scarce, scarce[:, None] & (freeing_map(problem).family_roles == FREE)]
    for _, columns in problem.families if scarce.any() else ():
        counts = problem.stats.count[columns] * ~problem.degenerate[columns]
        fuller = columns[counts >= max(min(_FEW_ENTRIES, np.quantile(counts, _USUAL_RANGE[1])), 1)]
        if len(fuller):
            usual = np.clip(values[columns], *np.quantile(values[fuller], _USUAL_RANGE, axis=0))
            values[columns] = np.where(movable[columns], usual, values[columns])
    coefficients = np.hstack(
        [values[:, :1], np.where(scarce[:, None], 0, null.coefficients[:, 1:])]
    )
    shared = problem.map.coefficient_roles[:, : null.n_terms] >= 0
    coefficients = np.where(shared, null.coefficients, coefficients)
    return replace(null, coefficients=coefficients, family_params=values[:, 1:].copy())


def freeing_map(problem: Problem) -> ParameterMap:
    """The problem's map, in which a scarce column is free even if its own estimate is infinite."""
    own, usual = problem.map, np.flatnonzero(~problem.degenerate)[:1]
    freed = (problem.degenerate & find(problem))[:, None]
    if not (freed.any() and len(usual)):
        return own
    free = freed & (own.coefficient_roles[usual] == FREE)
    options = ParameterMap.of(problem.families, 1).family_roles
    return replace(
        own,
        coefficient_roles=np.where(free, FREE, own.coefficient_roles),
        family_roles=np.where(freed & (options == FREE), FREE, own.family_roles),
    )
