"""Mini-batch Adam on the marginal likelihood."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy import special

from .._base.arrays import Floats, Indices
from .._base.checks import check_choice, check_flag, check_integer, check_positive
from .._base.native import core
from .._fit import budgets
from .._fit.objectives import Bound, Cubature, Trial
from .._fit.optimiser import Ascent
from .._fit.problem import Problem, Solution, SolverOptions
from .._fit.solver import Plan, Solver
from .._model.parameter_map import FIXED
from .._model.parameters import Parameters, Sums, joined
from .._model.report import CONVERGED, OUT_OF_ITERATIONS, Stage
from .._model.rules import rule_within

_POOL_SIZE = 2**16
_MONITORED_ROWS = 1000
_ITERATES, _STEPS_PER_ITERATE = 5, 5
_MOST_AVERAGED = 4  # iterations
_PATIENCE = 8
# Sampling noise hides smaller gains than this many times `tol`.
_NOISE_FACTOR = 100


def normal_pool(rng: np.random.Generator) -> Floats:
    """The normal's quantiles, shuffled."""
    return rng.permutation(special.ndtri((np.arange(_POOL_SIZE) + 0.5) / _POOL_SIZE))


def _parameter_table(problem: Problem, start: Parameters) -> tuple[Floats, Indices]:
    """The core's AdamParameters: eight values for each parameter, and its leader."""
    coefficients, own = start.coefficients, start.family_params
    # A step of 1 is a unit of the link, or a standard deviation of a column without a link.
    null = own if problem.null_params is None else problem.null_params
    variances = problem.families.variance(np.zeros(len(own)), null) / problem.stats.mean_weight
    units = np.where(problem.families.linear, np.sqrt(variances), 1.0)
    leaders = np.arange(own.size).reshape(own.shape)
    for tied in problem.map.ties():
        leaders[tied] = leaders[tied][0]

    def flat(of_coefficients: Floats | float, of_families: Floats | float) -> Floats:
        return joined(np.full(coefficients.shape, of_coefficients), np.full(own.shape, of_families))

    table = [
        start.vector,
        flat(0, 0),
        flat(0, 0),
        *problem.prior_moments(),
        flat(
            units[:, None] * (problem.map.coefficient_roles != FIXED),
            problem.map.family_roles != FIXED,
        ),
        flat(-np.inf, problem.bounds[0]),
        flat(np.inf, problem.bounds[1]),
    ]
    return np.array(table), np.r_[np.arange(coefficients.size), coefficients.size + leaders.ravel()]


def _rebased(parameters: Parameters, basis: Floats) -> Parameters:
    """In the coordinates new z = basis @ (1, covariates, z)."""
    forward = np.vstack([np.eye(parameters.n_fixed, parameters.n_terms), basis])
    return replace(parameters, coefficients=parameters.coefficients @ np.linalg.inv(forward))


