"""How an estimator reads data: what it learns in fit, and what it then asks of new rows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from ._attributes import Attributes
from ._checks import check_size, name_columns
from ._data import frames, intake
from ._data.block import Block
from ._data.covariates import Design
from ._data.facts import ColumnFacts, Tallies
from ._data.table import Table
from ._engine.parameters import Parameters
from ._engine.survey import Inspector, Survey, survey, tally
from ._threads import serial_blas, thread_count
from ._typing import Precision
from .families import _choice
from .families._base import Family
from .families._columns import ColumnFamilies


def _suits_single(facts: ColumnFacts) -> bool:
    """Whether float32 resolves every column, and its squares stay in range."""
    varies = facts.spread > 0
    size, spread = np.maximum(facts.maximum, -facts.minimum)[varies], facts.spread[varies]
    return bool(np.all((size < 1e3 * spread) & (size < 1e7) & (size > 1e-6)))


def _check_block(inspector: Inspector, block: Block, _: Any) -> Block:
    return inspector.ready(block)


def _lacks_log_link(family: Family) -> bool:
    return bool(family._link != "log")


class Reading(Attributes):
    n_components: int
    family: Any
    size_factors: str | None
    dtype: Any
    n_threads: int | None

    def _learn_data(
        self, X: Any, weights: Any, offset: Any, covariates: Any
    ) -> tuple[Survey, tuple[Precision, ...]]:
        source = intake.source(X)
        self._check_columns(X, source, reset=True)
        n, p = source.array.shape
        if self.n_components > min(n, p):
            raise ValueError(
                f"n_components={self.n_components} exceeds the smaller of n_samples={n} and "
                f"n_features={p}."
            )
        self._column_names, self._categories = source.names, source.categories
        self._design = Design.learn(covariates, n)
        self._needs_offset = offset is not None
        table = self._table(source.array, weights, offset, covariates)

        families, tallies = self._choose_families(table, source)
        if self.size_factors and len(other := np.flatnonzero(families.where(_lacks_log_link))):
            raise ValueError(
                f'size_factors="total" needs the log link, which '
                f"{name_columns(other, source.names)} lack. Pass an offset instead."
            )

        found = survey(table, Inspector(families, source.names), bool(self.size_factors))
        if not found.facts.count.any():
            raise ValueError("X has no observed entry: all are NaN or have weight 0.")
        self._column_means = found.inspector.column_means
        self._suits_single = _suits_single(found.facts)
        self.families_ = families.of_column
        self.n_samples_ = n
        facts = replace(found.facts, tallies=np.array(tallies.counts, dtype=object))
        return found._replace(facts=facts), self._precisions(source.array)

    def _choose_families(
        self, table: Table, source: intake.Source
    ) -> tuple[ColumnFamilies, Tallies]:
        choices = _choice.requested(self.family, table.n_columns, source.names)
        tallies = tally(table, _choice.undecided(choices))
        declared = {j: frames.level_values(c).tolist() for j, c in source.categories.items()}
        return ColumnFamilies(_choice.settle(choices, tallies, declared, source.names)), tallies

    def _check_columns(self, X: Any, source: intake.Source, reset: bool) -> None:
        described = X if frames.is_frame(X) else np.broadcast_to(0.0, source.array.shape)
        validate_data(self, described, skip_check_array=True, reset=reset)
        if reset or None in (source.names, self._column_names):
            return
        # scikit-learn compares only names that are all strings, in frames.
        if source.names != self._column_names:
            raise ValueError("X must have the columns that fit saw, in the same order.")

    def _precisions(self, array: Any) -> tuple[Precision, ...]:
        if self.dtype is not None:
            return (np.dtype(self.dtype).type,)
        if array.dtype == np.float32:
            return (np.float32,) if self._suits_single else (np.float64,)
        return (np.float32, np.float64) if self._suits_single else (np.float64,)

    def _table(self, array: Any, weights: Any, offset: Any, covariates: Any) -> Table:
        if self._needs_offset and offset is None:
            raise ValueError(
                "The model was fitted with an offset, so it needs one here. "
                "Pass zeros if that is what you mean."
            )
        whitened = self._design.whiten(covariates, array.shape[0])
        threads = thread_count(self.n_threads)
        per_task = threads if self.n_threads not in (None, -1) else 1
        return intake.table(array, weights, offset, whitened, threads, per_task)

    def _source(self, X: Any) -> intake.Source:
        check_is_fitted(self)
        source = intake.source(X, self._categories)
        self._check_columns(X, source, reset=False)
        return source

    def _inspector(self, parameters: Parameters) -> Inspector:
        return Inspector(parameters.families, self._column_names, self._column_means)

    def _rows(self, X: Any, weights: Any, offset: Any, covariates: Any) -> tuple[Parameters, Table]:
        """The parameters, and new rows checked and given their size factors."""
        parameters = self._parameters()
        return parameters, self._checked(
            parameters, self._source(X).array, weights, offset, covariates
        )

    def _checked(
        self, parameters: Parameters, array: Any, weights: Any, offset: Any, covariates: Any
    ) -> Table:
        table = self._table(array, weights, offset, covariates)
        with serial_blas():
            return table.map(partial(_check_block, self._inspector(parameters)))

    def _unobserved(self, n_rows: int, weights: Any, offset: Any, covariates: Any) -> Block:
        """Rows that have weights, offsets and covariates, and ones for values."""
        shape = n_rows, self.n_features_in_
        check_size("The result", shape, "Ask for fewer rows at a time.")
        weights = intake.load(intake.companion(weights, "weights", shape))
        offset = intake.load(intake.companion(offset, "offset", shape))
        block = self._table(np.broadcast_to(1.0, shape), weights, offset, covariates).whole
        assert block is not None
        anything = ColumnFamilies([_choice.NAMED["gaussian"]] * shape[1])
        return Inspector(anything, self._column_names).ready(block)
