"""From rows to their scores and likelihoods, and from scores back to means."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_size
from .._data.block import Block
from .._data.table import Table
from .._engine import posterior
from .._engine.parameters import Parameters
from .._engine.problem import worthwhile
from .._engine.rules import scoring_rule
from .._engine.validation import Validator
from .._model import Factors, FittedModel
from .._threads import serial_blas
from .._typing import Floats, Precision


def checked(Z: Any, rank: int) -> Floats:
    scores = np.asarray(Z, dtype=np.float64)
    if scores.ndim != 2 or scores.shape[1] != rank:
        raise ValueError(f"Z must have shape (n_samples, {rank}), not {scores.shape}.")
    if not np.isfinite(scores).all():
        raise ValueError("Z must be finite.")
    return scores


def _modes(
    parameters: Parameters, factors: Factors, precisions: tuple[Precision, ...], block: Block
) -> Floats:
    pieces, mixing = posterior.state_pieces(parameters, block), factors.mixing
    states = (posterior.modes(parameters, piece, precisions, factors.precision) for piece in pieces)
    return np.vstack([state[:, : parameters.rank] @ mixing.T for state in states])


def modes(
    parameters: Parameters,
    factors: Factors,
    table: Table,
    precisions: tuple[Precision, ...],
    dtype: Any,
) -> Any:
    task = partial(_modes, parameters, factors, worthwhile(precisions, table))
    with serial_blas():
        return table.collect(task, parameters.rank, dtype)


def _posteriors(parameters: Parameters, mixing: Floats, block: Block) -> Floats:
    states, rank = posterior.modes(parameters, block), parameters.rank
    spread = mixing @ posterior.covariances(states, rank) @ mixing.T
    return np.hstack([states[:, :rank] @ mixing.T, spread.reshape(len(states), rank * rank)])


def posteriors(parameters: Parameters, factors: Factors, table: Table) -> tuple[Any, Any]:
    """Each row's mode and covariance."""
    n, rank = table.n_rows, parameters.rank
    check_size("The covariances", (n, rank, rank), "Ask for fewer rows at a time.")
    with serial_blas():
        rows = table.collect(partial(_posteriors, parameters, factors.mixing), rank + rank**2)
    return rows[:, :rank], rows[:, rank:].reshape(n, rank, rank)


def _log_likelihoods(parameters: Parameters, validator: Validator, block: Block) -> Floats:
    """Of each row; and whether it has an observed entry."""
    stats = validator.row_stats(block)
    ready = validator.ready(block, stats)
    values = posterior.log_likelihoods(parameters, ready, scoring_rule(parameters))
    return np.column_stack([values + stats.constant, stats.observed > 0])


def log_likelihoods(model: FittedModel, unchecked: Table) -> Any:
    """Of each row. The pass that checks the rows also gives the likelihood's constants."""
    parameters = model.parameters()
    task = partial(_log_likelihoods, parameters, model.schema.validator(parameters.families))
    with serial_blas():
        return unchecked.collect(task, 2)[:, 0]


class Totals(NamedTuple):
    """Sums over rows, each as often as its frequency."""

    log_likelihood: float
    observed_rows: float
    rows: float


def _totals(parameters: Parameters, validator: Validator, block: Block) -> Floats:
    frequencies = block.row_frequencies
    return np.append(
        frequencies @ _log_likelihoods(parameters, validator, block), frequencies.sum()
    )


@serial_blas()
def totals(model: FittedModel, unchecked: Table) -> Totals:
    parameters = model.parameters()
    task = partial(_totals, parameters, model.schema.validator(parameters.families))
    return Totals(*unchecked.reduce(task).tolist())


def means(model: FittedModel, block: Block, scores: Floats) -> Floats:
    parameters = model.parameters()
    eta = block.entries().offsets + block.fixed_terms @ parameters.fixed.T
    return parameters.families.mean(eta + scores @ model.components, parameters.family_params)
