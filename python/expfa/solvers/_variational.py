"""Gaussian variational inference."""

from dataclasses import dataclass, replace
from typing import ClassVar

from .._base.checks import check_choice
from .._fit import budgets
from .._fit.objectives import Bound, ClosedForm
from .._fit.optimiser import Ascent
from .._fit.problem import Problem, Solution, SolverOptions
from .._fit.solver import Plan, Solver
from .._model.report import CONVERGED


def _polished(ascent: Ascent, options: SolverOptions) -> Solution:
    """A converged fit, after a few more sweeps. They stay within ``options.max_iter``."""
    problem, objective, optimiser, solution = ascent
    share, sweeps = budgets.CONSTRAINED_POLISH if problem.constrained else budgets.POLISH
    left = min(options.max_iter - len(solution.path), sweeps)
    if not solution.converged or left <= 1:
        return solution
    closer = replace(options, tol=share * options.tol, max_iter=left)
    further = optimiser.run(objective, closer, stage="polish")
    stage = further.stages[0]._replace(ended=CONVERGED)
    return solution.then(replace(further, converged=True, stages=(stage,)))


@dataclass(frozen=True)
class Variational(Solver):
    """Maximises a lower bound on the marginal likelihood, with a Gaussian posterior for each row.

    The bound is the likelihood itself for Gaussian columns and a full covariance.

    Parameters
    ----------
    covariance : {"auto", "full", "diagonal"}
        The form of the rows' covariances. An entry costs O(q^2) with "full". With "diagonal" it
        costs O(q), but the bound is looser. "auto" is "full", except on large tables: those of rank
        25 or more stop at a gain of ``5e4 * tol`` nats a coefficient, and above rank 32 similar
        rows share a covariance up to its scale, which costs O(q). A learned prior always shares.
    """

    covariance: str = "auto"

    _averages: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("covariance", self.covariance, ("auto", "full", "diagonal"))

    def _check(self, problem: Problem) -> None:
        if self.covariance == "diagonal":  # steps under constraints need whole Newton matrices
            self._refuse_constraints(problem)

    def _economises(self, problem: Problem) -> bool:
        return (
            self.covariance == "auto"
            and problem.rank > budgets.MOST_CHEAP_RANK
            and budgets.sweep_operations(problem) > budgets.DEAR_FULL_SWEEP
            and not problem.families.linear.all()
        )

    def _pools(self) -> bool:
        return self.covariance == "auto"

    def _ends_pooled(self, problem: Problem) -> bool:
        beyond = problem.rank > budgets.MOST_FULL_RANK and not problem.constrained
        return beyond and self._economises(problem)

    def _plan(self, problem: Problem, options: SolverOptions) -> Plan:
        # Only a fit that pooled sweeps cannot take, one of quasi families, comes here with that.
        diagonal = self.covariance == "diagonal" or self._ends_pooled(problem)
        if diagonal or self._economises(problem):
            tols = budgets.DEAR_TOLS_A_COEFFICIENT * problem.map.coefficient_roles.size
            options = replace(options, tol=options.tol * max(tols / problem.n_entries, 1))
        closed = problem.summarised and not diagonal
        return Plan(problem, ClosedForm() if closed else Bound(diagonal), options)

    def _conclude(self, ascent: Ascent, options: SolverOptions) -> Solution:
        return _polished(ascent, options) if ascent.problem.summarised else ascent.solution
