"""glmpca-fast: Poisson GLM-PCA in Rust."""

import numpy as np
from glmpca_fast import fit_poisson
from harness.timing import timed

from . import Fit, Problem, with_version

_DEFAULT_MAX_ITER = 100


def fit(problem: Problem) -> Fit:
    X = problem.dense().astype(np.float32)
    seconds, result = timed(lambda: fit_poisson(X, problem.rank, **problem.capped("max_iter")))
    return Fit(
        with_version("glmpca-fast"),
        seconds,
        result["loadings"],
        result["factors"],
        converged=result["n_iter"] < (problem.cap or _DEFAULT_MAX_ITER),
    )
