"""glmpca: GLM-PCA by diagonal Fisher scoring, in NumPy."""

import numpy as np
from glmpca.glmpca import glmpca
from harness.timing import timed

from . import Fit, Problem, with_version

_FAMILIES = {"poisson": "poi", "negative_binomial": "nb"}
_DEFAULTS = {"maxIter": 1000, "eps": 1e-4}


def fit(problem: Problem) -> Fit:
    X, control = problem.dense(), _DEFAULTS | problem.capped("maxIter")
    seen = X.any(axis=0)  # an all-zero column would start at an intercept of -inf
    Y = np.ascontiguousarray(X[:, seen].T)
    np.random.seed(0)  # noqa: NPY002 (its start comes from the global generator)
    seconds, result = timed(lambda: glmpca(Y, problem.rank, _FAMILIES[problem.family], control))
    loadings = np.zeros((X.shape[1], problem.rank))
    loadings[seen] = result["loadings"]
    return Fit(
        with_version("glmpca"),
        seconds,
        loadings,
        result["factors"],
        row_effect=True,
        converged=len(result["dev"]) < control["maxIter"],
    )
