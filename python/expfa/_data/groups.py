"""Which group each row belongs to."""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, Indices
from . import covariates
from .libraries import is_a

# Each has parameters of its own, and a step costs the cube of the number that they share.
MOST_GROUPS = 200


class Groups(NamedTuple):
    labels: list[Any]  # numbers sorted, text as it first appears, categories as declared
    codes: Indices  # -1 where the label is missing
    rows: Any = None  # the rows' own labels

    def known(self, frequencies: Floats | None) -> list[Any]:
        """The labels that a fit learns: those of rows that count."""
        used = np.unique(self.codes if frequencies is None else self.codes[frequencies > 0])
        if len(used) > MOST_GROUPS:
            raise ValueError(
                f"groups has {len(used):,} labels, but the limit is {MOST_GROUPS}. For a variable "
                "that only moves the factors' means, use predictors."
            )
        return [self.labels[code] for code in used if code >= 0]

    def among(self, known: list[Any], frequencies: Floats | None) -> Indices:
        """Each row's position in ``known``, or -1 if it has frequency 0."""
        places = {label: place for place, label in enumerate(known)}
        found = np.array([*(places.get(label, -1) for label in self.labels), -1])[self.codes]
        counts = np.ones(len(found), bool) if frequencies is None else frequencies > 0
        if len(bad := np.flatnonzero(counts & (found < 0))):
            if (code := self.codes[bad[0]]) < 0:
                raise ValueError(f"groups is missing in row {bad[0]}.")
            raise ValueError(
                f"Row {bad[0]} is in the group {self.labels[code]!r}, which the fit did not see. "
                f"Its groups are {known}."
            )
        return np.where(counts, found, -1)


def read(given: Any, n_rows: int) -> Groups | None:
    """One label stands for every row."""
    if given is None or isinstance(given, Groups):
        return given
    if np.isscalar(given):
        return Groups([np.asarray(given).item()], np.zeros(n_rows, np.intp))
    if is_a(given, "pandas", "Series") and given.dtype.kind == "O" and len(given) == n_rows:
        declared = given.dtype.name == "category"
        codes, names = (
            (given.cat.codes, given.cat.categories) if declared else given.array.factorize()
        )
        return Groups(names.tolist(), np.asarray(codes, np.intp), given.index)
    columns, found, _ = covariates.read(given, "group")
    if len(columns) != 1 or len(columns[0].values) != n_rows:
        shape = len(columns[0].values) if columns else 0, len(columns)
        raise ValueError(f"groups must hold one label for each of {n_rows} rows, not {shape}.")
    values, names = columns[0].values, columns[0].categories
    if names is not None and not columns[0].declared:
        first = np.unique(np.nan_to_num(values, nan=len(names)), return_index=True)[1]
        order = np.argsort(first[: len(names)])
        values, names = columns[0].looked_up(np.argsort(order)), [names[k] for k in order]
    if names is None:
        numbers = np.unique(values[np.isfinite(values)])
        names = [int(number) if number.is_integer() else number for number in numbers.tolist()]
        values = np.where(np.isfinite(values), np.searchsorted(numbers, values), -1)
    return Groups(list(names), np.nan_to_num(values, nan=-1).astype(np.intp), found.rows)
