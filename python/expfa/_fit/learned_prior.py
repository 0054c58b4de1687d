"""A prior that is learnt from all columns, whose posteriors the fit then averages over."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Floats, Mask
from .._model.parameter_map import FIXED, FREE, ParameterMap
from .._model.parameters import Parameters, Sums
from .._model.priors import FamilyPrior, LearnedPrior, LoadingPrior
from . import pooled, pooled_start, quasi
from .problem import Problem, SolverOptions
from .start import with_null_model

# Under which a small table's starts are compared, and where there are no loadings to learn from.
FIRST_SD = 0.5

# The default learns the prior of a table that has so many entries and columns, if this share of
# the columns is thin.
_LEAST_ENTRIES, _LEAST_COLUMNS, _THIN_SHARE = 1_000_000, 1000, 0.1
# A column is thin if most of its entries are zero or missing, or if it has fewer other entries than
# this for each coefficient.
_THIN_ENTRIES = 25

# A column that is observed in so few rows, and in under this share of them, has no trustworthy
# estimates of its own. It starts between these quantiles of the other columns'.
_FEW_ENTRIES, _FEW_SHARE, _USUAL_RANGE = 30, 0.25, (0.1, 0.9)
# An ordered column's first location is one Newton step from its family's, shrunk by so many entries
# and no longer than this.
_PRIOR_ENTRIES, _FARTHEST_LOCATION = 5, 3


def has_thin_columns(problem: Problem) -> bool:
    """Whether the table is large, and many of its columns have too little data for an estimate."""
    stats, n, p = problem.stats, problem.table.n_rows, problem.table.n_columns
    # A Gaussian 0 says as much as any other value, and Gaussian loadings cannot run away.
    linear, terms = problem.families.linear, problem.n_fixed + problem.rank
    telling = np.where(linear, stats.count, stats.nonzeros)
    thin = (telling < max(n, stats.count.max()) / 2) | ~linear & (telling < _THIN_ENTRIES * terms)
    return bool(n * p >= _LEAST_ENTRIES and p >= _LEAST_COLUMNS and thin.mean() >= _THIN_SHARE)


def _units(problem: Problem, null: Parameters) -> Floats:
    """A link has a scale of its own. The identity has none, and takes the column's deviation."""
    families, stats = problem.families, problem.stats
    if not families.linear.any():
        return np.ones(len(families))
    variances = families.variance(np.zeros(len(families)), null.family_params) / stats.mean_weight
    return np.where(families.linear & ((stats.spread > 0) | _scarce(problem)), variances, 1) ** 0.5


def given(problem: Problem, options: SolverOptions, sd: float) -> LearnedPrior:
    """A prior that has been learnt already, for these columns."""
    units = np.ones(len(problem.families))
    if problem.families.linear.any():
        flat = replace(problem.with_rank(0), prior=LoadingPrior(0 * units))
        units = _units(problem, _with_usual_values(problem, with_null_model(flat, options)[1]))
    return LearnedPrior(sd, (sd * units) ** -2)


def _scarce(problem: Problem) -> Mask:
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
        ~problem.degenerate | _scarce(problem)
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


def _with_usual_values(problem: Problem, null: Parameters) -> Parameters:
    """The null model, with scarce columns moved into the range of their family's others."""
    values, scarce = _with_common_thresholds(problem, null), _scarce(problem)
    movable = np.c_[scarce, scarce[:, None] & (_roles(problem).family_roles == FREE)]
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


def _roles(problem: Problem) -> ParameterMap:
    """The problem's map, in which a scarce column is free even if its own estimate is infinite."""
    own, usual = problem.map, np.flatnonzero(~problem.degenerate)[:1]
    freed = (problem.degenerate & _scarce(problem))[:, None]
    if not (freed.any() and len(usual)):
        return own
    free = freed & (own.coefficient_roles[usual] == FREE)
    options = ParameterMap.of(problem.families, 1).family_roles
    return replace(
        own,
        coefficient_roles=np.where(free, FREE, own.coefficient_roles),
        family_roles=np.where(freed & (options == FREE), FREE, own.family_roles),
    )


