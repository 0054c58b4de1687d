"""New columns, as regressions on the rows' scores."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.block import Block
from .._engine.task import Task
from .._estimator import FactorModel
from .._typing import Floats


def inherited_family(model: FactorModel) -> Any:
    if not isinstance(model.family, Mapping | list | tuple | np.ndarray):
        return model.family
    if len(set(model.families_)) > 1:
        raise ValueError(
            "The model's columns differ in family, so the new ones need theirs: pass family=."
        )
    return model.families_[0]


def _with_scores(scores: Floats, block: Block, _: Any) -> Block:
    own = scores[block.first_row : block.first_row + block.values.shape[0]]
    terms = own if block.covariates is None else np.hstack([block.covariates, own])
    return replace(block, covariates=np.ascontiguousarray(terms))


def regression_task(task: Task, scores: Floats) -> Task:
    """A task of rank 0 whose last covariates are the scores, under the loadings' prior."""
    if len(scores) != task.table.n_rows:
        raise ValueError(f"Z has {len(scores)} rows, but X_new has {task.table.n_rows}.")
    rank = scores.shape[1]
    if rank == 0:
        return task
    precision = np.zeros((len(task.families), task.n_fixed - 1 + rank))
    precision[:, -rank:] = task.loading_precision[:, None]
    table = task.table.map(partial(_with_scores, scores))
    return replace(task, table=table, n_fixed=task.n_fixed + rank, fixed_precision=precision)
