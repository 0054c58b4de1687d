"""Writes an estimator to a file, and reads one back.

An estimator that can be saved defines ``_restore(entries)``, which makes it fitted.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.snapshot import snapshot
from . import archive, layout
from .values import decode, encode

_INCONSISTENT = (ArithmeticError, AttributeError, IndexError, RecursionError, TypeError, ValueError)


def _rebuild(kind: type, header: archive.Header, arrays: archive.Arrays) -> Any:
    entries = layout.Entries(header, arrays)
    estimator = kind(**{name: decode(value) for name, value in header["options"].items()})
    estimator._check_options()
    estimator._restore(entries)
    return estimator.set_output(transform=entries.value("output", str | None))


def save(estimator: Any, contents: layout.Contents, path: str | os.PathLike[str]) -> None:
    kind, options = type(estimator), snapshot(estimator)
    if "_restore" not in vars(kind):
        raise TypeError(
            f"Only expfa's own estimators can be saved, not the subclass {kind.__name__}."
        )
    header = {
        "estimator": kind.__name__,
        "options": {option: encode(value) for option, value in options.items()},
        "output": getattr(estimator, "_sklearn_output_config", {}).get("transform"),
        **{entry: encode(value) for entry, value in contents.values.items()},
    }
    _rebuild(kind, header, contents.arrays)  # what would not open is not written
    archive.write(Path(path).expanduser(), header, contents.arrays)


def load(path: str | os.PathLike[str], kinds: Mapping[str, type]) -> Any:
    """The fitted estimator in a file, whose class ``kinds`` gives by name."""
    header, arrays = archive.read(Path(path).expanduser())
    try:
        return _rebuild(kinds[header["estimator"]], header, arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: {error} is missing or unknown.") from error
    except _INCONSISTENT as error:
        raise ValueError(f"{path} does not hold a valid model: {error}") from error
