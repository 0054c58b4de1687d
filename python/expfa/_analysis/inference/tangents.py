"""How a model's parameters move with its free unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._base.arrays import Floats
from ..._base.checks import check_size
from ..._model.fitted import FittedModel
from ..._model.parameter_map import ParameterMap
from ...families._columns import ColumnFamilies


@dataclass(frozen=True)
class Tangent:
    """Of one group. Its factors are z = M f + L t, where t is the core's. So the core's
    coefficients are (B, 0) + V (M, L). Unknowns are on the last axis of a move."""

    loadings: Floats  # V, with 1 for a row effect
    means: Floats  # M
    root: Floats  # L
    slots: Floats  # the moves of (B, V) and the family parameters
    factors: Floats  # the moves of (M, L L')

    @classmethod
    def of(cls, model: FittedModel, slots: Floats, factors: Floats) -> Self:
        V, M, L = np.asarray(model.components).T, model.score_shift, model.factors.root
        if model.structure.pattern is None:  # its prior is on the loadings before any rotation
            V, M, L = V @ L, np.linalg.solve(L, M), np.eye(len(L))
        if model.structure.row_effect:
            V, M, L = np.c_[V, np.ones(len(V))], np.pad(M, ((0, 1), (0, 0))), np.pad(L, (0, 1))
            L[-1, -1] = model.row_effect_sd
        return cls(V, M, L, slots, factors)

    @property
    def n_fixed(self) -> int:
        return int(self.means.shape[1])

    @property
    def loading_moves(self) -> Floats:
        return self.slots[:, self.n_fixed : self.n_fixed + len(self.root)]

    @cached_property
    def _stretches(self) -> Floats:
        """E, one an unknown, for which L (I + E)^(1/2) is a root of the moved covariance."""
        inverse = np.linalg.inv(self.root)
        return inverse @ np.moveaxis(self.factors[:, self.n_fixed :], -1, 0) @ inverse.T

    @cached_property
    def _map_moves(self) -> Floats:
        """Of (M, L)."""
        roots = np.moveaxis(self.root @ self._stretches / 2, 0, -1)
        return np.hstack([self.factors[:, : self.n_fixed], roots])

    @cached_property
    def core(self) -> Floats:
        """The moves of the core's slots."""
        moves, d = self.slots.copy(), self.n_fixed + len(self.root)
        moves[:, self.n_fixed : d] = 0
        moves[:, :d] += np.hstack([self.means, self.root]).T @ self.loading_moves
        moves[:, :d] += np.tensordot(self.loadings, self._map_moves, 1)
        return moves

    def bending(self, gradient: Floats) -> Floats:
        """What the map's curvature adds to a Hessian, at this gradient in the coefficients."""
        pulled = np.tensordot(gradient, self.loading_moves, (0, 0)).swapaxes(0, 1)
        mixed = np.tensordot(pulled, self._map_moves, ((0, 1), (0, 1)))
        on_root = (self.loadings @ self.root).T @ gradient[:, self.n_fixed :]
        E = self._stretches.reshape(len(self._stretches), -1)
        mixed -= (on_root @ self._stretches).reshape(E.shape) @ E.T / 8
        return mixed + mixed.T


def parameter_map(models: Sequence[FittedModel]) -> ParameterMap:
    model, families = models[0], ColumnFamilies(models[0].families)
    return model.structure.parameter_map(model.schema, families, len(model.components), len(models))


def of_groups(models: Sequence[FittedModel], roles: ParameterMap) -> list[Tangent]:
    """The unknowns are those of ``roles``, and then the factors'."""
    schema, structure, groups = models[0].schema, models[0].structure, len(models)
    rank, n_fixed = len(models[0].components) + structure.row_effect, schema.n_fixed
    factor_map, first = structure.factor_map(schema, groups), roles.n_unknowns
    group, row, column = np.empty((3, 0), int) if factor_map is None else factor_map.estimated(rank)
    size = groups * schema.n_columns * (n_fixed + rank + roles.family_roles.shape[1])
    check_size(
        "The map of the parameters", (size, first + len(row)), "Use fewer columns or groups."
    )

    own = first + np.arange(len(row))
    factors = np.zeros((groups, rank, n_fixed + rank, first + len(row)))
    factors[group, row, column, own] = 1
    mirrored = column >= n_fixed
    factors[group[mirrored], column[mirrored] - n_fixed, row[mirrored] + n_fixed, own[mirrored]] = 1
    # A slope turns about the point where the predictors are 0.
    if k := len(schema.predictors.centre):
        centre = schema.predictors.centre @ schema.predictors.whitening
        factors[:, :, 0] += centre @ factors[:, :, n_fixed - k : n_fixed]
    slots = np.split(np.pad(roles.moves(), ((0, 0), (0, 0), (0, len(row)))), groups)
    return [*map(Tangent.of, models, slots, factors)]


def tangents(models: Sequence[FittedModel]) -> list[Floats]:
    """For each group, (columns, the core's slots, unknowns). Some unknowns may be redundant."""
    return [tangent.core for tangent in of_groups(models, parameter_map(models))]
