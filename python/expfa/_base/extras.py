"""Imports of optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or raise an ImportError that names the extra which provides it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise  # the package is there but broken, which the original message explains
        raise ImportError(
            f'This needs {package}. From a checkout of expfa, run: pip install ".[{extra}]"',
            name=package,
        ) from error
