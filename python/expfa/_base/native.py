"""Loads the compiled core that suits this processor."""

import os
from importlib import import_module, metadata, util
from typing import TYPE_CHECKING

from .._cpu import supported


def _module_name(isa: str) -> str:
    return f"expfa._core_{isa.replace('-', '_')}"


def _choose(available: list[str]) -> str:
    wanted = os.environ.get("EXPFA_ISA")
    if not available:
        raise ImportError("This build of expfa holds no module that this processor can run.")
    if wanted and wanted not in available:
        raise ImportError(
            f"EXPFA_ISA={wanted!r} is unknown, was not built, or is beyond this processor. "
            f"Choose from {available}."
        )
    return wanted or available[-1]


AVAILABLE = [isa for isa in supported if util.find_spec(_module_name(isa))]
ISA = _choose(AVAILABLE)

if TYPE_CHECKING:
    from . import _core as core
else:
    core = import_module(_module_name(ISA))

try:
    VERSION = metadata.version("expfa")
except metadata.PackageNotFoundError:
    VERSION = "unknown"

__all__ = ["AVAILABLE", "ISA", "VERSION", "core"]