@dataclass(frozen=True)
class Adam(Solver):
    """Stochastic ascent on batches of rows, with the step ``learning_rate / (1 + t / 2)``.

    An iteration is 25 steps. A running average is judged by the marginal likelihood of about 1,000
    rows, whose posteriors also recentre and rescale the factors (except under "simulated" or
    ``correction=False``). The fit stops when eight iterations have gained less than ``100 * tol``
    an entry, and keeps the best average. It needs the data in memory.

    Parameters
    ----------
    gradient : {"laplace", "sampling", "simulated"}
        How z is integrated out: by Laplace's approximation, by draws from the Laplace posterior,
        or by draws from the prior (simulated likelihood).
    batch_size : int
        Rows in a step, drawn with replacement.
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
        found = self._ascend(ascent.problem, options, ascent.solution.parameters)
        ended = CONVERGED if found.converged else OUT_OF_ITERATIONS
        stage = Stage("Adam", self._objective_name, len(found.path), found.path[-1], ended)
        return found.with_stage(stage).after(ascent.solution)

    @property
    def _objective_name(self) -> str:
        names = {"laplace": "Laplace approximation", "simulated": "simulated likelihood"}
        return names.get(self.gradient, "sampled likelihood")

    def _ascend(self, problem: Problem, options: SolverOptions, start: Parameters) -> Solution:
        steps, monitor = Steps(self, problem, options, start), _Monitor(problem)
        highest, best = monitor(start)
        iterates: list[Floats] = []
        values: list[float] = []
        path: list[float] = []
        threshold = _NOISE_FACTOR * options.tol * problem.n_entries
        # The two baselines run as they were published.
        expands = self.gradient == "sampling" or (self.gradient == "laplace" and self.correction)
        converged = False
        while len(path) < options.max_iter and not converged:
            iterates += [steps.take(_STEPS_PER_ITERATE).vector for _ in range(_ITERATES)]
            # The window grows as the drift slows and the noise comes to matter more.
            iterates = iterates[-_ITERATES * min(1 + len(path) // 5, _MOST_AVERAGED) :]
            value, sums = monitor(start.with_vector(np.mean(iterates, axis=0)))
            if value > highest:
                highest, best = value, sums
            if expands and np.isfinite(value):
                basis = core.expansion_basis(problem.native, sums.parameters.native(), sums.flat)
                iterates = [_rebased(start.with_vector(one), basis).vector for one in iterates]
                steps.move_to(start.with_vector(iterates[-1]))
            values.append(value)
            path.append(highest)
            if options.report:
                options.report(value)
            earlier = values[:-_PATIENCE]
            converged = bool(earlier) and max(values) - max(earlier) < threshold
        return Solution(best, path, converged)


class Steps:
    """A run of Adam that can be continued."""

    def __init__(
        self, adam: Adam, problem: Problem, options: SolverOptions, start: Parameters
    ) -> None:
        block = problem.table.whole
        assert block is not None
        self._adam, self._start, self._model = adam, start, start.on(block)
        self._table, self._leaders = _parameter_table(problem, start)
        # The noise of draws dwarfs rounding. The Laplace correction is a small difference.
        precision = options.precisions[-1 if adam.gradient == "laplace" else 0]
        self._modes = np.zeros((block.n_rows, start.state_size()), precision)
        self._pool, self._seed = normal_pool(options.rng), int(options.rng.integers(2**63))
        self._taken = 0

    def take(self, count: int) -> Parameters:
        adam = self._adam
        at_mode = adam.gradient == "laplace" and not adam.correction
        self._model.adam(
            self._modes,
            self._table,
            self._leaders,
            getattr(core.Gradient, "at_mode" if at_mode else adam.gradient),
            self._pool,
            adam.n_samples,
            self._seed,
            adam.batch_size,
            adam.learning_rate,
            self._taken + 1,
            count,
        )
        self._taken += count
        return self._start.with_vector(self._table[0].copy())

    def move_to(self, parameters: Parameters) -> None:
        self._table[0] = parameters.vector


class _Monitor:
    """The log-posterior and the sums of a sweep, estimated on a fixed sample of rows."""

    def __init__(self, problem: Problem) -> None:
        block = problem.table.subsample(-(-problem.table.n_rows // _MONITORED_ROWS)).whole
        assert block is not None
        self._problem, self._block = problem, block
        budget = int(np.clip(2000 // block.n_columns, 4 * problem.rank, 256))
        self._objective = Cubature(*rule_within(problem.rank, budget))
        self._states: Floats | None = None

    def __call__(self, parameters: Parameters) -> tuple[float, Sums]:
        problem, block = self._problem, self._block
        trial = Trial(parameters, None, np.float64, 0.0)
        self._states, (flat, total) = self._objective.sweep(trial, block, self._states)
        scale = problem.table.n_rows / block.n_rows
        value = scale * total + problem.constant + problem.log_prior(parameters)
        return value if np.isfinite(value) else -np.inf, Sums(scale * flat, parameters)
