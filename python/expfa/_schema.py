"""What a fit learns about its input, and what it then asks of new rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from ._checks import check_size, name_columns
from ._data import frames, intake
from ._data.block import Block
from ._data.covariates import Design
from ._data.stats import ColumnStats, Tallies
from ._data.table import Table
from ._engine.validation import Validator, tally, validate
from ._threads import serial_blas, thread_count
from ._typing import Floats, Precision
from .families import _choice
from .families._columns import ColumnFamilies


class Inputs(NamedTuple):
    """A method's data, as the user gave it."""

    X: Any
    weights: Any = None
    offset: Any = None
    covariates: Any = None


def _check_columns(estimator: BaseEstimator, X: Any, source: intake.Source, reset: bool) -> None:
    described = X if frames.is_frame(X) else np.broadcast_to(0.0, source.array.shape)
    validate_data(estimator, described, skip_check_array=True, reset=reset)


def _check_block(validator: Validator, block: Block, _: Any) -> Block:
    return validator.ready(block)


@dataclass(frozen=True)
class InputSchema:
    n_columns: int
    names: list[Any] | None
    has_feature_names: bool  # whether scikit-learn counts them as such
    categories: dict[int, list[Any]]  # of the ordered categorical columns
    design: Design
    needs_offset: bool
    column_means: Floats | None = None  # from which rows get their size factors
    suits_single: bool = False  # whether float32 resolves every column

    def label(self, estimator: BaseEstimator) -> None:
        """Gives the estimator scikit-learn's attributes about its input."""
        estimator.n_features_in_ = self.n_columns
        vars(estimator).pop("feature_names_in_", None)
        if self.has_feature_names:
            estimator.feature_names_in_ = np.fromiter(self.names or (), object)

    def source(self, X: Any, estimator: BaseEstimator) -> intake.Source:
        """New rows of the fitted columns. Messages name ``estimator``, which `label` has seen."""
        if isinstance(X, intake.Source):
            return X
        source = intake.source(X, self.categories)
        _check_columns(estimator, X, source, reset=False)
        # scikit-learn compares only names that are all strings, in frames.
        if None not in (source.names, self.names) and source.names != self.names:
            raise ValueError("X must have the columns that fit saw, in the same order.")
        return source

    def precisions(self, array: Any, dtype: Any) -> tuple[Precision, ...]:
        """Those to work in, one after another."""
        if dtype is not None:
            return (np.dtype(dtype).type,)
        if not self.suits_single:
            return (np.float64,)
        return (np.float32,) if array.dtype == np.float32 else (np.float32, np.float64)

    def table(self, inputs: Inputs, n_threads: int | None) -> Table:
        """The rows, with their values not yet checked. ``inputs.X`` comes from `source`."""
        if self.needs_offset and inputs.offset is None:
            raise ValueError(
                "The model was fitted with an offset, so it needs one here. "
                "Pass zeros if that is what you mean."
            )
        array = inputs.X.array
        whitened = self.design.whiten(inputs.covariates, array.shape[0])
        threads = thread_count(n_threads)
        per_task = threads if n_threads not in (None, -1) else 1
        return intake.table(array, inputs.weights, inputs.offset, whitened, threads, per_task)

    def validator(self, families: ColumnFamilies) -> Validator:
        return Validator(families, self.names, self.column_means)

    def rows(self, inputs: Inputs, families: ColumnFamilies, n_threads: int | None) -> Table:
        """`table`, checked and given its size factors."""
        table = self.table(inputs, n_threads)
        with serial_blas():
            return table.map(partial(_check_block, self.validator(families)))

    def unobserved(self, n_rows: int, inputs: Inputs, n_threads: int | None) -> Block:
        """Rows that have the weights, offsets and covariates of ``inputs``, and ones for values."""
        shape = n_rows, self.n_columns
        check_size("The result", shape, "Ask for fewer rows at a time.")
        loaded = inputs._replace(
            X=intake.source(np.broadcast_to(1.0, shape)),
            weights=intake.load(intake.companion(inputs.weights, "weights", shape)),
            offset=intake.load(intake.companion(inputs.offset, "offset", shape)),
        )
        block = self.table(loaded, n_threads).whole
        assert block is not None
        anything = ColumnFamilies([_choice.NAMED["gaussian"]] * self.n_columns)
        return Validator(anything, self.names).ready(block)


class TrainingData(NamedTuple):
    schema: InputSchema
    inputs: Inputs  # with X as `InputSchema.source` gives it
    table: Table  # checked, and with its size factors
    families: ColumnFamilies
    stats: ColumnStats
    constant: float  # the part of the log-likelihood that no parameter touches


def _suits_single(stats: ColumnStats) -> bool:
    """Whether float32 resolves every column, and its squares stay in range."""
    varies = stats.spread > 0
    size, spread = np.maximum(stats.maximum, -stats.minimum)[varies], stats.spread[varies]
    return bool(np.all((size < 1e3 * spread) & (size < 1e7) & (size > 1e-6)))


def _choose_families(
    family: Any, table: Table, source: intake.Source
) -> tuple[ColumnFamilies, Tallies]:
    choices = _choice.requested(family, table.n_columns, source.names)
    tallies = tally(table, _choice.undecided(choices))
    declared = {j: frames.level_values(c).tolist() for j, c in source.categories.items()}
    return ColumnFamilies(_choice.settle(choices, tallies, declared, source.names)), tallies


def read_training_data(
    inputs: Inputs,
    *,
    rank: int,
    family: Any,
    size_factors: str | None,
    n_threads: int | None,
    hide: Callable[[Block, Any], Block] | None = None,
) -> TrainingData:
    """``hide`` changes each block before the fit sees it, for cross-validation."""
    source, witness = intake.source(inputs.X), BaseEstimator()
    _check_columns(witness, inputs.X, source, reset=True)
    n, p = source.array.shape
    if rank > min(n, p):
        raise ValueError(
            f"n_components={rank} exceeds the smaller of n_samples={n} and n_features={p}."
        )
    schema = InputSchema(
        n_columns=p,
        names=source.names,
        has_feature_names=hasattr(witness, "feature_names_in_"),
        categories=source.categories,
        design=Design.learn(inputs.covariates, n),
        needs_offset=inputs.offset is not None,
    )
    inputs = inputs._replace(X=source)
    table = schema.table(inputs, n_threads)
    table = table if hide is None else table.map(hide)

    families, tallies = _choose_families(family, table, source)
    if size_factors and len(other := np.flatnonzero(families.where(lambda f: f._link != "log"))):
        raise ValueError(
            f'size_factors="total" needs the log link, which '
            f"{name_columns(other, source.names)} lack. Pass an offset instead."
        )
    found = validate(table, schema.validator(families), bool(size_factors))
    if not found.stats.count.any():
        raise ValueError("X has no observed entry: all are NaN or have weight 0.")
    schema = replace(
        schema, column_means=found.validator.column_means, suits_single=_suits_single(found.stats)
    )
    stats = replace(found.stats, tallies=np.array(tallies.counts, dtype=object))
    return TrainingData(schema, inputs, found.table, families, stats, found.constant)
