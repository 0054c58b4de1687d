"""Fits a model that has constraints, with the user's solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Mask
from .._fit import groups, quasi, search, structured
from .._fit.compression import compress, compress_for_fit
from .._fit.objectives import Bound, ClosedForm
from .._fit.optimiser import Optimiser
from .._fit.problem import Problem, Solution, SolverOptions
from .._fit.start import with_null_model
from .._model.parameters import Parameters
from .._model.schema import InputSchema
from .._model.structure import Structure
from ._base import Solver
from ._em import EM
from ._variational import Variational, full_objective, polished

# Steps on a summary cost next to nothing, and these bring several more digits.
_POLISHING_SWEEPS, _POLISHING_SHARE = 10, 1e-3
# All rows together give the groups only a start.
_POOLED_TOL = 1e-4


@dataclass(frozen=True, eq=False)
class Structured(Solver):
    """It is given the problem of all rows together, without constraints."""

    solver: Solver
    structure: Structure
    schema: InputSchema
    groups: Sequence[Problem] = ()  # each with its own rows, if there are several

    def __post_init__(self) -> None:
        diagonal = getattr(self.solver, "covariance", None) == "diagonal"
        if diagonal or not isinstance(self.solver, Variational | EM):
            raise ValueError(
                f"predictors, traits and row_effect do not work with solver={self.solver!r}. "
                'Use "auto", "variational" or "em".'
            )

    def _steadied(self, plain: Problem, options: SolverOptions, null: Parameters) -> Parameters:
        """With the quasi dispersions of the model without constraints."""
        first = options.rough(plain.table, tol=options.tol, max_iter=100)
        found = quasi.steadied_fit(plain, Bound(), first, null)[2].parameters.family_params
        params = null.family_params.copy()
        loose = quasi.unsteady_dispersions(plain)
        params[loose] = found[loose]
        return replace(null, family_params=params)

    def _stacked(self, pooled: Problem, rank: int, held: Mask) -> Problem:
        """The groups as one problem. ``held`` marks family parameters that keep their start."""
        n = len(self.groups)
        constraints = self.structure.parameter_map(self.schema, pooled.families, rank, n)
        factors = self.structure.factor_map(self.schema, n)
        assert factors is not None
        constraints = constraints.holding(False, np.tile(held, (n, 1)))
        return groups.stack(pooled, [*map(compress, self.groups)], constraints, factors)

    def _solve(self, problem: Problem, options: SolverOptions) -> tuple[Problem, Solution]:
        structure, schema, rank = self.structure, self.schema, problem.rank
        plain, options = compress_for_fit(problem, options)
        constraints = structure.parameter_map(schema, plain.families, rank, 1)
        pooled = replace(
            plain,
            rank=rank + structure.row_effect,
            constraints=constraints.holding_columns(plain.degenerate),
            factors=structure.factor_map(schema, 1),
        )
        pooled, null = with_null_model(pooled, options)
        loose = quasi.unsteady_dispersions(plain) & (rank > 0)
        if loose.any():
            null = self._steadied(replace(plain, null_params=pooled.null_params), options, null)
            pooled = replace(pooled, constraints=pooled.map.holding(False, loose))
        if pooled.rank == 0:
            return pooled, search.regress(pooled, options, null)

        best_fit = search.best_fit if pooled.factors is None else structured.best_fit
        rough = options.rough(pooled.table, tol=_POOLED_TOL, max_iter=options.max_iter)
        optimiser, solution = best_fit(
            pooled, full_objective(pooled), rough if self.groups else options, null
        )
        problem = pooled
        if self.groups:
            problem = self._stacked(pooled, rank, loose)
            optimiser = Optimiser(problem, groups.repeated(solution.parameters, problem))
            found = optimiser.run(full_objective(problem), options)
            solution = replace(found, starts=solution.starts)
        if problem.summarised:
            closer = replace(options, tol=_POLISHING_SHARE * options.tol)
            solution = polished(optimiser, ClosedForm(), closer, solution, _POLISHING_SWEEPS)
        return problem, self.solver._conclude(problem, options, optimiser, solution)
