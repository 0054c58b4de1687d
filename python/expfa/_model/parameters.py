"""A model's parameters, and the sums over rows that a sweep returns for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._base.arrays import Floats
from .._base.native import core
from .._base.triangles import symmetric
from .._data.block import Block
from ..families._columns import ColumnFamilies


def joined(of_coefficients: Floats, of_families: Floats) -> Floats:
    """Values for all coefficients and then all family parameters, as one vector."""
    first = of_coefficients.ravel()
    return np.concatenate([first, of_families.ravel()]) if of_families.size else first


@dataclass(frozen=True)
class Parameters:
    """A model's parameters, in the core's coordinates.

    eta_ij = offset_ij + coefficients[j] . (1, whitened covariates, z_i).

    z_i ~ N(0, I), unless there are ``factors``. Sweeps then take each group `folded`.
    """

    families: ColumnFamilies
    coefficients: Floats
    family_params: Floats
    rank: int
    factors: Floats | None = None  # (groups, rank, terms), as in `FactorMap`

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
        """All parameters end to end; perhaps a view."""
        vector = joined(self.coefficients, self.family_params)
        return vector if self.factors is None else np.append(vector, self.factors)

    def with_vector(self, vector: Floats) -> Self:
        middle, end = self.coefficients.size, self.coefficients.size + self.family_params.size
        return replace(
            self,
            coefficients=vector[:middle].reshape(self.coefficients.shape),
            family_params=vector[middle:end].reshape(self.family_params.shape),
            factors=None if self.factors is None else vector[end:].reshape(self.factors.shape),
        )

    def of_group(self, group: int) -> Self:
        if self.factors is None or len(self.factors) == 1:
            return self
        p = len(self.families) // len(self.factors)
        own, families = slice(group * p, (group + 1) * p), self.families.of_column[:p]
        parts = self.coefficients[own], self.family_params[own]
        return type(self)(ColumnFamilies(families), *parts, self.rank, self.factors[group, None])

    def folded(self, group: int) -> Self:
        """The same model of that group, on standard factors."""
        if (own := self.of_group(group)).factors is None:
            return own
        means, covariance = np.hsplit(own.factors[0], [self.n_fixed])
        parts = own.fixed + own.loadings @ means, own.loadings @ np.linalg.cholesky(covariance)
        return replace(own, coefficients=np.hstack(parts), factors=None)

    def state_size(self, diagonal: bool = False) -> int:
        """The size of a row's state: its mean, then its covariance's triangle or diagonal."""
        return self.rank + (self.rank if diagonal else self.rank * (self.rank + 1) // 2)

    def native(self) -> "core.Model":
        return core.Model(self.families.native, self.coefficients, self.family_params, self.rank)

    def on(self, block: Block, *, diagonal: bool = False, averaged: bool = False) -> "core.Pass":
        """The core's pass over a block. ``averaged`` integrates over each row's Gaussian."""
        return core.Pass(block.native(), self.native(), diagonal, averaged, block.threads)


@dataclass(frozen=True)
class Sums:
    """Names the parts of the core's flat array of sums."""

    flat: Floats
    parameters: Parameters
    diagonal: bool = False

    @cached_property
    def _layout(self) -> tuple[int, ...]:
        return core.sums_layout(self.parameters.native(), self.diagonal)

    @property
    def vectors(self) -> Floats:
        """The sums that each column has, one kind a row."""
        shape = self._layout[-1], len(self.parameters.families)
        return self.flat[: shape[0] * shape[1]].reshape(shape)

    @cached_property
    def _parts(self) -> list[Floats]:
        return np.hsplit(self.vectors.T, self._layout[:-1])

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
        return symmetric(self.flat[self.vectors.size :].reshape(-1, terms, terms).sum(axis=0))
