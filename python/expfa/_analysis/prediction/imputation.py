"""Missing entries, filled in with their posterior means or quantiles."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Floats, Mask
from ..._base.threads import serial_blas
from ..._data.block import Block
from ..._data.table import Table
from ..._model import posterior
from ..._model.fitted import FittedModel
from ..._model.parameters import Parameters
from ..._model.rules import Rule, rule_within, scoring_rule
from ..._model.uncertainty import AveragedModel
from ..._model.validation import Validator
from . import quantiles
from .entries import Filled, gappy_pieces
from .extremes import warn_if_wild

_MOST_NODES = 512
_TRY_THE_MEDIAN = "A mean follows the far tail, and impute(quantile=0.5) gives the median."
_TRY_ANOTHER_MODEL = (
    'For counts that come in bursts, try family="negative_binomial" or a smaller loading_prior_sd.'
)


def prediction_rule(parameters: Parameters, most_nodes: int) -> Rule:
    """The scoring rule, unless that is larger than a prediction needs."""
    rule = scoring_rule(parameters)
    return rule if len(rule.weights) <= most_nodes else rule_within(parameters.rank, most_nodes)


def _means(parameters: Parameters, rule: Rule, block: Block) -> Iterator[Filled]:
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
        yield Filled(rows.repeat(counts), *found)


def _averaged_means(model: AveragedModel, block: Block) -> Iterator[Filled]:
    """`_means`, with each row's posterior taken as normal and the columns averaged over too."""
    for positions, part, missing in gappy_pieces(block, block.n_columns + model.means.rank**2):
        rows, columns = np.nonzero(missing)
        means = model.entry_means(part, *model.posteriors(part))
        yield Filled(positions[rows], columns, means[rows, columns])


def _lacks_offset(parameters: Parameters, block: Block, filled: Filled) -> Mask:
    """Where a missing entry's offset gives no prediction.

    A missing entry may have any offset. Of those not finite, log(0) alone gives a prediction.
    """
    rows, offsets = block.rows[filled.rows], np.zeros(len(filled.rows))
    if block.offsets is not None and len(rows):
        offsets += block.offsets.array[rows, filled.columns]
    if block.row_offsets is not None:
        offsets += block.row_offsets[rows]
    is_nothing = np.isneginf(offsets) & ~parameters.families.linear[filled.columns]
    return ~(np.isfinite(offsets) | is_nothing)


def _predicted(model: FittedModel, quantile: float | None, unchecked: Block) -> Iterator[Filled]:
    parameters, largest = model.parameters(), np.zeros(unchecked.n_columns)
    block = model.schema.validator(parameters.families).ready(unchecked)
    averaged, rule = model.averaged(parameters), prediction_rule(parameters, _MOST_NODES)
    if quantile is not None:
        found = quantiles.of_missing(quantile, averaged or parameters, rule, block)
    else:
        found = _averaged_means(averaged, block) if averaged else _means(parameters, rule, block)
    for filled in found:
        filled.values[_lacks_offset(parameters, unchecked, filled)] = np.nan
        np.fmax.at(largest, filled.columns, np.abs(filled.values))
        yield filled
    if quantile is None:
        warn_if_wild(model.schema, largest, "means", f"{_TRY_THE_MEDIAN} {_TRY_ANOTHER_MODEL}")
    elif quantile <= 0.5:  # the upper end of an interval is meant to be far out
        warn_if_wild(model.schema, largest, "quantiles", _TRY_ANOTHER_MODEL)


def _completed(model: FittedModel, quantile: float | None, dtype: Any, block: Block) -> Floats:
    part = block.values.array[block.index]
    result = part.astype(dtype).toarray() if sparse.issparse(part) else np.array(part, dtype)
    for rows, columns, values in _predicted(model, quantile, block):
        result[rows, columns] = values
    return result


@serial_blas()
def impute_dense(model: FittedModel, quantile: float | None, unchecked: Table, dtype: Any) -> Any:
    return unchecked.collect(
        partial(_completed, model, quantile, dtype), unchecked.n_columns, dtype
    )


def _listed(model: FittedModel, quantile: float | None, block: Block) -> list[Filled]:
    return [
        filled._replace(rows=block.first_row + block.rows[filled.rows])
        for filled in _predicted(model, quantile, block)
    ]


@serial_blas()
def impute_sparse(
    model: FittedModel, quantile: float | None, unchecked: Table, X: Any, dtype: Any
) -> Any:
    """A matrix of the class of X, which stores what X does and the imputed entries."""
    found = unchecked.reduce(partial(_listed, model, quantile))
    kept = sparse.coo_array(X, dtype=dtype)
    if found:
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        places = np.ravel_multi_index((kept.row, kept.col), X.shape)
        seen = ~np.isin(places, np.ravel_multi_index((rows, columns), X.shape))
        index = np.append(kept.row[seen], rows), np.append(kept.col[seen], columns)
        kept = sparse.coo_array((np.append(kept.data[seen], values), index), X.shape, dtype)
    return type(X)(kept.copy())
