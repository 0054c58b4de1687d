"""Finds where a fit should begin: on samples of a tall table, and among several starts."""

from dataclasses import replace

from .objectives import Bound, Objective
from .optimiser import Optimiser
from .parameters import Parameters
from .problem import Problem, Solution, SolverOptions
from .start import null_model, random_start, spectral_start

# A table is first fitted on an eighth of its rows if it has this many, or if it is large and even
# the eighth has enough non-zero entries for each coefficient.
_SAMPLING_STRIDE = 8
_LEAST_ROWS_TO_SAMPLE = 32_000
_LEAST_ENTRIES_TO_SAMPLE = 1_000_000
_LEAST_NONZEROS = 25
_SCREENING_TOL = 1e-4


def _sample(problem: Problem) -> Problem | None:
    n, p = problem.table.n_rows, problem.table.n_columns
    # Rows that stand for others count once.
    nonzeros = problem.stats.nonzeros.mean() * n / problem.stats.count.max() / _SAMPLING_STRIDE
    rich = nonzeros >= _LEAST_NONZEROS * (problem.n_fixed + problem.rank) and not problem.summarised
    if n < _LEAST_ROWS_TO_SAMPLE and not (rich and n * p >= _LEAST_ENTRIES_TO_SAMPLE):
        return None
    table, stats = problem.table.subsample(_SAMPLING_STRIDE), problem.stats
    return replace(problem, table=table, stats=stats.scaled(1 / _SAMPLING_STRIDE), constant=0.0)


def _first_start(
    problem: Problem, objective: Objective, options: SolverOptions, null: Parameters
) -> Parameters:
    sample = _sample(problem)
    if sample is None:
        return spectral_start(problem, options, null)
    # Any closer would only fit the sample's own noise.
    rough = options.rough(problem.table, tol=0.1 / sample.table.n_rows, max_iter=30)
    start = _first_start(sample, objective, rough, null)
    return Optimiser(sample, start).run(objective, rough).parameters


def find_start(
    problem: Problem, objective: Objective, options: SolverOptions, null: Parameters, count: int
) -> Parameters:
    """The best of ``count`` starts, each fitted roughly."""
    first = _first_start(problem, objective, options, null)
    if count == 1:
        return first
    rough = options.rough(problem.table, tol=_SCREENING_TOL, max_iter=min(options.max_iter, 100))
    best = Optimiser(problem, first).run(objective, rough)
    for _ in range(1, count):
        other = Optimiser(problem, random_start(problem, options, null)).run(objective, rough)
        # A later start must win clearly, so that rounding never picks among equals.
        if other.path[-1] > best.path[-1] + rough.tol * problem.n_entries:
            best = other
    return best.parameters


def with_null_model(problem: Problem, options: SolverOptions) -> tuple[Problem, Parameters]:
    null = null_model(problem, options)
    return replace(problem, null_params=null.family_params), null


def regress(problem: Problem, options: SolverOptions, null: Parameters) -> Solution:
    """The model without factors. Newton's method converges fast, so full accuracy is cheap."""
    return Optimiser(problem, null).run(Bound(), replace(options, tol=options.tol * 1e-5))


def starts_for(problem: Problem, options: SolverOptions) -> int:
    """By default more for tables where they cost little."""
    entries = problem.table.n_rows * problem.table.n_columns
    return options.n_init or (6 if entries <= 1000 else 3 if entries <= 4000 else 1)
