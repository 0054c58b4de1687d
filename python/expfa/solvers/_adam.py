"""Mini-batch Adam on the marginal likelihood."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import special

from .._checks import check_choice, check_integer, check_positive
from .._engine.expansion import expand, rebased
from .._engine.objectives import Bound, Cubature, Trial
from .._engine.parameters import Parameters, Sums, joined
from .._engine.problem import Solution, Task
from .._engine.rules import rule_within
from .._native import core
from .._typing import Floats, Indices
from ._base import Solver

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


def _parameter_table(task: Task, start: Parameters) -> tuple[Floats, Indices]:
    """The core's AdamParameters: seven values for each parameter, and its leader."""
    coefficients, shapes = start.coefficients, start.shapes
    lower, upper = task.shape_bounds
    # A step of 1 is a unit of the link, or a standard deviation of a Gaussian column.
    null = shapes if task.null_shapes is None else task.null_shapes
    units = np.where(task.degenerate, 0.0, 1.0)
    leaders = np.arange(shapes.size).reshape(shapes.shape)
    for group in task.groups:
        if group.family._link == "identity":
            spread = np.exp(null[group.columns, 0] / 2) / np.sqrt(group.stats.mean_weight)
            units[group.columns] *= spread
        if group.family._sharing == "shared":
            leaders[group.shapes] = leaders[group.shapes][0]

    def flat(of_coefficients: Floats | float, of_shapes: Floats | float) -> Floats:
        return joined(
            np.full(coefficients.shape, of_coefficients), np.full(shapes.shape, of_shapes)
        )

    table = [
        start.vector,
        flat(0, 0),
        flat(0, 0),
        flat(task.prior, 0),
        flat(units[:, None], lower < upper),
        flat(-np.inf, lower),
        flat(np.inf, upper),
    ]
    return np.array(table), np.r_[np.arange(coefficients.size), coefficients.size + leaders.ravel()]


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

    def __post_init__(self) -> None:
        check_choice("gradient", self.gradient, ("laplace", "sampling", "simulated"))
        for name in ("batch_size", "n_samples"):
            check_integer(name, getattr(self, name), 1)
        check_positive("learning_rate", self.learning_rate)
        if not isinstance(self.correction, bool | np.bool_):
            raise ValueError(f"correction must be True or False, not {self.correction!r}.")

    def _prepare(self, task: Task) -> Task:
        if task.table.whole is None:
            raise ValueError(
                "Adam draws rows at random, so it needs the data in memory. "
                'For data on disk or on Dask use solver="variational" or "em".'
            )
        return task

    def _default_starts(self, entries: int) -> int:
        return 1

    def _solve(self, task: Task, start: Parameters) -> Solution:
        steps, monitor = Steps(self, task, start), _Monitor(task)
        highest, best = monitor(start)
        iterates: list[Floats] = []
        values: list[float] = []
        path: list[float] = []
        threshold = _NOISE_FACTOR * task.tol * task.n_entries
        # The two baselines run as they were published.
        expands = self.gradient == "sampling" or (self.gradient == "laplace" and self.correction)
        converged = False
        while len(path) < task.max_iter and not converged:
            iterates += [steps.take(_STEPS_PER_ITERATE).vector for _ in range(_ITERATES)]
            # The window grows as the drift slows and the noise comes to matter more.
            iterates = iterates[-_ITERATES * min(1 + len(path) // 5, _MOST_AVERAGED) :]
            value, sums = monitor(start.with_vector(np.mean(iterates, axis=0)))
            if value > highest:
                highest, best = value, sums
            if expands and np.isfinite(value):
                basis = expand(sums.parameters, sums, Bound(), task.loading_precision).basis
                iterates = [rebased(start.with_vector(one), basis).vector for one in iterates]
                steps.move_to(start.with_vector(iterates[-1]))
            values.append(value)
            path.append(highest)
            task.report(value)
            earlier = values[:-_PATIENCE]
            converged = bool(earlier) and max(values) - max(earlier) < threshold
        return Solution(best, path, converged)


class Steps:
    """A run of Adam that can be continued."""

    def __init__(self, options: Adam, task: Task, start: Parameters) -> None:
        block = task.table.whole
        assert block is not None
        self._options, self._start, self._model = options, start, start.on(block)
        self._table, self._leaders = _parameter_table(task, start)
        # The noise of draws dwarfs rounding. The Laplace correction is a small difference.
        precision = task.precisions[-1 if options.gradient == "laplace" else 0]
        self._modes = np.zeros((block.n_rows, start.state_size()), precision)
        self._pool, self._seed = normal_pool(task.rng), int(task.rng.integers(2**63))
        self._taken = 0

    def take(self, count: int) -> Parameters:
        options = self._options
        printed = options.gradient == "laplace" and not options.correction
        self._model.adam(
            self._modes,
            self._table,
            self._leaders,
            getattr(core.Gradient, "at_mode" if printed else options.gradient),
            self._pool,
            options.n_samples,
            self._seed,
            options.batch_size,
            options.learning_rate,
            self._taken + 1,
            count,
        )
        self._taken += count
        return self._start.with_vector(self._table[0].copy())

    def move_to(self, parameters: Parameters) -> None:
        self._table[0] = parameters.vector


class _Monitor:
    """The log-posterior and the sums of a sweep, estimated on a fixed sample of rows."""

    def __init__(self, task: Task) -> None:
        block = task.table.subsample(-(-task.table.n_rows // _MONITORED_ROWS)).whole
        assert block is not None
        self._task, self._block = task, block
        budget = int(np.clip(2000 // block.n_columns, 4 * task.rank, 256))
        self._scheme = Cubature(*rule_within(task.rank, budget))
        self._states: Floats | None = None

    def __call__(self, parameters: Parameters) -> tuple[float, Sums]:
        task, block = self._task, self._block
        request = Trial(parameters, None, np.float64, 0.0)
        self._states, (flat, total) = self._scheme.sweep(request, block, self._states)
        scale = task.table.n_rows / block.n_rows
        value = scale * total + task.constant + task.log_prior(parameters)
        return value if np.isfinite(value) else -np.inf, Sums(scale * flat, parameters)
