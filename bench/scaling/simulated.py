"""The workloads' recipes, at any size."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse


def predictors(
    n: int, p: int, rank: int, loading_sd: float, mean: float = 0.0, sd: float = 1.0
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """The workloads' recipe: true loadings, and the linear predictor in blocks of rows."""
    rng = np.random.default_rng(0)
    loadings, intercepts = rng.normal(0, loading_sd, (p, rank)), rng.normal(mean, sd, p)
    step = max(1, 2**22 // p)
    lengths = (min(step, n - start) for start in range(0, n, step))
    return loadings, (rng.normal(size=(k, rank)) @ loadings.T + intercepts for k in lengths)


def dense_counts(n: int, p: int, rank: int, loading_sd: float = 0.3) -> np.ndarray:
    rng = np.random.default_rng(1)
    return np.vstack([rng.poisson(np.exp(eta)) for eta in predictors(n, p, rank, loading_sd)[1]])


def sparse_counts(n: int) -> tuple[np.ndarray, sparse.csr_matrix]:
    """W4's recipe at any number of rows, in float32."""
    rng = np.random.default_rng(1)
    loadings, blocks = predictors(n, 2000, 10, 0.25, -3.4, 1.2)
    means = (np.exp(eta + rng.normal(0, 0.5, (len(eta), 1))) for eta in blocks)
    parts = [sparse.csr_matrix(rng.poisson(mu).astype(np.float32)) for mu in means]
    return loadings, sparse.vstack(parts, format="csr")
