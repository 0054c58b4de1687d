"""glmpca-fast: Poisson GLM-PCA in Rust."""

import numpy as np
from glmpca_fast import fit_poisson

from . import Fit, Problem, Stopwatch

DISTRIBUTION = "glmpca-fast"
_DEFAULT_MAX_ITER = 100


def fit(problem: Problem, stopwatch: Stopwatch) -> Fit:
    """Fit Poisson counts."""
    X = problem.dense().astype(np.float32)
    with stopwatch:
        result = fit_poisson(X, problem.rank)
    return Fit(
        result["loadings"],
        result["factors"],
        converged=result["n_iter"] < _DEFAULT_MAX_ITER,
    )
