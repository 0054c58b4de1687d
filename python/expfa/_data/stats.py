"""What a pass over the data learns about its columns. Both kinds add over blocks of rows."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._typing import Floats, Indices, Mask

MOST_LEVELS = 100


@dataclass(frozen=True)
class Tallies:
    """Each column's distinct values with their counts, or None if there are too many."""

    counts: list[dict[float, int] | None]
    counts_only: Mask  # whether all values are whole and not negative

    def __add__(self, other: Self) -> "Tallies":
        merged = [
            None if a is None or b is None else dict(Counter(a) + Counter(b))
            for a, b in zip(self.counts, other.counts, strict=True)
        ]
        counts = [None if seen is None or len(seen) > MOST_LEVELS else seen for seen in merged]
        return Tallies(counts, self.counts_only & other.counts_only)


@dataclass(frozen=True)
class ColumnStats:
    """Sums and extremes over each column's observed entries."""

    count: Floats
    weight: Floats
    weighted_sum: Floats
    weighted_offset: Floats
    fractions: Floats
    nonzeros: Floats
    minimum: Floats
    maximum: Floats
    tallies: Floats = field(default_factory=lambda: np.empty(0, object))  # Tallies.counts

    def _arrays(self) -> list[Floats]:
        return list(vars(self).values())[:-1]

    def __add__(self, other: Self) -> "ColumnStats":
        merges = [np.add] * 6 + [np.minimum, np.maximum]
        pairs = zip(merges, self._arrays(), other._arrays(), strict=True)
        return ColumnStats(*(merge(a, b) for merge, a, b in pairs))

    def __getitem__(self, columns: Indices) -> "ColumnStats":
        subset = ColumnStats(*(array[columns] for array in self._arrays()))
        return replace(subset, tallies=self.tallies[columns]) if len(self.tallies) else subset

    def pooled(self) -> "ColumnStats":
        """The stats of all columns taken as one."""
        merges = [np.sum] * 6 + [np.min, np.max]
        return ColumnStats(
            *(np.array([merge(a)]) for merge, a in zip(merges, self._arrays(), strict=True))
        )

    def _per_weight(self, total: Floats) -> Floats:
        return total / np.where(self.weight > 0, self.weight, 1)

    @property
    def mean(self) -> Floats:
        return self._per_weight(self.weighted_sum)

    @property
    def mean_offset(self) -> Floats:
        return self._per_weight(self.weighted_offset)

    @property
    def mean_weight(self) -> Floats:
        return np.where(self.count > 0, self.weight / np.maximum(self.count, 1), 1)

    @property
    def spread(self) -> Floats:
        return np.maximum(self.maximum - self.minimum, 0)
