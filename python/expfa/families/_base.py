"""What the fit and the fitted model ask of a family. Its likelihood lives in the compiled core.

A column's *shapes* are its dispersion or thresholds on an unconstrained scale. Methods act on all
of a family's columns at once: ``shapes`` is (columns, shape size), and entries have the columns on
their last axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._data.stats import ColumnStats
from .._typing import Floats, Mask
from ._links import LINKS

Kernel = tuple[str, str, list[float], bool]  # the core's name, link, constants, quasi


@dataclass(frozen=True)
class Family(ABC):
    _links: ClassVar[tuple[str, ...]]
    # Whether a dispersion at its lower bound means that the likelihood has no maximum.
    _has_dispersion_floor: ClassVar[bool] = False

    # Whether thresholds take the place of the intercept, which is then reported as 0.
    _absorbs_intercept: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self._link not in self._links:
            reason = (
                "a link must map the whole real line into the range of the mean, "
                "because the factors are unbounded"
            )
            raise ValueError(
                f"{type(self).__name__} takes link={' or '.join(map(repr, self._links))}, "
                f"not {self._link!r}: {reason}."
            )

    @property
    def _link(self) -> str:
        return str(vars(self)["link"])

    @property
    @abstractmethod
    def _kernel(self) -> Kernel: ...

    @property
    @abstractmethod
    def _support(self) -> str:
        """The values that the family takes, in words."""

    @property
    def _title(self) -> str:
        return f"{type(self).__name__} ({self._link})"

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {}

    @property
    def _has_density(self) -> bool:
        return True

    def _expects_whole_numbers(self, weighted: bool) -> bool:
        return False

    # Fitting

    @property
    def _shape_size(self) -> int:
        return 0

    @property
    def _sharing(self) -> str:
        """How the shapes are estimated: "per_column", "shared" or "fixed"."""
        return "per_column"

    def _mean_range(self) -> tuple[float, float]:
        return 0.0, np.inf

    def _is_degenerate(self, facts: ColumnStats) -> Mask:
        """Columns that have no finite estimate: empty, or all on the edge of the support."""
        low, high = self._mean_range()
        return (facts.count == 0) | (facts.maximum <= low) | (facts.minimum >= high)

    def _can_separate(self, facts: ColumnStats) -> Mask:
        """Columns with values that only an infinite predictor fits perfectly."""
        low, high = self._mean_range()
        return (facts.minimum <= low) | (facts.maximum >= high)

    def _start_mean(self, facts: ColumnStats) -> Floats:
        low, high = self._mean_range()
        margin = 1e-3 / np.maximum(facts.weight, 1)
        mean = np.where(facts.count > 0, facts.mean, min(high / 2, 1))
        inside = np.clip(mean, low + margin, high - margin)
        return np.where(self._is_degenerate(facts), inside, mean)

    def _start_intercepts(self, facts: ColumnStats) -> Floats:
        return LINKS[self._link].predictor(self._start_mean(facts)) - facts.mean_offset

    def _start_shapes(self, facts: ColumnStats) -> Floats:
        return np.zeros((len(facts.count), self._shape_size))

    def _shape_bounds(self, null_shapes: Floats, facts: ColumnStats) -> tuple[Floats, Floats]:
        """Limits on the shapes, given those of a model without factors."""
        return np.full_like(null_shapes, -np.inf), np.full_like(null_shapes, np.inf)

    def _shape_step(self, shapes: Floats, statistics: Floats, facts: ColumnStats) -> Floats:
        """An ascent step, from the core's (columns, statistics) sums."""
        return np.zeros_like(shapes)

    def _shape_allowance(self, shapes: Floats, moved: Floats, statistics: Floats) -> float:
        """The change in the objective that a move of the shapes is not judged by."""
        return 0.0

    # Reporting

    def _dispersion(self, shapes: Floats) -> Floats:
        return np.ones(len(shapes))

    def _thresholds(self, shapes: Floats) -> Floats:
        return np.empty((len(shapes), 0))

    def _shapes(self, dispersion: Floats, thresholds: Floats) -> Floats:
        """The inverse of `_dispersion` and `_thresholds`."""
        return np.empty((len(dispersion), 0))

    # The distribution of x given the linear predictor

    def _mean(self, eta: Floats, shapes: Floats) -> Floats:
        return LINKS[self._link].mean(eta)

    @abstractmethod
    def _variance(self, eta: Floats, shapes: Floats) -> Floats:
        """At weight 1, dispersion included."""

    @abstractmethod
    def _deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        """Twice the log-likelihood lost against a perfect fit, at weight 1, over phi."""

    @abstractmethod
    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        """An object with ``draw(rng)``, and ``interval(x)`` for P(X < x) and P(X <= x)."""