def _pooled_parameters(problem: Problem) -> Mask:
    """Which columns' intercepts and family parameters get a learnt prior."""
    families, stats = problem.families, problem.stats
    pooled = (problem.map.family_roles == FREE) & (problem.family_prior.precisions == 0)
    if pooled.any():
        # One that no column determines only says where the intercept is measured from.
        determined, _ = families.native.identify(stats.array, families.level_counts(stats))
        for _, columns in families:
            pooled[columns] &= determined[columns].any(axis=0)
    pooled = np.c_[np.ones(len(families), bool), pooled]
    # These priors tie a Gaussian column to the others' units, so only thin columns justify them.
    for _, columns in families:
        if families.linear[columns[0]] and stats.count[columns].min() >= stats.count.max() / 2:
            pooled[columns] = False
    return pooled


def can_learn(problem: Problem) -> bool:
    """Whether any column has a loading to estimate."""
    return bool(np.any(problem.map.coefficient_roles[:, problem.n_fixed :] != FIXED))


def average(
    problem: Problem, options: SolverOptions
) -> tuple[Problem, pooled.PooledOutcome, LearnedPrior]:
    """The averaged fit, with the one normal prior on the loadings that is most like its own."""
    units = np.ones(len(problem.families))

    def prepare(bounded: Problem, null: Parameters) -> tuple[Problem, Parameters]:
        null = _with_usual_values(bounded, null)
        units[:] = _units(bounded, null)
        prior = LoadingPrior((FIRST_SD * units) ** -2)
        return replace(bounded, prior=prior, null_params=null.family_params), null

    start = pooled_start.begin(problem, options, prepare)
    problem = replace(start.problem, constraints=_roles(start.problem))
    population = pooled.Population(units, _pooled_parameters(problem))
    # The core adds the learnt priors. A quasi dispersion's is no weaker than it is without them.
    means, precisions = problem.family_prior
    steadied = np.where(quasi.unsteady_dispersions(problem), quasi.shrinkage(problem.stats), 0)
    own = FamilyPrior(
        np.where(steadied, start.parameters.family_params, means), precisions + steadied
    )
    flat = replace(problem, prior=LoadingPrior(0 * units), given_family_prior=own)
    outcome = pooled.climb(start._replace(problem=flat), options, population)
    prior = LearnedPrior(outcome.prior_sd, (outcome.prior_sd * units) ** -2)
    return replace(problem, prior=prior.loadings), outcome, prior


def with_unit_factors(
    sums: Sums, prior: LearnedPrior, rank: int
) -> tuple[Parameters, LearnedPrior]:
    """Rescales the loadings so that the rows' factors have covariance I. No fitted mean changes.

    At the mode of a tight prior, many columns shrink their loadings and leave the factors to grow.
    A fit that averaged over the loadings' posterior would not, and differs mainly by this scale.
    ``rank`` leaves out a row effect.
    """
    found, moments = sums.parameters, sums.moments
    if rank == 0:
        return found, prior
    # What the predictors leave of the factors is z - M f.
    leftover, own = np.eye(rank, found.n_terms, found.n_fixed), np.s_[0, :rank, : found.n_fixed]
    if found.factors is not None:
        leftover[:, : found.n_fixed] = -found.factors[own]
    covariance = leftover @ moments @ leftover.T / moments[0, 0]
    root, loadings = np.linalg.cholesky(covariance), found.loadings.copy()
    loadings[:, :rank] = loadings[:, :rank] @ root
    if found.factors is not None:
        factors = found.factors.copy()
        factors[own] = np.linalg.solve(root, factors[own])
        found = replace(found, factors=factors)
    return found.with_loadings(loadings), prior.widened(float(np.diag(covariance).mean() ** 0.5))
