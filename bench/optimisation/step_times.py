"""Seconds per step on binomial tables, beside the paper's."""

import statistics
import time

from studies.tables import print_table

from expfa._engine.cubature import sufficient_grid
from expfa._engine.optimiser import Optimiser
from expfa.solvers import Adam
from expfa.solvers._adam import Steps

from .settings import STOCHASTIC, Case, Setting

_SHAPES = ((5, 2), (10, 2), (512, 2), (512, 6), (512, 8), (512, 12))  # columns, rank
# Wang and Carvalho's table of computation times, from other hardware.
_PUBLISHED = {
    "SML 50": (0.07, 0.11, 12.2, 11.4, 12.3, 18.1),
    "SML 300": (0.26, 0.39, 44.0, 43.7, 47.0, 67.8),
    "SML 500": (0.42, 0.64, 67.6, 78.9, 72.9, 110.0),
    "sampling 50": (0.24, 0.46, 5.6, 2.1, 2.8, 2.7),
    "sampling 300": (0.28, 0.59, 19.7, 7.3, 8.7, 10.1),
    "sampling 500": (0.31, 0.70, 30.9, 13.9, 14.1, 15.2),
    "Laplace": (0.12, 0.13, 1.8, 1.8, 1.9, 4.3),
    "EM": (1.31, 1.39, 16.9),
}


def _adam_step(case: Case, options: Adam, steps: int) -> float:
    """The median over the first steps from the random start."""
    run, times = Steps(options, case.problem, case.options, case.start), []
    for _ in range(steps):
        begun = time.perf_counter()
        run.take(1)
        times.append(time.perf_counter() - begun)
    return statistics.median(times)


def _em_step(case: Case) -> float:
    """The mean over a whole run, rejected steps counted in, on the grid that EM chooses."""
    objective = sufficient_grid(case.problem, case.truth)
    begun = time.perf_counter()
    solution = Optimiser(case.problem, case.start).run(objective, case.options)
    return (time.perf_counter() - begun) / len(solution.path)


def _table(threads: int, dtype: str, steps: int) -> None:
    problems = [Case(Setting("binomial", *shape), threads, dtype) for shape in _SHAPES]
    rows, ratios = [], []
    for name, published in _PUBLISHED.items():
        cells = [""] * len(problems)
        for k, (case, theirs) in enumerate(zip(problems, published, strict=False)):
            options = STOCHASTIC.get(name)
            ours = _adam_step(case, options, steps) if options else _em_step(case)
            ratios.append(theirs / ours)
            cells[k] = f"{ours:.2g} / {theirs:g} ({ratios[-1]:,.0f}x)"
        rows.append([name, *cells])
    print(f"Seconds per step in {dtype} with n_threads={threads}, ours / the paper's.")
    print(f"The smallest ratio is {min(ratios):.0f}.\n")
    print_table(["Solver", *(f"p = {p}, q = {q}" for p, q in _SHAPES)], rows)


def run(threads: int, quick: bool) -> None:
    for dtype in ("float64", "float32"):
        _table(threads, dtype, 1 if quick else 5)
