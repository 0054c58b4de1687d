"""Exponential-family factor analysis."""

from . import families, network, plot, solvers
from ._config import show_config
from ._dmf import DMF
from ._efm import EFM
from ._native import VERSION as __version__  # noqa: N811
from ._rotation import rotate

__all__ = [
    "DMF",
    "EFM",
    "__version__",
    "families",
    "network",
    "plot",
    "rotate",
    "show_config",
    "solvers",
]
