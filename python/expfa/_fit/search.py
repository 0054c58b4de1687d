"""Looks for the highest maximum: from samples of a tall table, and from many starts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from .._base.identification import principal_axes
from .._model.parameters import Parameters
from .objectives import Bound, Objective
from .optimiser import Optimiser
from .problem import Problem, Solution, SolverOptions
from .start import HARD_CLIP, Starts

# A table is first fitted on an eighth of its rows if it has this many, or if it is large and even
# the eighth has enough non-zero entries for each coefficient.
_SAMPLING_STRIDE = 8
_LEAST_ROWS_TO_SAMPLE = 32_000
_LEAST_ENTRIES_TO_SAMPLE = 1_000_000
_LEAST_NONZEROS = 25

# Other starts are fitted to within about this many nats, and count as the same maximum within five
# times that. One must win by a fifth of it, so that rounding never picks among equals.
_SCREENING_NATS = 0.1
_MOST_SCREENING_SWEEPS = 200
# The search ends when the best is confirmed so often, or unbeaten by so many starts in a row.
_CONFIRMATIONS, _PATIENCE = 8, 20
# If all starts agree, fewer will do once they have cost a share of the budget: (share, starts).
_AGREEING_STARTS = ((0.02, 5), (0.1, 3))
# It also ends with its budget, in the units of `Problem.sweep_cost`: two seconds or so.
_BUDGET = 2e9
# A large table that converges this quickly has well separated factors, and one maximum in sight.
_QUICK_SWEEPS = 12
_LARGE_ENTRIES = 100_000


def sample_of(problem: Problem) -> Problem | None:
    n, p = problem.table.n_rows, problem.table.n_columns
    # Rows that stand for others count once.
    nonzeros = problem.stats.nonzeros.mean() * n / problem.stats.count.max() / _SAMPLING_STRIDE
    rich = nonzeros >= _LEAST_NONZEROS * (problem.n_fixed + problem.rank) and not problem.summarised
    if n < _LEAST_ROWS_TO_SAMPLE and not (rich and n * p >= _LEAST_ENTRIES_TO_SAMPLE):
        return None
    return problem.sampled(_SAMPLING_STRIDE)


def first_start(
    problem: Problem,
    objective: Objective,
    options: SolverOptions,
    null: Parameters,
    starts: Starts | None = None,
) -> Parameters:
    """``starts`` are the whole table's, if the caller has them already."""
    sample = sample_of(problem)
    if sample is None:
        return (starts or Starts(problem, options, null)).spectral()
    # Any closer would only fit the sample's own noise.
    rough = options.rough(problem.table, tol=0.1 / sample.table.n_rows, max_iter=30)
    start = first_start(sample, objective, rough, null)
    return Optimiser(sample, start).run(objective, rough).parameters


def regress(problem: Problem, options: SolverOptions, null: Parameters) -> Solution:
    """The model without factors. Newton's method converges fast, so full accuracy is cheap."""
    return Optimiser(problem, null).run(Bound(), replace(options, tol=options.tol * 1e-5))


class _Search:
    """Keeps the best of the fits that it is given."""

    def __init__(
        self, problem: Problem, objective: Objective, options: SolverOptions, first: Solution
    ) -> None:
        self._problem, self._objective = problem, objective
        tol = _SCREENING_NATS / problem.n_entries
        sweeps = min(options.max_iter, _MOST_SCREENING_SWEEPS)
        self._rough = options.rough(problem.table, tol=tol, max_iter=sweeps)
        self._accuracy = self._rough.tol * problem.n_entries
        self.best, self.values, self.sweeps = first, [first.path[-1]], len(first.path)
        self._last_gain = 0

    def starts(self, starts: Starts) -> Iterator[Parameters]:
        """Swaps of one factor of the best fit so far, in turns with fresh starts."""
        problem, rank = self._problem, self._problem.rank
        yield starts.spectral(HARD_CLIP)
        if rank == len(problem.families):  # there is no other factor to find
            yield from (starts.random() for _ in count())
        grown, coarse = problem.with_rank(rank + 1), replace(self._rough, tol=20 * self._rough.tol)
        for turn in count():
            # A further factor turns to the strongest direction that the others leave.
            best = self.best.parameters
            start = best.with_loadings(np.c_[best.loadings, starts.random_loadings(1) / 3])
            found = Optimiser(grown, start).run(self._objective, coarse)
            self.sweeps += len(found.path)
            # Another makes way: the weakest first. Dispersions near 0 would pin the old factors.
            axes = np.delete(
                principal_axes(found.parameters.loadings)[0], rank - turn % (rank + 1), 1
            )
            assert problem.null_params is not None
            yield replace(found.parameters.with_loadings(axes), family_params=problem.null_params)
            yield starts.random()

    def attempt(self, start: Parameters) -> None:
        found = Optimiser(self._problem, start).run(self._objective, self._rough)
        if found.path[-1] > self.best.path[-1] + self._accuracy / 5:
            if found.path[-1] > self.best.path[-1] + 5 * self._accuracy:
                self._last_gain = len(self.values)
            self.best = found
        self.values.append(found.path[-1])
        self.sweeps += len(found.path)

    @property
    def n_at_best(self) -> int:
        return sum(value >= self.best.path[-1] - 5 * self._accuracy for value in self.values)

    def is_over(self) -> bool:
        tried, spent = len(self.values), self.sweeps * self._problem.sweep_cost / _BUDGET
        if spent * (1 + 1 / tried) > 1:
            return True
        enough = any(spent >= share and tried >= least for share, least in _AGREEING_STARTS)
        if self.n_at_best == tried and enough:
            return True
        return self.n_at_best >= _CONFIRMATIONS or tried - self._last_gain > _PATIENCE


def best_fit(
    problem: Problem, objective: Objective, options: SolverOptions, null: Parameters
) -> tuple[Optimiser, Solution]:
    """The best of ``options.n_init`` starts; by default as many as seem to be needed."""
    starts = Starts(problem, options, null)
    optimiser = Optimiser(problem, first_start(problem, objective, options, null, starts))
    first = optimiser.run(objective, options)
    quick = len(first.path) <= _QUICK_SWEEPS and problem.n_entries > _LARGE_ENTRIES
    if options.n_init is None and quick:
        return optimiser, first

    return improved(
        problem, objective, options, (optimiser, first), lambda search: search.starts(starts)
    )


def improved(
    problem: Problem,
    objective: Objective,
    options: SolverOptions,
    fitted: tuple[Optimiser, Solution],
    rivals: Callable[[_Search], Iterator[Parameters]],
) -> tuple[Optimiser, Solution]:
    """The best of a fit and of fits from other starts, which may look at the search so far."""
    (optimiser, first), search = fitted, _Search(problem, objective, options, fitted[1])
    others = rivals(search)
    while len(search.values) < options.n_init if options.n_init else not search.is_over():
        search.attempt(next(others))
    solution = first
    if search.best is not first:
        optimiser = Optimiser(problem, search.best.parameters)
        solution = optimiser.run(objective, options)
    return optimiser, replace(solution, starts=(search.n_at_best, len(search.values)))
