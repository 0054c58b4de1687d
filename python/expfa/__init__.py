"""Exponential-family factor analysis."""

from . import families, network, plot, solvers, tl
from ._compare import compare
from ._config import show_config
from ._confirmatory.estimator import CFA
from ._count_pca.estimator import CountPCA
from ._dmf import DMF
from ._efm import EFM
from ._native import VERSION as __version__  # noqa: N811
from ._rank import select_rank
from ._rotation import rotate
from ._storage.saving import load

__all__ = [
    "CFA",
    "DMF",
    "EFM",
    "CountPCA",
    "__version__",
    "compare",
    "families",
    "load",
    "network",
    "plot",
    "rotate",
    "select_rank",
    "show_config",
    "solvers",
    "tl",
]
