"""From the names in a user's options to a `Structure`."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._base.arrays import Mask
from ..._base.checks import check_choice, check_flag
from ..._model.schema import InputSchema
from ..._model.structure import INVARIANCE, PARTS, Structure

_FREEABLE = ("intercept", "loadings")


def _listed(given: Any) -> list[Any]:
    """The names as a list, since one may stand alone."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def check(estimator: Any) -> None:
    """Checks the options as far as that needs no data."""
    if not isinstance(estimator.factors, Mapping) or not estimator.factors:
        raise ValueError(
            "factors must map each factor's name to its columns, as in "
            f"{{'verbal': ['x1', 'x2', 'x3']}}, not {estimator.factors!r}."
        )
    for name, columns in estimator.factors.items():
        if columns is None or not _listed(columns):
            raise ValueError(f"The factor {name!r} has no columns.")
    for option in ("correlated", "equal_loadings"):
        check_flag(option, getattr(estimator, option))
    check_choice("invariance", estimator.invariance, INVARIANCE)
    for column, parts in estimator.free.items() if isinstance(estimator.free, Mapping) else ():
        for part in _listed(parts):
            check_choice(f"free[{column!r}]", part, _FREEABLE)


def _position(column: Any, schema: InputSchema, where: str) -> int:
    """The position of a column that the user gave. A name wins over a position."""
    names = schema.names or []
    if len(found := [j for j, name in enumerate(names) if name == column]) == 1:
        return found[0]
    if found:
        raise ValueError(f"{where} names the column {column!r}, which X has {len(found)} times.")
    if isinstance(column, numbers.Integral) and not isinstance(column, bool):
        if -schema.n_columns <= int(column) < schema.n_columns:
            return int(column) % schema.n_columns
        raise ValueError(f"{where} names column {column}, but X has {schema.n_columns} columns.")
    close = difflib.get_close_matches(str(column), map(str, names), 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    hint = hint if names else " Its columns have no names, so give positions."
    raise ValueError(f"{where} names the column {column!r}, which X does not have.{hint}")


def _pattern(factors: Mapping[Any, Any], schema: InputSchema) -> Mask:
    pattern = np.zeros((schema.n_columns, len(factors)), bool)
    for k, (name, columns) in enumerate(factors.items()):
        for column in _listed(columns):
            if pattern[j := _position(column, schema, f"The factor {name!r}"), k]:
                raise ValueError(f"The factor {name!r} names the column {column!r} twice.")
            pattern[j, k] = True
    return pattern


def _tied(invariance: str, free: Any, schema: InputSchema) -> Mask | None:
    tied = np.tile(np.arange(len(PARTS)) < INVARIANCE.index(invariance), (schema.n_columns, 1))
    freed = free if isinstance(free, Mapping) else dict.fromkeys(_listed(free), PARTS)
    for column, parts in freed.items():
        tied[_position(column, schema, "free"), [*map(PARTS.index, _listed(parts))]] = False
    return tied if len(schema.groups or ()) > 1 else None


def structure_of(estimator: Any, schema: InputSchema) -> Structure:
    free = () if estimator.free is None else estimator.free
    return Structure(
        pattern=_pattern(estimator.factors, schema),
        correlated=bool(estimator.correlated),
        equal_loadings=bool(estimator.equal_loadings),
        tied=_tied(estimator.invariance, free, schema),
    )
