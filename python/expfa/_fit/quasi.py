"""Steadies the dispersions of quasi-likelihoods.

Left free, a column's phi can run away. Factors fit its zeros, its Pearson residuals vanish, and the
smaller phi gives the column more say in the factors; or one outlier makes phi so large that no
factor pays. So phi is held while the rest is fitted. In between it takes a bounded step towards
Pearson's estimate, under a prior that leans on the other columns.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from .._base.arrays import Floats, Mask
from .._data.stats import ColumnStats
from .._model.parameter_map import FIXED, FREE
from .._model.parameters import Parameters
from .._model.report import CONVERGED, Stage
from . import budgets
from .objectives import Objective
from .optimiser import Ascent, Optimiser
from .problem import Problem, Solution, SolverOptions
from .search import best_fit, first_start

# The prior's precision on log phi, in a column that has no zeros: an sd of a half.
_LEAST_PRECISION = 4.0
# A zero with a tiny mean says nothing about phi, but pulls its logarithm down with a force of 1/2.
# With this precision for each zero, a column of them moves phi by a factor of e^0.5 at the most.
_PRECISION_OF_A_ZERO = 1.0
_LONGEST_STEP = 1.0  # in log phi
# An outlier can make Pearson's estimate fall faster than phi rises, and whole steps then swing for
# ever. A column that turns back takes half as much of its next step, and regains it more slowly.
_SHRINKING, _REGROWTH = 0.5, 1.25


def unsteady_dispersions(problem: Problem) -> Mask:
    """The dispersions to steady. None are, if the user wants no prior on the loadings."""
    columns = problem.families.quasi & (problem.prior.precisions > 0)
    return columns[:, None] & (problem.map.family_roles == FREE)


def shrinkage(stats: ColumnStats) -> Floats:
    """The precision of the prior on each column's log phi, as a column vector."""
    return (_LEAST_PRECISION + _PRECISION_OF_A_ZERO * (stats.count - stats.nonzeros))[:, None]


class _Dispersions:
    """The steps of the ``loose`` dispersions. Those that groups share take one step together."""

    def __init__(
        self, problem: Problem, objective: Objective, loose: Mask, ceilings: Floats
    ) -> None:
        self.held = replace(problem, constraints=problem.map.holding(False, loose))
        self._problem, self._objective, self._loose = problem, objective, loose
        # Factors explain variance, so a column's phi without them is a ceiling.
        self._ceiling = ceilings
        roles = problem.map.family_roles[:, 0]
        self._unknowns = np.where(roles >= 0, len(roles) + roles, np.arange(len(roles)))

    def _pooled(self, values: Floats) -> Floats:
        """For each column, the sum over those that share its dispersion, as a column vector."""
        return np.bincount(self._unknowns, values.ravel())[self._unknowns, None]

    def common(self, params: Floats) -> Floats:
        """Each family's typical log phi in each group. A column counts by its non-zero entries."""
        problem, common = self._problem, params[:, 0].copy()
        weights = problem.stats.nonzeros + 1e-9
        kinds = problem.families.index + len(common) * (
            np.arange(len(common)) // problem.table.n_columns
        )
        for kind in np.unique(kinds[self._loose[:, 0]]):
            own = self._loose[:, 0] & (kinds == kind)
            common[own] = np.average(common[own], weights=weights[own])
        if problem.groups:
            common = (self._pooled(weights * common) / self._pooled(weights))[:, 0]
        return np.where(self._loose, np.minimum(common[:, None], self._ceiling), params)

    def _step(self, fit: Solution) -> Floats:
        """The step to the root d of Pearson's equation under the prior, at the fit's residuals:

        pearson exp(-d) - n / 2 = precision (log phi + d - common)
        """
        problem, now = self._problem, fit.parameters.family_params
        precision = _LEAST_PRECISION + self._pooled(shrinkage(problem.stats) - _LEAST_PRECISION)
        half_count = self._pooled(problem.stats.count) / 2
        equation = np.where(self._loose, self._pooled(fit.sums.statistics[:, 0]), 0)
        pearson = np.maximum(equation + half_count, np.finfo(float).tiny)
        shift = half_count / precision + now - self.common(now)
        root = special.wrightomega(np.log(pearson) - np.log(precision) + shift) - shift
        moved = np.clip(now + root, problem.bounds[0], self._ceiling)
        return np.where(self._loose, np.clip(moved - now, -_LONGEST_STEP, _LONGEST_STEP), 0)

    def settled(
        self, optimiser: Optimiser, fit: Solution, options: SolverOptions, rounds: int
    ) -> Solution:
        """Goes on from the optimiser's last fit, until a step is worth under ``options.tol``."""
        problem, shares, last = self._problem, np.ones(self._loose.shape), 0 * self._ceiling
        first, sweeps, ended = fit, 0, f"used its {rounds} rounds"
        for _ in range(rounds):
            at, step = fit.parameters, self._step(fit)
            shares = np.minimum(shares * np.where(step * last < 0, _SHRINKING, _REGROWTH), 1)
            last = shares * step
            # An entry's information on log phi is a half.
            worth = (problem.stats.count @ last**2).sum() / 4 / problem.n_entries
            if worth <= options.tol:
                ended = CONVERGED
                break
            optimiser.move_to(replace(at, family_params=at.family_params + last))
            tol = max(options.tol, min(worth, budgets.DISPERSION_ROUND.tol))
            fit = optimiser.run(self._objective, replace(options, tol=tol))
            sweeps += len(fit.path)
        stage = Stage("dispersions", fit.stages[-1].objective, sweeps, fit.path[-1], ended)
        return replace(fit, stages=(stage,)).after(first)

    def finished(self, optimiser: Optimiser, fit: Solution, options: SolverOptions) -> Ascent:
        """Settles the dispersions for good, and then fits the rest closely."""
        rough = replace(budgets.DISPERSION_ROUND.of(options, self.held.table), tol=options.tol)
        fit = self.settled(optimiser, fit, rough, budgets.MOST_DISPERSION_ROUNDS)
        last = optimiser.run(self._objective, options, stage="at those dispersions")
        return Ascent(self.held, self._objective, optimiser, last.after(fit))


