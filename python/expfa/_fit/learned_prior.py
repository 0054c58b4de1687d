"""A prior on the loadings whose standard deviation is estimated from all columns together.

Each column's loadings have the Gaussian posterior N(v_j, O_j), with O_j from its Newton matrix. The
prior's variance t is the fixed point of t = mean(v^2 + diag O), reached by MacKay's faster form of
it: the sum of squares, over the number of loadings that the data determine.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats, Mask
from .._base.triangles import unpacked
from .._model.parameter_map import FIXED
from .._model.parameters import Parameters, Sums
from .._model.priors import LearnedPrior, LoadingPrior
from .._model.report import CONVERGED, Stage
from . import budgets, search
from .objectives import Bound
from .optimiser import Optimiser
from .problem import Problem, Solution, SolverOptions
from .start import with_null_model

_FIRST_SD = 0.5
# The ends are a table without factors, and one whose columns are all separated.
_SD_RANGE = 0.01, 10.0
# The variance is updated after every few sweeps, until its root moves by less than this share.
_SWEEPS_A_ROUND = 5
_MOST_ROUNDS = 20
_SETTLED = 0.01
_ROUGH_TOL = 1e-6
_COLUMNS_AT_ONCE = 1024


def _units(problem: Problem, options: SolverOptions) -> Floats:
    """A link has a scale of its own. The identity has none, and takes the column's deviation."""
    if not (linear := problem.families.linear).any():
        return np.ones(len(linear))
    flat = replace(problem.with_rank(0), prior=LoadingPrior(np.zeros(len(linear))))
    flat, null = with_null_model(flat, options)
    information = search.regress(flat, options, null).sums.curvature[:, 0]
    varies = linear & (information > 0) & (problem.stats.spread > 0)
    return np.sqrt(np.divide(problem.stats.count, information, np.ones(len(linear)), where=varies))


def given(problem: Problem, options: SolverOptions, sd: float) -> LearnedPrior:
    """For other columns, a prior that has been learnt already."""
    return LearnedPrior(sd, (sd * _units(problem, options)) ** -2)


def _determined(sums: Sums, precisions: Floats, free: Mask) -> Floats:
    """For each column, the number of its ``free`` loadings less tr(O) / t."""
    d, fixed, rank = sums.parameters.n_terms, sums.parameters.n_fixed, sums.parameters.rank
    if sums.diagonal:
        firsts, squares, spreads = np.hsplit(sums.curvature, [d, 2 * d])
        centring = firsts[:, fixed:] ** 2 / np.maximum(firsts[:, :1], 1e-300)
        information = np.maximum(squares[:, fixed:] + spreads - centring, 0)
        return np.sum(information / (information + precisions[:, None]), axis=1)
    result = np.empty(len(precisions))
    for first in range(0, len(result), _COLUMNS_AT_ONCE):
        part = slice(first, first + _COLUMNS_AT_ONCE)
        matrices = unpacked(sums.curvature[part] / precisions[part, None], d)
        matrices *= free[part, :, None] & free[part, None]
        # The fixed terms have no prior, but an empty column's matrix must have an inverse.
        matrices += np.diag(np.where(np.arange(d) < fixed, 1e-9, 1))
        variances = np.einsum("jaa->ja", np.linalg.inv(matrices))[:, fixed:]
        result[part] = np.clip(rank - variances.sum(axis=1), 0, rank)
    return result


def _learn(
    problem: Problem, options: SolverOptions, null: Parameters
) -> tuple[LearnedPrior, tuple[Stage, ...]]:
    """The prior, by rough variational fits, and the stage that found it."""
    rough = options.rough(problem.table, tol=_ROUGH_TOL, max_iter=_SWEEPS_A_ROUND)
    prior, free = given(problem, options, _FIRST_SD), problem.map.coefficient_roles != FIXED
    if not free[:, problem.n_fixed :].any():
        return prior, ()
    objective = Bound(problem.rank > budgets.MOST_FULL_RANK and not problem.constrained)
    start = search.first_start(replace(problem, prior=prior.loadings), objective, rough, null)
    sweeps, ended = 0, f"used its {_MOST_ROUNDS} rounds"
    for _ in range(_MOST_ROUNDS):
        solution = Optimiser(replace(problem, prior=prior.loadings), start).run(objective, rough)
        start, sweeps = solution.parameters, sweeps + len(solution.path)
        loadings = start.loadings * free[:, problem.n_fixed :]
        squares = prior.precisions @ np.square(loadings).sum(axis=1)
        determined = _determined(solution.sums, prior.precisions, free)[~problem.degenerate].sum()
        sd = np.clip(prior.sd * np.sqrt(squares / max(determined, 1e-9)), *_SD_RANGE)
        change = float(sd / prior.sd)
        prior = prior.widened(change)
        if abs(change - 1) < _SETTLED:
            ended = CONVERGED
            break
    return prior, (solution.stages[0]._replace(name="prior", iterations=sweeps, ended=ended),)


def fit(
    problem: Problem,
    options: SolverOptions,
    null: Parameters,
    maximise: Callable[[Problem], tuple[Problem, Solution]],
) -> tuple[Problem, Solution, LearnedPrior]:
    """Learns the prior of a constrained problem, and has ``maximise`` fit the model under it."""
    prior, stages = _learn(problem, options, null)
    problem, solution = maximise(replace(problem, prior=prior.loadings))
    return problem, replace(solution, stages=stages + solution.stages), prior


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
