"""A model's parameters, and the sums over rows that a sweep returns for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._data.block import Block
from .._native import core
from .._typing import Floats
from ..families._columns import ColumnFamilies


def joined(of_coefficients: Floats, of_families: Floats) -> Floats:
    """Values for all coefficients and then all family parameters, as one vector."""
    first = of_coefficients.ravel()
    return np.concatenate([first, of_families.ravel()]) if of_families.size else first


@dataclass(frozen=True)
class Parameters:
    """eta_ij = offset_ij + coefficients[j] . (1, whitened covariates, z_i), with z_i ~ N(0, I)."""

    families: ColumnFamilies
    coefficients: Floats
    family_params: Floats
    rank: int

    @classmethod
    def blank(cls, families: ColumnFamilies, intercepts: Floats | float = 0.0) -> Self:
        coefficients = np.zeros((len(families), 1))
        coefficients[:, 0] = intercepts
        return cls(families, coefficients, np.zeros((len(families), families.width)), 0)

    @property
    def n_terms(self) -> int:
        return int(self.coefficients.shape[1])

    @property
    def n_fixed(self) -> int:
        return self.n_terms - self.rank

    @property
    def fixed(self) -> Floats:
        return self.coefficients[:, : self.n_fixed]

    @property
    def loadings(self) -> Floats:
        return self.coefficients[:, self.n_fixed :]

    def with_loadings(self, loadings: Floats) -> Self:
        return replace(self, coefficients=np.hstack([self.fixed, loadings]), rank=loadings.shape[1])

    @property
    def vector(self) -> Floats:
        """Perhaps a view."""
        return joined(self.coefficients, self.family_params)

    def with_vector(self, vector: Floats) -> Self:
        coefficients, own = vector[: self.coefficients.size], vector[self.coefficients.size :]
        return replace(
            self,
            coefficients=coefficients.reshape(self.coefficients.shape),
            family_params=own.reshape(self.family_params.shape),
        )

    def state_size(self, diagonal: bool = False) -> int:
        """A row's state is its posterior mean, then its covariance's lower triangle or diagonal."""
        return self.rank + (self.rank if diagonal else self.rank * (self.rank + 1) // 2)

    def native(self) -> "core.Model":
        return core.Model(self.families.native, self.coefficients, self.family_params, self.rank)

    def on(self, block: Block, *, diagonal: bool = False, averaged: bool = False) -> "core.Pass":
        """``averaged`` integrates each entry over its row's Gaussian, or else takes its mean."""
        return core.Pass(block.native(), self.native(), diagonal, averaged, block.threads)


@dataclass(frozen=True)
class Sums:
    """Names the parts of the core's flat array of sums."""

    flat: Floats
    parameters: Parameters
    diagonal: bool = False

    @cached_property
    def _parts(self) -> list[Floats]:
        *starts, end = core.sums_layout(self.parameters.native(), self.diagonal)
        columns = len(self.parameters.families)
        return np.hsplit(self.flat[: end * columns].reshape(end, columns).T, starts)

    @property
    def values(self) -> Floats:
        """Each column's expected log-likelihood, less its constants."""
        return self._parts[0][:, 0]

    @property
    def gradient(self) -> Floats:
        return self._parts[1]

    @property
    def curvature(self) -> Floats:
        """Each column's sum of C E[u u'] as a lower triangle, or else of C u, C u^2 and C S."""
        return self._parts[2]

    @property
    def statistics(self) -> Floats:
        """Each column's gradient in its family's parameters, then whatever else that sums."""
        return self._parts[3]

    @cached_property
    def moments(self) -> Floats:
        """The sum over rows of E[u u'], where u = (1, covariates, z)."""
        terms = self.parameters.n_terms
        lower = self.flat[-terms * terms :].reshape(terms, terms)
        return np.where(np.tri(terms, dtype=bool), lower, lower.T)