def steadied_fit(
    problem: Problem, objective: Objective, options: SolverOptions, null: Parameters
) -> Ascent:
    """`best_fit`, with steadied dispersions. The problem that comes back holds them."""
    loose = unsteady_dispersions(problem)
    dispersions = _Dispersions(problem, objective, loose, null.family_params)
    held, rough = dispersions.held, budgets.DISPERSION_ROUND.of(options, problem.table)
    # Too large a phi would shrink factors to 0, from where they cannot grow again.
    low = replace(null, family_params=dispersions.common(null.family_params) - loose)
    optimiser = Optimiser(held, first_start(held, objective, options, low))
    trial = optimiser.run(objective, rough, stage="at low dispersions")
    trial = dispersions.settled(optimiser, trial, rough, budgets.FIRST_DISPERSION_ROUNDS)

    # Maxima can be compared only at equal phi.
    params = np.where(loose, trial.parameters.family_params, null.family_params)
    levelled, level = replace(held, null_params=params), replace(null, family_params=params)
    best = best_fit(levelled, objective, replace(rough, max_iter=options.max_iter), level)
    found = replace(best.solution, stages=trial.stages + best.solution.stages)
    return dispersions.finished(best.optimiser, found, options)


def steadied_groups(
    problem: Problem,
    objective: Objective,
    options: SolverOptions,
    start: Parameters,
    loose: Mask,
    ceilings: Sequence[Floats],
) -> Ascent:
    """The fit of stacked groups. ``loose`` is for one group, and each has its own ``ceilings``."""
    roles = problem.map.family_roles
    assert problem.null_params is not None
    stacked = np.tile(loose, (len(ceilings), 1)) & (roles != FIXED)
    highest = np.where(roles == FREE, np.vstack(ceilings), problem.null_params)
    dispersions = _Dispersions(problem, objective, stacked, highest)
    optimiser = Optimiser(dispersions.held, start)
    rough = budgets.DISPERSION_ROUND.of(options, problem.table)
    return dispersions.finished(optimiser, optimiser.run(objective, rough, stage="groups"), options)
