"""What the information criteria count."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks import name_columns
from .._data.block import Block
from .._data.table import Table
from .._engine.parameters import Parameters
from .._engine.validation import Validator
from .._model import FittedModel
from .._prediction.scores import log_likelihoods
from .._typing import Mask
from ..families._columns import ColumnFamilies
from ..families._ordinal import Ordinal


def ordinal_columns(families: ColumnFamilies) -> Mask:
    return families.where(lambda family: isinstance(family, Ordinal))


def quasi_columns(families: ColumnFamilies) -> Mask:
    return families.where(lambda family: not family._has_density)


def require_density(model: FittedModel) -> None:
    if len(quasi := np.flatnonzero(quasi_columns(ColumnFamilies(model.families)))):
        raise ValueError(
            f"AIC and BIC need a likelihood, which the quasi family of "
            f"{name_columns(quasi, model.schema.names)} lacks. Use a family with a density, "
            'such as "negative_binomial", or compare ranks with select_rank(method="cv").'
        )


def count_parameters(parameters: Parameters) -> int:
    """All coefficients and estimated shapes, less the rotations and the ordinal intercepts."""
    rank, families = parameters.rank, parameters.families
    count = parameters.coefficients.size - rank * (rank - 1) // 2
    for family, columns in families:
        copies = {"per_column": len(columns), "shared": 1, "fixed": 0}[family._sharing]
        count += copies * family._shape_size
    return int(count - ordinal_columns(families).sum())


def _observed_rows(families: ColumnFamilies, block: Block) -> int:
    return int(np.count_nonzero(Validator(families).row_stats(block).observed))


def count_rows(families: ColumnFamilies, table: Table) -> int:
    """The rows with an observed entry. The others add nothing to the likelihood."""
    count = table.reduce(partial(_observed_rows, families))
    if count == 0:
        raise ValueError("X has no observed entry: all are NaN or have weight 0.")
    return count


class Criteria(NamedTuple):
    log_likelihood: float
    n_parameters: int
    n_rows: int

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(np.log(self.n_rows)) * self.n_parameters - 2 * self.log_likelihood


def measure(model: FittedModel, unchecked: Table) -> Criteria:
    parameters, total = model.parameters(), float(log_likelihoods(model, unchecked).sum())
    return Criteria(total, count_parameters(parameters), count_rows(parameters.families, unchecked))
