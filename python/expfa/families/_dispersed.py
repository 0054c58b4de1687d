"""Families with one dispersion parameter a column. Its shape is the logarithm."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._data.stats import ColumnStats
from .._typing import Floats
from ._base import Family

Dispersion: TypeAlias = Any  # "per_column", "shared", a number, or one number a column

# A dispersion stays above this share of its value without factors: the likelihood of a column that
# the factors reproduce exactly has no maximum.
FLOOR = 1e-6


@dataclass(frozen=True)
class Dispersed(Family):
    _has_dispersion_floor = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_dispersion()

    def _check_dispersion(self) -> None:
        given = vars(self)["dispersion"]
        if isinstance(given, str) and given in ("per_column", "shared"):
            return
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or not np.all(np.isfinite(values) & self._admits(values)):
            raise ValueError(
                f'dispersion must be "per_column", "shared", a positive number or one for each '
                f"column, not {given!r}."
            )
        fixed = tuple(values.tolist()) if values.ndim else float(values)
        object.__setattr__(self, "dispersion", fixed)

    def _admits(self, dispersion: Floats) -> Floats:
        return dispersion > 0

    @property
    def _shape_size(self) -> int:
        return 1

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {"dispersion": None}

    @property
    def _sharing(self) -> str:
        given = vars(self)["dispersion"]
        return given if isinstance(given, str) else "fixed"

    def _guess_dispersion(self, facts: ColumnStats) -> Floats:
        """The right order of magnitude, in the data's units."""
        return np.ones(len(facts.count))

    def _start_shapes(self, facts: ColumnStats) -> Floats:
        columns = len(facts.count)
        if self._sharing == "fixed":
            given = np.asarray(vars(self)["dispersion"])
            if given.ndim and len(given) != columns:
                raise ValueError(f"dispersion has {len(given)} values for {columns} columns.")
            return self._shapes(np.broadcast_to(given, columns), np.empty((columns, 0)))
        shapes = np.log(self._guess_dispersion(facts))[:, None]
        return np.full_like(shapes, shapes.mean()) if self._sharing == "shared" else shapes

    def _shape_bounds(self, null_shapes: Floats, facts: ColumnStats) -> tuple[Floats, Floats]:
        start = self._start_shapes(facts)
        constant = (facts.minimum >= facts.maximum)[:, None] & (self._sharing == "per_column")
        floor = np.where(constant, start, np.maximum(null_shapes, start + 2 * np.log(FLOOR)))
        return floor + np.log(FLOOR), np.full_like(floor, np.inf)

    def _shape_step(self, shapes: Floats, statistics: Floats, facts: ColumnStats) -> Floats:
        # phi <- phi (half the scaled deviance) / (the normaliser's slope), exact for a Gaussian.
        gradient, slope = statistics[:, :1], np.maximum(statistics[:, 1:2], 1e-300)
        return np.log(np.clip(1 + gradient / slope, FLOOR, 1 / FLOOR))

    def _dispersion(self, shapes: Floats) -> Floats:
        return np.exp(shapes[:, 0])

    def _shapes(self, dispersion: Floats, thresholds: Floats) -> Floats:
        return np.log(dispersion)[:, None]
