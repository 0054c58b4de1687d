"""From checked data to a solution, with the warnings that it deserves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .._base.checks import is_auto, repeatable_generator, warn
from .._base.threads import thread_count
from .._data.block import Block
from .._data.inputs import Inputs
from .._model.fitted import FitRecord
from .._model.parameter_map import ParameterMap
from .._model.parameters import Parameters
from .._model.priors import LoadingPrior
from .._model.schema import TrainingData, read_training_data
from ..solvers._base import Solver
from . import diagnostics, groups
from .problem import Problem, Solution, SolverOptions

# In standard deviations of what the predictors leave, which is then a thousandth of the variance.
_HUGE_SLOPE = 30


def read(
    estimator: Any, inputs: Inputs, hide: Callable[[Block, Any], Block] | None = None
) -> TrainingData:
    return read_training_data(
        inputs,
        rank=estimator._option("n_components"),
        family=estimator.family,
        size_factors=estimator._option("size_factors"),
        n_threads=estimator.n_threads,
        hide=hide,
    )


def problem_of(data: TrainingData, rank: int, prior: LoadingPrior) -> Problem:
    return Problem(
        table=data.table,
        families=data.families,
        stats=data.stats,
        constant=data.constant,
        n_fixed=data.schema.n_fixed,
        rank=int(rank),
        prior=prior,
        complete=data.complete,
        has_weights=data.inputs.weights is not None,
        has_offsets=data.inputs.offset is not None,
        has_size_factors=data.schema.column_means is not None,
    )


def options_of(estimator: Any, data: TrainingData) -> SolverOptions:
    n_init = estimator._option("n_init")
    return SolverOptions(
        max_iter=estimator.max_iter,
        tol=estimator.tol,
        precisions=data.schema.precisions(data.inputs.X.array, estimator.dtype),
        threads=thread_count(estimator.n_threads),
        rng=repeatable_generator(estimator.random_state),
        n_init=None if is_auto(n_init) else int(n_init),
    )


@contextmanager
def _progress(estimator: Any) -> Iterator[Callable[[float], None] | None]:
    if not estimator.verbose:
        yield None
        return
    with tqdm(desc=type(estimator).__name__, unit=" sweeps") as bar:

        def report(objective: float) -> None:
            bar.set_postfix_str(f"objective {objective:.6f}", refresh=False)
            bar.update()

        yield report


def _warn_if_explained(found: Parameters, predictors: list[str]) -> list[str]:
    if found.factors is None or not predictors:
        return []
    slopes = found.factors[..., found.n_fixed - len(predictors) : found.n_fixed]
    roots = np.linalg.cholesky(found.factors[..., found.n_fixed :])
    if np.linalg.svd(np.linalg.solve(roots, slopes), compute_uv=False).max() < _HUGE_SLOPE:
        return []
    message = (
        "The predictors explain a combination of the factors almost wholly. Predictions are sound, "
        "but what is left sets the scale, so factor_coef_ and the scores have arbitrary sizes."
    )
    warn(message)
    return [message]


def _idle_parameters(data: TrainingData) -> int:
    """How many parameters columns share that none of them determines."""
    families = data.families
    if not (ties := ParameterMap.of(families, 0).ties()):
        return 0
    determined, _ = families.native.identify(data.stats.array, families.level_counts(data.stats))
    return sum(not determined[tied].any() for tied in ties)


def solve(
    estimator: Any, data: TrainingData, problem: Problem, solver: Solver
) -> tuple[Problem, Solution, FitRecord]:
    names, options = data.schema.names, options_of(estimator, data)
    notes = data.warnings + diagnostics.warn_about_data(problem, names)
    with _progress(estimator) as report:
        problem, solution = solver._solve(problem, replace(options, report=report))
    for own, part in groups.separately(problem, solution):
        found = diagnostics.warn_about_fit(own, options, part, names)
        notes += [note for note in found if note not in notes]
    notes += _warn_if_explained(solution.parameters, data.schema.predictors.terms)
    path = np.array(solution.path)
    record = FitRecord(
        data.table.n_rows,
        path,
        len(path),
        solution.converged,
        notes,
        solution.starts,
        _idle_parameters(data),
    )
    return problem, solution, record
