"""Gaussian variational inference."""

from dataclasses import dataclass, replace

from .._base.checks import check_choice
from .._fit import quasi, search
from .._fit.compression import compress_for_fit
from .._fit.objectives import Bound, ClosedForm, Objective
from .._fit.optimiser import Optimiser
from .._fit.problem import Problem, Solution, SolverOptions
from .._fit.start import with_null_model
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


def full_objective(problem: Problem) -> Objective:
    """The bound with full covariances, which for a Gaussian summary has a closed form."""
    return ClosedForm() if problem.summarised else Bound()


def polished(
    optimiser: Optimiser,
    objective: Objective,
    options: SolverOptions,
    solution: Solution,
    sweeps: int,
) -> Solution:
    """A converged fit, after up to so many more sweeps. They stay within ``options.max_iter``."""
    left = min(options.max_iter - len(solution.path), sweeps)
    if not solution.converged or left <= 1:
        return solution
    further = optimiser.run(objective, replace(options, max_iter=left))
    return replace(solution.then(further), converged=True)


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
        return full_objective(problem)

    def _solve(self, problem: Problem, options: SolverOptions) -> tuple[Problem, Solution]:
        problem, optimiser, solution = self._climb(problem, options)
        if optimiser is None:
            return problem, solution
        return problem, self._conclude(problem, options, optimiser, solution)

    def _climb(
        self, problem: Problem, options: SolverOptions
    ) -> tuple[Problem, Optimiser | None, Solution]:
        """Also gives the optimiser, if there are factors, so that another objective can follow."""
        problem, options = compress_for_fit(problem, options)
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
        if problem.summarised:
            exact = replace(options, tol=0)
            solution = polished(optimiser, objective, exact, solution, _POLISHING_SWEEPS)
        return problem, optimiser, solution
