"""Steadies the dispersions of quasi-likelihoods.

Left free, a column's phi can run away. Factors fit its zeros, its Pearson residuals vanish, and the
smaller phi gives the column more say in the factors; or one outlier makes phi so large that no
factor pays. So phi is held while the rest is fitted. In between it takes a bounded step towards
Pearson's estimate, under a prior that leans on the other columns.
"""

from dataclasses import replace

import numpy as np

from .._data.stats import ColumnStats
from .._typing import Floats, Mask
from .objectives import Objective
from .optimiser import Optimiser
from .parameter_map import FREE
from .parameters import Parameters
from .priors import FamilyPrior
from .problem import Problem, Solution, SolverOptions
from .search import best_fit, first_start

# The prior's precision on log phi, in a column that has no zeros: an sd of a half.
_LEAST_PRECISION = 4.0
# A zero with a tiny mean says nothing about phi, but pulls its logarithm down with a force of 1/2.
# With this precision for each zero, a column of them moves phi by a factor of e^0.5 at the most.
_PRECISION_OF_A_ZERO = 1.0
# In log phi: the longest step, and one that is well under any column's standard error.
_LONGEST_STEP, _SETTLED = 1.0, 0.01
_FIRST_ROUNDS, _MOST_ROUNDS = 3, 15


def unsteady_dispersions(problem: Problem) -> Mask:
    """Like the loadings' prior, the prior on these is left out if the user wants none."""
    columns = problem.families.quasi & (problem.prior.precisions > 0)
    return columns[:, None] & (problem.map.family_roles == FREE)


def shrinkage(stats: ColumnStats) -> Floats:
    """The precision of the prior on each column's log phi, as a column vector."""
    return (_LEAST_PRECISION + _PRECISION_OF_A_ZERO * (stats.count - stats.nonzeros))[:, None]


class _Dispersions:
    def __init__(self, problem: Problem, null: Parameters) -> None:
        self._problem, self._loose = problem, unsteady_dispersions(problem)
        # Factors explain variance, so a column's phi without them is a ceiling.
        self._ceiling = null.family_params
        self.held = replace(problem, constraints=problem.map.holding(False, self._loose))

    def common(self, params: Floats) -> Floats:
        """Each family's typical log phi, in which a column counts by its non-zero entries."""
        common, nonzeros = params.copy(), self._problem.stats.nonzeros
        for _, columns in self._problem.families:
            if len(own := columns[self._loose[columns, 0]]):
                common[own, 0] = np.average(params[own, 0], weights=nonzeros[own] + 1e-9)
        return np.where(self._loose, np.minimum(common, self._ceiling), params)

    def stepped(self, at: Parameters, objective: Objective, options: SolverOptions) -> Parameters:
        problem, loose, now = self._problem, self._loose, at.family_params
        precisions = loose * shrinkage(problem.stats)
        alone = replace(
            problem,
            constraints=problem.map.holding(True, ~loose),
            learnt_family_prior=FamilyPrior(self.common(now), precisions),
        )
        found = Optimiser(alone, at).run(objective, replace(options, max_iter=2, tol=0)).parameters
        moved = np.clip(found.family_params, now - _LONGEST_STEP, now + _LONGEST_STEP)
        return replace(at, family_params=np.where(loose, np.minimum(moved, self._ceiling), now))

    def settled(
        self, at: Parameters, objective: Objective, options: SolverOptions, rounds: int
    ) -> Parameters:
        for _ in range(rounds):
            moved = self.stepped(at, objective, options)
            change = np.abs(moved.family_params - at.family_params).max()
            at = Optimiser(self.held, moved).run(objective, options).parameters
            if change < _SETTLED:
                break
        return at


def steadied_fit(
    problem: Problem, objective: Objective, options: SolverOptions, null: Parameters
) -> tuple[Problem, Optimiser, Solution]:
    """The problem that comes back holds the dispersions."""
    dispersions, loose = _Dispersions(problem, null), unsteady_dispersions(problem)
    held, rough = dispersions.held, options.rough(problem.table, tol=1e-5, max_iter=30)
    # Too large a phi would shrink factors to 0, from where they cannot grow again.
    low = replace(null, family_params=dispersions.common(null.family_params) - loose)
    found = Optimiser(held, first_start(held, objective, options, low)).run(objective, rough)
    at = dispersions.settled(found.parameters, objective, rough, _FIRST_ROUNDS)

    # Maxima can be compared only at equal phi.
    level = replace(null, family_params=np.where(loose, at.family_params, null.family_params))
    search = replace(rough, max_iter=options.max_iter)
    _, best = best_fit(replace(held, null_params=level.family_params), objective, search, level)
    optimiser = Optimiser(
        held, dispersions.settled(best.parameters, objective, rough, _MOST_ROUNDS)
    )
    return held, optimiser, replace(optimiser.run(objective, options), starts=best.starts)
