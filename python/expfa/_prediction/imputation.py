"""The posterior means of missing entries."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.block import Block
from .._data.table import Table
from .._engine import posterior
from .._engine.parameters import Parameters
from .._engine.rules import Rule, rule_within, scoring_rule
from .._threads import serial_blas
from .._typing import Floats, Indices
from .entries import collect_entries

_MOST_NODES = 512
_CHUNK_VALUES = 2**18


class _Filled(NamedTuple):
    rows: Indices
    columns: Indices
    means: Floats


def prediction_rule(parameters: Parameters, most_nodes: int) -> Rule:
    """The scoring rule, unless that is larger than a prediction needs."""
    rule = scoring_rule(parameters)
    return rule if len(rule.weights) <= most_nodes else rule_within(parameters.rank, most_nodes)


def _means(parameters: Parameters, rule: Rule, piece: Block) -> Iterator[_Filled]:
    """E[mu_ij | the observed entries of row i], for the missing entries alone."""
    _, weights, offsets = piece.entries()
    gappy = np.flatnonzero(np.any(weights == 0, axis=1))
    if len(gappy) == 0:
        return
    part = piece.take(gappy)
    points, chances = posterior.nodes(parameters, part, rule)
    missing, fixed = weights[gappy] == 0, offsets[gappy] + part.fixed_terms @ parameters.fixed.T
    length = max(1, _CHUNK_VALUES // (len(rule.weights) * (parameters.rank + 1)))
    for family, own in parameters.families:
        rows, positions = np.nonzero(missing[:, own])
        for start in range(0, len(rows), length):
            i, j = rows[start : start + length], own[positions[start : start + length]]
            eta = fixed[i, j] + (points[i] @ parameters.loadings[j, :, None])[..., 0].T
            means = family._mean(eta, parameters.shapes[j, : family._shape_size])
            yield _Filled(gappy[i], j, np.sum(means * chances[i].T, axis=0))


def _completed(parameters: Parameters, rule: Rule, piece: Block) -> Floats:
    values = piece.values.dense(piece.index).copy()
    for rows, columns, means in _means(parameters, rule, piece):
        values[rows, columns] = means
    return values


def _width(parameters: Parameters, rule: Rule) -> int:
    return len(parameters.families) + rule.points.size + parameters.state_size()


def impute_dense(parameters: Parameters, table: Table, dtype: Any) -> Any:
    rule = prediction_rule(parameters, _MOST_NODES)
    task = partial(_completed, parameters, rule)
    return collect_entries(table, task, _width(parameters, rule), dtype)


def _listed(parameters: Parameters, rule: Rule, block: Block) -> list[_Filled]:
    return [
        filled._replace(rows=piece.first_row + piece.rows[filled.rows])
        for piece in block.pieces(_width(parameters, rule))
        for filled in _means(parameters, rule, piece)
    ]


def impute_sparse(parameters: Parameters, table: Table, X: Any, dtype: Any) -> Any:
    """A matrix of the class of X, which stores what X does and the imputed entries."""
    with serial_blas():
        found = table.reduce(partial(_listed, parameters, prediction_rule(parameters, _MOST_NODES)))
    kept = sparse.coo_array(X, dtype=dtype)
    if found:
        rows, columns, means = map(np.concatenate, zip(*found, strict=True))
        places = np.ravel_multi_index((kept.row, kept.col), X.shape)
        seen = ~np.isin(places, np.ravel_multi_index((rows, columns), X.shape))
        index = np.append(kept.row[seen], rows), np.append(kept.col[seen], columns)
        kept = sparse.coo_array((np.append(kept.data[seen], means), index), X.shape, dtype)
    return type(X)(kept.copy())
