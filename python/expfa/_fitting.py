"""From checked data to a solution, with the warnings that it deserves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from . import _diagnostics
from ._checks import generator, is_auto
from ._data.block import Block
from ._engine.problem import Solution, Task
from ._model import FitRecord
from ._schema import Inputs, TrainingData, read_training_data
from ._threads import thread_count
from ._typing import Floats
from .solvers._base import Solver


def read(
    estimator: Any, inputs: Inputs, hide: Callable[[Block, Any], Block] | None = None
) -> TrainingData:
    return read_training_data(
        inputs,
        rank=estimator.n_components,
        family=estimator.family,
        size_factors=estimator.size_factors,
        n_threads=estimator.n_threads,
        hide=hide,
    )


def task_of(estimator: Any, data: TrainingData, loading_precision: Floats) -> Task:
    seed = estimator.random_state
    return Task(
        table=data.table,
        families=data.families,
        stats=data.stats,
        constant=data.constant,
        n_fixed=1 + len(data.schema.design.centre),
        rank=int(estimator.n_components),
        loading_precision=loading_precision,
        max_iter=estimator.max_iter,
        tol=estimator.tol,
        precisions=data.schema.precisions(data.inputs.X.array, estimator.dtype),
        threads=thread_count(estimator.n_threads),
        rng=generator(0 if seed is None else seed),
        has_weights=data.inputs.weights is not None,
        has_offsets=data.inputs.offset is not None,
        has_size_factors=data.schema.column_means is not None,
    )


def solve(
    estimator: Any, solver: Solver, task: Task, names: list[Any] | None
) -> tuple[Task, Solution, FitRecord]:
    n_samples, notes = task.table.n_rows, _diagnostics.warn_about_data(task, names)
    with tqdm(desc=type(estimator).__name__, unit=" sweeps", disable=not estimator.verbose) as bar:

        def report(objective: float) -> None:
            bar.set_postfix_str(f"objective {objective:.6f}", refresh=False)
            bar.update()

        n_init = None if is_auto(estimator.n_init) else int(estimator.n_init)
        task, solution = solver._run(replace(task, report=report), n_init)
    notes += _diagnostics.warn_about_fit(task, solution, names)
    path = np.array(solution.path)
    return task, solution, FitRecord(n_samples, path, len(path), bool(solution.converged), notes)
