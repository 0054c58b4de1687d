"""Options and labels as JSON. What JSON lacks is an object with one key, which names its kind."""

import datetime
import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from decimal import Decimal
from typing import Any

import numpy as np

from .. import families, solvers
from .._data.libraries import loaded

_OPTIONS = {name: vars(module)[name] for module in (families, solvers) for name in module.__all__}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def encode(value: Any) -> Any:
    if tagged := _pandas_label(value) or _random_source(value):
        return tagged
    match value:
        case np.datetime64():
            return {"datetime64": str(value)}
        case np.bool_() | np.integer() | np.str_():
            return value.item()
        case None | bool() | int() | str():
            return value
        case float() | np.floating():
            return float(value) if math.isfinite(value) else {"float": str(float(value))}
        case list() | range() | np.ndarray():
            return [encode(item) for item in value]
        case tuple():
            return {"tuple": encode(list(value))}
        case Mapping():
            return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
        case bytes():
            return {"bytes": value.hex()}
        case Decimal():
            return {"decimal": str(value)}
        case datetime.datetime():
            return {"datetime": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
        case datetime.time():
            return {"time": value.isoformat()}
        case datetime.timedelta():
            return {"timedelta": [value.days, value.seconds, value.microseconds]}
    name = type(value).__name__
    if _OPTIONS.get(name) is type(value):
        return {name: {field.name: encode(getattr(value, field.name)) for field in fields(value)}}
    raise TypeError(
        f"Cannot save {value!r}: the file format has no {name}. "
        "Use text, numbers or dates for names and categories, and expfa's own families and solvers."
    )


def _pandas_label(value: Any) -> dict[str, Any] | None:
    if (pandas := loaded("pandas")) is None:
        return None
    if isinstance(value, pandas.Timestamp | pandas.Timedelta):
        return {type(value).__name__: value.isoformat()}
    if isinstance(value, pandas.Interval):
        return {"Interval": encode([value.left, value.right, value.closed])}
    if isinstance(value, pandas.Period):
        return {"Period": [value.start_time.isoformat(), value.freqstr]}
    return None


def _random_source(value: Any) -> dict[str, Any] | None:
    match value:
        case np.random.RandomState():
            return {"RandomState": encode(value.get_state(legacy=False))}
        case np.random.Generator():
            return {"Generator": encode(value.bit_generator.state)}
        case np.random.BitGenerator():
            return {"BitGenerator": encode(value.state)}
        case np.random.SeedSequence():
            return {"SeedSequence": encode([value.entropy, value.spawn_key, value.pool_size])}
    return None


def _pandas() -> Any:
    try:
        return importlib.import_module("pandas")
    except ImportError as error:
        raise ImportError("This model has pandas labels. Run: pip install pandas") from error


def _bit_generator(state: dict[str, Any]) -> Any:
    if (name := state["bit_generator"]) not in _BIT_GENERATORS:
        raise ValueError(f"{name!r} is not one of NumPy's bit generators")
    bits = getattr(np.random, name)()
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    source = np.random.RandomState(_bit_generator(state))
    source.set_state(state)
    return source


def _seed_sequence(parts: list[Any]) -> np.random.SeedSequence:
    entropy, spawn_key, pool_size = parts
    if pool_size > 1024:  # mixing the pool takes the square of its size
        raise ValueError(f"a seed sequence declares a pool of {pool_size} words")
    return np.random.SeedSequence(entropy, spawn_key=spawn_key, pool_size=pool_size)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": lambda parts: datetime.timedelta(*parts),
    "datetime64": np.datetime64,
    "Timestamp": lambda text: _pandas().Timestamp(text),
    "Timedelta": lambda text: _pandas().Timedelta(text),
    "Interval": lambda parts: _pandas().Interval(*parts),
    "Period": lambda parts: _pandas().Period(*parts),
    "RandomState": _random_state,
    "Generator": lambda state: np.random.Generator(_bit_generator(state)),
    "BitGenerator": _bit_generator,
    "SeedSequence": _seed_sequence,
}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in _OPTIONS:
        return _OPTIONS[kind](**{name: decode(item) for name, item in content.items()})
    if kind not in _BUILDERS:
        raise ValueError(f"{kind!r} is unknown here, and may come from a later release of expfa")
    return _BUILDERS[kind](decode(content))
