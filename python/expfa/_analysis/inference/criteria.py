"""The information criteria, and the parameters and rows that they count."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..._base.checks import name_columns
from ..._data.block import Block
from ..._data.table import Table
from ..._model.fitted import FittedModel
from ..._model.validation import Validator
from ...families._columns import ColumnFamilies
from ..prediction.scores import LikelihoodTotals, totals


def require_density(model: FittedModel) -> None:
    if len(quasi := np.flatnonzero(ColumnFamilies(model.families).quasi)):
        raise ValueError(
            f"AIC and BIC need a likelihood, which the quasi family of "
            f"{name_columns(quasi, model.schema.names)} lacks. Use a family with a density, "
            'such as "negative_binomial", or compare ranks with select_rank(method="cv").'
        )


def count_parameters(models: Sequence[FittedModel]) -> int:
    """``models`` has one for each group."""
    model = models[0]
    count = model.structure.count(
        model.schema, ColumnFamilies(model.families), len(model.components)
    )
    return count - model.record.idle_parameters * len(models)


def _observed_rows(families: ColumnFamilies, block: Block) -> float:
    return float(block.row_frequencies @ (Validator(families).row_stats(block).observed > 0))


def _not_zero(count: float) -> float:
    if count == 0:
        raise ValueError("X has no observed entry: all are NaN or have weight 0.")
    return count


def count_rows(families: ColumnFamilies, table: Table) -> float:
    """The rows with an observed entry. The others add nothing to the likelihood."""
    return _not_zero(table.reduce(partial(_observed_rows, families)))


class Criteria(NamedTuple):
    log_likelihood: float
    n_parameters: int
    n_rows: float

    @classmethod
    def of(cls, sums: LikelihoodTotals, n_parameters: int) -> Self:
        return cls(sums.log_likelihood, n_parameters, _not_zero(sums.observed_rows))

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(np.log(self.n_rows)) * self.n_parameters - 2 * self.log_likelihood


def measure(model: FittedModel, unchecked: Table) -> Criteria:
    return Criteria.of(totals(model, unchecked), count_parameters([model]))
