"""What the parts share: where things are, how they are timed, and how results reach the manual."""

import os
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("EXPFA_DATA", CHECKOUT.parent / "shared" / "data")).resolve()
# Debian's dataset-fashion-mnist
FASHION_MNIST = Path(os.environ.get("EXPFA_FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "RAYON", "NUMBA")}
