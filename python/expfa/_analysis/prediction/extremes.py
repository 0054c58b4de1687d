"""Predictions that lie far beyond anything in the data."""

import numpy as np

from ..._base.arrays import Floats
from ..._base.checks import name_columns, warn
from ..._model.schema import InputSchema

# New rows may well exceed the old ones, but hardly by this factor.
_FAR = 10.0


def warn_if_wild(schema: InputSchema, largest: Floats, what: str, advice: str) -> None:
    """Warns of predictions far beyond the data. ``largest`` has one magnitude for each column."""
    if schema.column_peaks is None:
        return
    peaks = np.where(schema.column_peaks > 0, schema.column_peaks, 1)
    if len(wild := np.flatnonzero(largest > _FAR * peaks)):
        worst = wild[np.argmax(largest[wild] / peaks[wild])]
        warn(
            f"Some {what} in {name_columns(wild, schema.names)} are far beyond the data: one is "
            f"{largest[worst]:.3g} where the largest value fitted was "
            f"{schema.column_peaks[worst]:g}. {advice}"
        )
