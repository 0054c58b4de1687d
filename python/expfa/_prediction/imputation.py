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
from .._engine.validation import Validator
from .._threads import serial_blas
from .._typing import Floats, Indices

_MOST_NODES = 512


class _Filled(NamedTuple):
    rows: Indices
    columns: Indices
    means: Floats


def prediction_rule(parameters: Parameters, most_nodes: int) -> Rule:
    """The scoring rule, unless that is larger than a prediction needs."""
    rule = scoring_rule(parameters)
    return rule if len(rule.weights) <= most_nodes else rule_within(parameters.rank, most_nodes)


def _means(parameters: Parameters, rule: Rule, block: Block) -> Iterator[_Filled]:
    """E[mu_ij | the observed entries of row i], for the missing entries alone."""
    if block.complete:
        return
    missing = block.n_columns - Validator(parameters.families).row_stats(block).observed
    gappy, done = np.flatnonzero(missing), 0
    for piece in posterior.node_pieces(parameters, block.take(gappy), rule):
        rows, done = gappy[done : done + piece.n_rows], done + piece.n_rows
        counts = missing[rows].astype(np.intp)
        states, weights = posterior.weigh_nodes(parameters, piece, rule)
        found = parameters.on(piece).impute(states, rule.points, weights, np.r_[0, counts.cumsum()])
        yield _Filled(rows.repeat(counts), *found)


def _completed(parameters: Parameters, rule: Rule, dtype: Any, block: Block) -> Floats:
    part = block.values.array[block.index]
    values = part.astype(dtype).toarray() if sparse.issparse(part) else np.array(part, dtype)
    for rows, columns, means in _means(parameters, rule, block):
        values[rows, columns] = means
    return values


@serial_blas()
def impute_dense(parameters: Parameters, table: Table, dtype: Any) -> Any:
    task = partial(_completed, parameters, prediction_rule(parameters, _MOST_NODES), dtype)
    return table.collect(task, table.n_columns, dtype)


def _listed(parameters: Parameters, rule: Rule, block: Block) -> list[_Filled]:
    return [
        filled._replace(rows=block.first_row + block.rows[filled.rows])
        for filled in _means(parameters, rule, block)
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
