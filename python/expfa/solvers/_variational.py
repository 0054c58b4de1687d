"""Gaussian variational inference."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice
from .._engine import quasi, search
from .._engine.compression import compress
from .._engine.objectives import Bound, ClosedForm, Objective
from .._engine.optimiser import Optimiser
from .._engine.problem import Problem, Solution, SolverOptions
from .._engine.start import with_null_model
from ._base import Solver

# A fit is dear above this rank, once a sweep with full covariances takes a tenth of a second.
_MOST_CHEAP_RANK = 24
_DEAREST_FULL_SWEEP = 1e8
# A dear fit keeps them up to this rank. A diagonal pass there costs an eighth as much, but on real
# counts its rows take nine steps for one, and it needs more sweeps.
_MOST_FULL_RANK = 32
# Sampling noise is worth half a nat for each coefficient. At the default tol this leaves a
# hundredth of that, which is a tenth of a standard error.
_DEAR_SLACK = 5e4
# Steps on a summary cost next to nothing, and each may add two digits.
_POLISHING_SWEEPS = 4


@dataclass(frozen=True)
class Variational(Solver):
    """Maximises a lower bound on the marginal likelihood, with a Gaussian posterior for each row.

    The bound is the likelihood itself for Gaussian columns and a full covariance.

    Parameters
    ----------
    covariance : {"auto", "full", "diagonal"}
        The form of the posterior covariances. An entry costs O(q^2) with "full" and O(q) with
        "diagonal", which "auto" takes above rank 32 unless the table is small or all Gaussian.
        The diagonal bound is the looser, and stops at a gain of ``5e4 * tol`` nats a coefficient.
        With "auto", such tables stop there from rank 25 on.
    """

    covariance: str = "auto"

    def __post_init__(self) -> None:
        check_choice("covariance", self.covariance, ("auto", "full", "diagonal"))

    def _economises(self, problem: Problem) -> bool:
        dear = problem.rank > _MOST_CHEAP_RANK and problem.sweep_cost > _DEAREST_FULL_SWEEP
        return self.covariance == "auto" and dear and not problem.families.linear.all()

    def _objective(self, problem: Problem) -> Objective:
        beyond = problem.rank > _MOST_FULL_RANK and self._economises(problem)
        if self.covariance == "diagonal" or beyond:
            return Bound(diagonal=True)
        return ClosedForm() if problem.summarised else Bound()

    def _solve(self, problem: Problem, options: SolverOptions) -> tuple[Problem, Solution]:
        problem, _, solution = self._climb(problem, options)
        return problem, solution

    def _climb(
        self, problem: Problem, options: SolverOptions
    ) -> tuple[Problem, Optimiser | None, Solution]:
        """Also gives the optimiser, if there are factors, so that another objective can follow."""
        problem = compress(problem)
        options = replace(options, precisions=(np.float64,)) if problem.summarised else options
        problem, null = with_null_model(problem, options)
        if problem.rank == 0:
            return problem, None, search.regress(problem, options, null)
        objective = self._objective(problem)
        if objective.diagonal or self._economises(problem):
            slack = max(_DEAR_SLACK * problem.map.coefficient_roles.size / problem.n_entries, 1)
            options = replace(options, tol=options.tol * slack)
        if quasi.unsteady_dispersions(problem).any():
            problem, optimiser, solution = quasi.steadied_fit(problem, objective, options, null)
        else:
            optimiser, solution = search.best_fit(problem, objective, options, null)
        left = options.max_iter - len(solution.path)
        if problem.summarised and solution.converged and left > 1:
            polish = replace(options, tol=0, max_iter=min(_POLISHING_SWEEPS, left))
            solution = replace(solution.then(optimiser.run(objective, polish)), converged=True)
        return problem, optimiser, solution
