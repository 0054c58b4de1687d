"""What a solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._data.stats import ColumnStats
from .._data.table import States, Table
from .._native import core
from .._typing import Floats, Mask, Precision
from ..families._base import Family
from ..families._columns import ColumnFamilies
from .parameters import Parameters, Sums


def worthwhile(precisions: tuple[Precision, ...], table: Table) -> tuple[Precision, ...]:
    """Starting in single precision saves nothing on a small table."""
    return precisions if table.n_rows * table.n_columns >= 100_000 else precisions[-1:]


@dataclass(frozen=True)
class Group:
    """The columns of one family."""

    family: Family
    columns: Floats
    stats: ColumnStats

    @property
    def shapes(self) -> tuple[Floats, slice]:
        """Indexes the group's part of an array of shapes."""
        return self.columns, slice(self.family._shape_size)


@dataclass(frozen=True)
class Task:
    table: Table
    families: ColumnFamilies
    stats: ColumnStats
    constant: float  # the part of the log-likelihood that no parameter touches
    n_fixed: int
    rank: int
    loading_precision: Floats  # of each column's prior
    max_iter: int
    tol: float
    precisions: tuple[Precision, ...]  # to work in, one after another
    threads: int
    rng: np.random.Generator
    has_weights: bool = False
    has_offsets: bool = False
    has_size_factors: bool = False
    summarised: bool = False  # whether the table is a stand-in for complete Gaussian data
    # The prior's precision on the covariates' coefficients, as (columns, covariates).
    fixed_precision: Floats | float = 0.0
    null_shapes: Floats | None = None  # those of a model without factors
    holds_phi: bool = False  # whether phi stays at its value in `null_shapes`
    report: Callable[[float], None] = field(default=lambda objective: None)

    @cached_property
    def groups(self) -> list[Group]:
        return [Group(family, columns, self.stats[columns]) for family, columns in self.families]

    @property
    def n_entries(self) -> float:
        return max(float(self.stats.count.sum()), 1.0)

    @property
    def first_precision(self) -> Precision:
        return worthwhile(self.precisions, self.table)[0]

    @cached_property
    def degenerate(self) -> Mask:
        """Columns with no finite estimate, which keep their start."""
        mask = np.zeros(len(self.families), bool)
        for group in self.groups:
            mask[group.columns] = group.family._is_degenerate(group.stats)
        return mask

    @cached_property
    def prior(self) -> Floats:
        """The prior's precision on each coefficient."""
        precision = np.zeros((len(self.families), self.n_fixed + self.rank))
        precision[:, 1 : self.n_fixed] = self.fixed_precision
        precision[:, self.n_fixed :] = self.loading_precision[:, None]
        return precision

    def log_prior(self, parameters: Parameters) -> float:
        return -0.5 * float(np.vdot(self.prior * parameters.coefficients, parameters.coefficients))

    @cached_property
    def start(self) -> Parameters:
        """Each column at its mean, without factors."""
        shapes = np.zeros((len(self.families), self.families.shape_size))
        coefficients = np.zeros((len(self.families), self.n_fixed))
        for group in self.groups:
            coefficients[group.columns, 0] = group.family._start_intercepts(group.stats)
            shapes[group.shapes] = group.family._start_shapes(group.stats)
        return Parameters(self.families, coefficients, shapes, 0)

    @cached_property
    def predictor_scales(self) -> Floats:
        return core.predictor_scales(self.start.native())

    @cached_property
    def shape_bounds(self) -> tuple[Floats, Floats]:
        """Equal where a shape is not estimated."""
        lower, upper = self.start.shapes.copy(), self.start.shapes.copy()
        null = self.start.shapes if self.null_shapes is None else self.null_shapes
        for group in self.groups:
            sharing = group.family._sharing
            if sharing == "fixed":
                continue
            if self.holds_phi and group.family._has_dispersion_floor and null is self.null_shapes:
                lower[group.shapes] = upper[group.shapes] = null[group.shapes]
                continue
            low, high = group.family._shape_bounds(null[group.shapes], group.stats)
            if sharing == "shared":
                lower[group.shapes], upper[group.shapes] = low.min(axis=0), high.max(axis=0)
            else:
                held = self.degenerate[group.columns, None]
                lower[group.shapes] = np.where(held, lower[group.shapes], low)
                upper[group.shapes] = np.where(held, upper[group.shapes], high)
        return lower, upper

    def quiet(self, *, tol: float, max_iter: int) -> Self:
        """A rough preliminary fit, in the cheapest precision."""
        return replace(
            self,
            tol=max(tol, self.tol),
            max_iter=max_iter,
            precisions=(self.first_precision,),
            report=lambda objective: None,
        )


@dataclass(frozen=True)
class Solution:
    sums: Sums  # at the estimates
    path: list[float]  # the objective after each iteration
    converged: bool
    states: States | None = None
    beyond: Parameters | None = None  # one more step, which no sweep has checked

    @property
    def parameters(self) -> Parameters:
        return self.sums.parameters
