"""Milliseconds a step, on binomial tables."""

from functools import partial

from harness.manual import Results, Table
from harness.timing import interleave, median, timed

from expfa._fit.cubature import sufficient_grid
from expfa._fit.optimiser import Optimiser
from expfa.solvers import Adam
from expfa.solvers._adam import Steps

from .settings import STOCHASTIC, Case, Setting

_SHAPES = ((5, 2), (10, 2), (512, 2), (512, 6), (512, 8), (512, 12))  # columns, rank
_STEPS = 5


def _adam_step(setting: Setting, options: Adam) -> str:
    """The median over the first steps from the random start, in the solver's default precision."""
    case = Case(setting, "float64" if options.gradient == "laplace" else "float32")
    run = Steps(options, case.problem, case.options, case.start)
    return median(1e3 * interleave([partial(run.take, 1)], _STEPS).seconds)


def _em_step(setting: Setting) -> str:
    """The mean over a whole run, rejected steps counted in, on the grid that EM chooses."""
    case = Case(setting)
    objective = sufficient_grid(case.problem, case.truth)
    seconds, solution = timed(
        lambda: Optimiser(case.problem, case.start).run(objective, case.options)
    )
    return median(1e3 * seconds / len(solution.path))


def run() -> Results:
    settings = [Setting("binomial", *shape) for shape in _SHAPES]
    rows = [
        [name, *(_adam_step(setting, options) for setting in settings)]
        for name, options in STOCHASTIC.items()
    ]
    rows.append(["EM", *(_em_step(one) if one.rank == 2 else "" for one in settings)])
    yield Table("solvers-steps", ["Solver", *(f"p = {p}, q = {q}" for p, q in _SHAPES)], rows)
