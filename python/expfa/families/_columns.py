"""A family for each column of a table."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._native import core
from .._typing import Floats, Indices, Mask
from ._base import Family


class ColumnFamilies:
    """Columns with equal families form a group, which is also what shares a dispersion."""

    def __init__(self, of_column: Sequence[Family]) -> None:
        self.of_column = list(of_column)
        # Hashing a family is slow, and most columns hold the same object.
        numbers: dict[Family, int] = {}
        ids = list(map(id, self.of_column))
        objects = dict(zip(ids, self.of_column, strict=True))
        by_id = {key: numbers.setdefault(family, len(numbers)) for key, family in objects.items()}
        self.index = np.fromiter(map(by_id.get, ids), np.intp, len(ids))
        self._groups = [(f, np.flatnonzero(self.index == k)) for f, k in numbers.items()]
        self.shape_size = max(family._shape_size for family in numbers)

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator[tuple[Family, Indices]]:
        """Each distinct family, with its columns."""
        return iter(self._groups)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "native"}

    @cached_property
    def native(self) -> "core.Families":
        return core.Families([family._kernel for family, _ in self], self.index)

    def where(self, holds: Callable[[Family], bool]) -> Mask:
        return np.array([holds(family) for family, _ in self])[self.index]

    @cached_property
    def linear(self) -> Mask:
        """The columns with the identity link, whose posterior terms are exactly Gaussian."""
        return self.where(lambda family: family._link == "identity")

    def entrywise(
        self, function: Callable[..., Floats], shapes: Floats, *entries: Floats
    ) -> Floats:
        """``function(family, *entries, shapes)`` by group. Columns are the entries' last axis."""
        if len(self._groups) == 1:
            return function(self.of_column[0], *entries, shapes)
        result = np.empty(np.broadcast_shapes(*(entry.shape for entry in entries)))
        for family, columns in self:
            own = [entry[..., columns] for entry in entries]
            result[..., columns] = function(family, *own, shapes[columns, : family._shape_size])
        return result

    def mean(self, eta: Floats, shapes: Floats) -> Floats:
        return self.entrywise(lambda family, *rest: family._mean(*rest), shapes, eta)

    def variance(self, eta: Floats, shapes: Floats) -> Floats:
        return self.entrywise(lambda family, *rest: family._variance(*rest), shapes, eta)

    def deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        return self.entrywise(lambda family, *rest: family._deviance(*rest), shapes, x, eta)

    @property
    def estimates(self) -> dict[str, Indices | None]:
        """The names of the families' estimates; for a vector, with each column's length."""
        names = {"dispersion": None, "thresholds": 0}
        for family, _ in self:
            names |= family._estimates
        return {
            name: None
            if size is None
            else np.array([family._estimates.get(name, 0) for family, _ in self])[self.index]
            for name, size in names.items()
        }

    def report(self, intercepts: Floats, shapes: Floats) -> tuple[Floats, dict[str, Any]]:
        dispersion, cuts = np.empty(len(self)), [np.empty(0)] * len(self)
        for family, columns in self:
            own = shapes[columns, : family._shape_size]
            dispersion[columns] = family._dispersion(own)
            if (thresholds := family._thresholds(own)).size:  # they absorb the intercept
                for j, row in zip(columns, thresholds, strict=True):
                    cuts[j], intercepts[j] = row - intercepts[j], 0.0
        return intercepts, {"dispersion": dispersion, "thresholds": cuts}

    def parameters(self, estimates: dict[str, Any]) -> Floats:
        shapes = np.zeros((len(self), self.shape_size))
        for family, columns in self:
            if family._shape_size:
                thresholds = np.array([estimates["thresholds"][j] for j in columns])
                dispersion = np.asarray(estimates["dispersion"], dtype=float)[columns]
                shapes[columns, : family._shape_size] = family._shapes(dispersion, thresholds)
        return shapes
