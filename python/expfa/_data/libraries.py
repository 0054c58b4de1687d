"""Recognises the objects of optional libraries without importing them."""

import sys
from typing import Any

import numpy as np


def loaded(module: str) -> Any:
    """The module, or None. One that nobody has imported has made no object."""
    return sys.modules.get(module)


def is_a(value: Any, module: str, *kinds: str) -> bool:
    """Whether the value is of one of the module's classes, which are given by name."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple([getattr(library, k) for k in kinds]))


def is_missing(value: Any) -> bool:
    """Whether the value is None, NaN, NaT or pandas' NA."""
    if value is None or value is getattr(loaded("pandas"), "NA", None):
        return True
    return not isinstance(value, np.ndarray) and bool(value != value)
