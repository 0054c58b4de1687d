"""The priors on the loadings and on the families' parameters."""

from typing import NamedTuple, Self

import numpy as np

from .._base.arrays import Floats
from .._base.native import core
from ..families._columns import ColumnFamilies


class LoadingPrior(NamedTuple):
    """The prior under which column j's loadings are independent N(0, 1 / precisions[j])."""

    precisions: Floats
    given_factors: int = 0  # so many of the last covariates are scores, and count as factors

    @classmethod
    def of(cls, sd: float | str | None, families: ColumnFamilies) -> Self:
        """The prior that ``loading_prior_sd`` stands for, before any is learnt."""
        if isinstance(sd, str):
            return cls(np.where(families.linear, 0, core.DEFAULT_PRIOR_SD**-2))
        return cls(np.full(len(families), float(sd or np.inf) ** -2))

    def on_coefficients(self, n_fixed: int, rank: int) -> Floats:
        """The precision of each coefficient of each column."""
        penalised = np.arange(n_fixed + rank) >= n_fixed - self.given_factors
        return self.precisions[:, None] * penalised


class LearnedPrior(NamedTuple):
    sd: float  # on the scale of a link; under the identity, in a column's standard deviations
    precisions: Floats  # that this gives the fitted columns

    @property
    def loadings(self) -> LoadingPrior:
        return LoadingPrior(self.precisions)

    def widened(self, factor: float) -> "LearnedPrior":
        return LearnedPrior(self.sd * factor, self.precisions / factor**2)


class FamilyPrior(NamedTuple):
    """Independent normal priors on the families' parameters, on the core's scale."""

    means: Floats
    precisions: Floats

    @classmethod
    def of(cls, families: ColumnFamilies, loadings: LoadingPrior) -> Self:
        """The families' defaults. A column without a prior on its loadings has none at all."""
        return cls(*families.native.priors(families.roles, loadings.precisions))
