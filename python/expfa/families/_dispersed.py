"""Families with one dispersion parameter a column."""

from dataclasses import dataclass
from typing import ClassVar

from ._base import POSITIVE, Family


@dataclass(frozen=True)
class Dispersed(Family):
    _has_dispersion_floor = True
    _ranges: ClassVar = {"dispersion": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_dispersion()

    def _check_dispersion(self) -> None:
        self._check_setting("dispersion", *self._ranges["dispersion"])

    @property
    def _unit_estimates(self) -> list[float]:
        return [1.0]

    @property
    def _estimates(self) -> dict[str, int | None]:
        return {"dispersion": None}
