"""Which parameters are free, which are fixed, and which are shared between columns."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .._base.arrays import Floats, Indices, Mask
from .._base.native import core
from ..families._columns import ColumnFamilies

FREE, FIXED = core.FREE, core.FIXED


@dataclass(frozen=True)
class ParameterMap:
    """A role is `FREE`, `FIXED`, or a number from 0 up. A coefficient with number r is row r of
    ``combinations`` times the shared unknowns. Family parameters with one number are equal."""

    coefficient_roles: Indices
    family_roles: Indices
    combinations: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def of(cls, families: ColumnFamilies, n_terms: int) -> Self:
        """Every coefficient is free, and the families' parameters are as their options say."""
        return cls(np.full((len(families), n_terms), FREE), families.roles.copy())

    def holding(self, coefficients: Mask | bool, family_params: Mask | bool) -> Self:
        return type(self)(
            np.where(coefficients, FIXED, self.coefficient_roles),
            np.where(family_params, FIXED, self.family_roles),
            self.combinations,
        )

    def holding_columns(self, columns: Mask) -> Self:
        """Holds what those columns share with no other."""
        roles = self.coefficient_roles, self.family_roles
        coefficients, own = (core.holding_columns(part, columns) for part in roles)
        return type(self)(coefficients, own, self.combinations)

    def ties(self) -> list[Mask]:
        """Each set of family parameters that are equal."""
        masks = (self.family_roles == r for r in range(self.family_roles.max(initial=FREE) + 1))
        return [tied for tied in masks if tied.any()]

    @property
    def n_unknowns(self) -> int:
        free = sum(
            np.count_nonzero(roles == FREE) for roles in (self.coefficient_roles, self.family_roles)
        )
        return int(free) + self.combinations.shape[1] + len(self.ties())
