"""A'A of a thin matrix, which may be in single precision."""

import platform

import numpy as np

from ..._base.arrays import Floats

# NumPy hands A'A to ssyrk. On ARM processors with SME, OpenBLAS 0.3.31's lets through any NaN in
# the uninitialised result (see also its issue 5873). A copy of A is handed to sgemm instead.
_AVOID_SSYRK = platform.machine().lower() in ("aarch64", "arm64")


def cross_products(thin: Floats) -> Floats:
    return thin.T @ (thin.copy() if _AVOID_SSYRK and thin.dtype == np.float32 else thin)
