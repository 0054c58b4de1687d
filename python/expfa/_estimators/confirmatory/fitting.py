"""From data and a structure to each group's fitted model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.checks import warn
from ..._base.identification import signs
from ..._data.block import Block
from ..._data.inputs import Inputs
from ..._fit import fitting
from ..._fit.problem import Problem
from ..._model.fitted import FittedModel
from ..._model.priors import LoadingPrior
from ..._model.schema import TrainingData
from ..._model.structure import Structure
from ..._model.validation import validate, with_level_counts
from ...solvers._structured import Structured
from . import identification

# Factors whose correlation matrix has a smaller eigenvalue are in effect fewer.
_LEAST_EIGENVALUE = 0.01


def _group_problem(data: TrainingData, pooled: Problem, inputs: Inputs, n_threads: Any) -> Problem:
    schema, families = data.schema, data.families
    found = validate(schema.table(inputs, n_threads), schema.validator(families), False)
    return replace(
        pooled, table=found.table, stats=with_level_counts(found), complete=found.complete
    )


def _with_signs(models: list[FittedModel]) -> list[FittedModel]:
    """The first group follows the sign rule, and the others point its way."""
    first = models[0].components * signs(models[0].components.T)[:, None]
    shared = models[0].structure.ties("loadings", first.shape[1]).any()
    turned = []
    for model in models:
        leader = models[0] if shared else model
        turn = np.diag(np.where(np.sum(leader.components * first, axis=1) < 0, -1.0, 1.0))
        assert model.factors.covariance is not None
        values = np.linalg.svd(model.components.T @ model.factors.root, compute_uv=False)
        covariance = turn @ model.factors.covariance @ turn
        turned.append(model.on_axes(turn @ model.components, turn, covariance, values))
    return turned


def _collinear(models: Sequence[FittedModel], factors: Sequence[Any]) -> list[str]:
    for model in models:
        assert model.factors.correlation is not None
        values, vectors = np.linalg.eigh(model.factors.correlation)
        if values[0] < _LEAST_EIGENVALUE:
            involved = [factors[k] for k in np.flatnonzero(np.abs(vectors[:, 0]) > 0.1).tolist()]
            message = (
                f"The factors {involved} are almost perfectly correlated, so the data does not "
                "tell them apart. Merge them."
            )
            warn(message)
            return [message]
    return []


def fit(
    estimator: Any, data: TrainingData, structure: Structure, prior: LoadingPrior
) -> list[FittedModel]:
    schema, factors = data.schema, list(estimator.factors)
    notes = identification.check(structure, data, factors)
    pooled, groups = fitting.problem_of(data, len(factors), prior), []
    split = schema.split(data.inputs)
    for number, inputs in split if len(split) > 1 else ():
        assert schema.groups is not None
        groups.append(_group_problem(data, pooled, inputs, estimator.n_threads))
        notes += identification.check_group(
            structure, data, schema.groups[number], groups[-1].stats
        )
        if schema.n_fixed > 1:
            moments = groups[-1].table.reduce(Block.term_moments)
            identification.check_terms(structure, data, schema.groups[number], moments)
    solver = Structured(estimator._solver(), structure, schema, groups)
    _, solution, record = fitting.solve(estimator, data, pooled, solver)
    models = _with_signs(FittedModel.of_groups(schema, structure, solution.parameters, record))
    record = record._replace(warnings=notes + record.warnings + _collinear(models, factors))
    return [replace(model, record=record) for model in models]
