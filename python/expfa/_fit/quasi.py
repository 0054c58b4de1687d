"""Steadies the dispersions of quasi-likelihoods.

Left free, a column's phi can run away. Factors fit its zeros, its Pearson residuals vanish, and the
smaller phi gives the column more say in the factors; or one outlier makes phi so large that no
factor pays. So phi is held while the rest is fitted. In between it takes a bounded step towards
Pearson's estimate, under a prior that leans on the other columns.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._base.arrays import Floats, Mask
from .._data.stats import ColumnStats
from .._model.parameter_map import FREE
from .._model.parameters import Parameters
from .objectives import Objective
from .optimiser import Optimiser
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
# A round may remove only a tenth of the error. Where rows jump between modes, none may be the last.
_FIRST_ROUNDS, _MOST_ROUNDS = 3, 100
_ROUGH_TOL, _ROUGH_SWEEPS = 1e-5, 30


def unsteady_dispersions(problem: Problem) -> Mask:
    """Like the loadings' prior, the prior on these is left out if the user wants none."""
    columns = problem.families.quasi & (problem.prior.precisions > 0)
    return columns[:, None] & (problem.map.family_roles == FREE)


def shrinkage(stats: ColumnStats) -> Floats:
    """The precision of the prior on each column's log phi, as a column vector."""
    return (_LEAST_PRECISION + _PRECISION_OF_A_ZERO * (stats.count - stats.nonzeros))[:, None]


class _Dispersions:
    def __init__(self, problem: Problem, objective: Objective, null: Parameters) -> None:
        self._problem, self._objective = problem, objective
        self._loose = unsteady_dispersions(problem)
        # Factors explain variance, so a column's phi without them is a ceiling.
        self._ceiling = null.family_params

    def common(self, params: Floats) -> Floats:
        """Each family's typical log phi, in which a column counts by its non-zero entries."""
        common, nonzeros = params.copy(), self._problem.stats.nonzeros
        for _, columns in self._problem.families:
            if len(own := columns[self._loose[columns, 0]]):
                common[own, 0] = np.average(params[own, 0], weights=nonzeros[own] + 1e-9)
        return np.where(self._loose, np.minimum(common, self._ceiling), params)

    def _step(self, fit: Solution) -> Floats:
        """To the root d of Pearson's equation under the prior, with the fit's residuals:

        pearson exp(-d) - n / 2 = precision (log phi + d - common)
        """
        problem, now = self._problem, fit.parameters.family_params
        precision, half_count = shrinkage(problem.stats), problem.stats.count[:, None] / 2
        equation = np.where(self._loose, fit.sums.statistics[:, :1], 0)
        pearson = np.maximum(equation + half_count, np.finfo(float).tiny)
        shift = half_count / precision + now - self.common(now)
        root = special.wrightomega(np.log(pearson) - np.log(precision) + shift) - shift
        moved = np.clip(now + root, problem.bounds[0], self._ceiling)
        return np.where(self._loose, np.clip(moved - now, -_LONGEST_STEP, _LONGEST_STEP), 0)

    def settled(
        self, optimiser: Optimiser, fit: Solution, options: SolverOptions, rounds: int
    ) -> Parameters:
        """Goes on from the optimiser's last fit, until a step is worth under ``options.tol``."""
        problem, shares, last = self._problem, np.ones(self._loose.shape), 0 * self._ceiling
        for _ in range(rounds):
            at, step = fit.parameters, self._step(fit)
            shares = np.minimum(shares * np.where(step * last < 0, _SHRINKING, _REGROWTH), 1)
            last = shares * step
            # An entry's information on log phi is a half.
            worth = (problem.stats.count @ last**2).sum() / 4 / problem.n_entries
            if worth <= options.tol:
                break
            optimiser.move_to(replace(at, family_params=at.family_params + last))
            tol = max(options.tol, min(worth, _ROUGH_TOL))
            fit = optimiser.run(self._objective, replace(options, tol=tol))
        return fit.parameters


def steadied_fit(
    problem: Problem, objective: Objective, options: SolverOptions, null: Parameters
) -> tuple[Problem, Optimiser, Solution]:
    """The problem that comes back holds the dispersions."""
    dispersions, loose = _Dispersions(problem, objective, null), unsteady_dispersions(problem)
    held = replace(problem, constraints=problem.map.holding(False, loose))
    rough = options.rough(problem.table, tol=_ROUGH_TOL, max_iter=_ROUGH_SWEEPS)
    # Too large a phi would shrink factors to 0, from where they cannot grow again.
    low = replace(null, family_params=dispersions.common(null.family_params) - loose)
    optimiser = Optimiser(held, first_start(held, objective, options, low))
    at = dispersions.settled(optimiser, optimiser.run(objective, rough), rough, _FIRST_ROUNDS)

    # Maxima can be compared only at equal phi.
    level = replace(null, family_params=np.where(loose, at.family_params, null.family_params))
    search = replace(rough, max_iter=options.max_iter)
    levelled = replace(held, null_params=level.family_params)
    optimiser, best = best_fit(levelled, objective, search, level)
    dispersions.settled(optimiser, best, replace(rough, tol=options.tol), _MOST_ROUNDS)
    return held, optimiser, replace(optimiser.run(objective, options), starts=best.starts)
