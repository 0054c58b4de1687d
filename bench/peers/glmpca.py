"""glmpca: GLM-PCA by diagonal Fisher scoring, in NumPy."""

import numpy as np
from glmpca.glmpca import glmpca

from . import Fit, Problem, Stopwatch

DISTRIBUTION = "glmpca"
_FAMILIES = {"poisson": "poi", "negative_binomial": "nb", "bernoulli": "bern"}
_DEFAULT_MAX_ITER = 1000


def fit(problem: Problem, stopwatch: Stopwatch) -> Fit:
    """Fit counts or binary data."""
    X = problem.dense()
    seen = X.any(axis=0)  # an all-zero column would start at an intercept of -inf
    Y = np.ascontiguousarray(X[:, seen].T)
    np.random.seed(0)  # noqa: NPY002 (its start comes from the global generator)
    with stopwatch:
        result = glmpca(Y, problem.rank, fam=_FAMILIES[problem.family])
    loadings = np.zeros((X.shape[1], problem.rank))
    loadings[seen] = result["loadings"]
    return Fit(
        loadings,
        result["factors"],
        row_effect=problem.family != "bernoulli",
        converged=len(result["dev"]) < _DEFAULT_MAX_ITER,
    )
