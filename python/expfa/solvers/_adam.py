"""Mini-batch Adam on the marginal likelihood."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy import special

from .._base.arrays import Floats
from .._base.checks import check_choice, check_flag, check_integer, check_positive
from .._base.native import core
from .._fit import budgets
from .._fit.objectives import Bound
from .._fit.optimiser import Ascent
from .._fit.problem import Problem, Solution, SolverOptions
from .._fit.solver import Plan, Solver
from .._model.parameters import Parameters, Sums
from .._model.report import CONVERGED, OUT_OF_ITERATIONS, Stage


def normal_pool(rng: np.random.Generator) -> Floats:
    """The normal's quantiles, shuffled."""
    size = core.NORMAL_POOL_SIZE
    return rng.permutation(special.ndtri((np.arange(size) + 0.5) / size))


@dataclass(frozen=True)
class Adam(Solver):
    """Stochastic ascent on batches of rows, with the step ``learning_rate / (1 + t / 2)``.

    An iteration is 25 steps. A running average is judged by the marginal likelihood of about 1,000
    rows, whose posteriors also recentre and rescale the factors (except under "simulated" or
    ``correction=False``). The fit stops when eight iterations have gained less than ``100 * tol``
    an entry, and keeps the best average. It needs the data in memory.

    From 256 columns and a million entries on, the gradients that recentre also whiten each column's
    steps by its curvature, and take the rows in shuffled passes. The variational bound then judges,
    and the fit stops at a gain of ``5e4 * tol`` nats a coefficient.

    Parameters
    ----------
    gradient : {"laplace", "sampling", "simulated"}
        How z is integrated out: by Laplace's approximation, by draws from the Laplace posterior,
        or by draws from the prior (simulated likelihood).
    batch_size : int
        Rows in a step. On smaller tables they are drawn with replacement.
    n_samples : int
        Draws for each row of a batch.
    learning_rate : float
    correction : bool
        Whether the Laplace gradient includes that of ``-log det(H) / 2``. Without it the loadings
        grow for ever.
    """

    gradient: str = "laplace"
    _: KW_ONLY
    batch_size: int = 128
    n_samples: int = 50
    learning_rate: float = 0.5
    correction: bool = True
    _draws_rows = True

    def __post_init__(self) -> None:
        check_choice("gradient", self.gradient, ("laplace", "sampling", "simulated"))
        for name in ("batch_size", "n_samples"):
            check_integer(name, getattr(self, name), 1)
        check_positive("learning_rate", self.learning_rate)
        check_flag("correction", self.correction)

    def _check(self, problem: Problem) -> None:
        self._refuse_constraints(problem)
        if problem.table.whole is None:
            raise ValueError(
                "Adam draws rows at random, so it needs the data in memory. "
                'For data on disk or on Dask use solver="variational" or "em".'
            )

    def _plan(self, problem: Problem, options: SolverOptions) -> Plan:
        tol, sweeps = budgets.BEFORE_ADAM
        # The bound is climbed only to choose among starts.
        sweeps = min(options.max_iter, sweeps or 0) if (options.n_init or 1) > 1 else 0
        rough = options.rough(problem.table, tol=tol, max_iter=sweeps)
        return Plan(problem, Bound(), rough if sweeps else replace(options, max_iter=0))

    def _conclude(self, ascent: Ascent, options: SolverOptions) -> Solution:
        found = Steps(self, ascent.problem, options, ascent.solution.parameters).ascend()
        ended = CONVERGED if found.converged else OUT_OF_ITERATIONS
        stage = Stage("Adam", self._objective_name, len(found.path), found.path[-1], ended)
        return found.with_stage(stage).after(ascent.solution)

    @property
    def _objective_name(self) -> str:
        names = {"laplace": "Laplace approximation", "simulated": "simulated likelihood"}
        return names.get(self.gradient, "sampled likelihood")


class Steps:
    """A run of Adam that can be continued."""

    def __init__(
        self, adam: Adam, problem: Problem, options: SolverOptions, start: Parameters
    ) -> None:
        block = problem.table.whole
        assert block is not None
        self._start, self._options = start, options
        at_mode = adam.gradient == "laplace" and not adam.correction
        self._native = core.Adam(
            problem.native,
            start.native(),
            block.native(),
            start.family_params if problem.null_params is None else problem.null_params,
            getattr(core.Gradient, "at_mode" if at_mode else adam.gradient),
            adam.batch_size,
            adam.n_samples,
            adam.learning_rate,
            normal_pool(options.rng),
            int(options.rng.integers(2**63)),
            options.precisions[0] is np.float32,
            options.precisions[-1] is np.float32,
        )

    def take(self, count: int) -> Parameters:
        """Where so many more steps lead."""
        return self._start.with_vector(self._native.take(count, self._options.threads))

    def ascend(self) -> Solution:
        """The best average of the steps, once more of them gain nothing."""
        options = self._options
        vector, sums, path, converged = self._native.ascend(
            options.max_iter, options.tol, options.report, options.threads
        )
        return Solution(Sums(sums, self._start.with_vector(vector)), path, converged)
