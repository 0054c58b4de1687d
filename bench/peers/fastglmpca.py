"""fastglmpca (the Python package): Poisson GLM-PCA by coordinate descent, in PyTorch."""

import fastglmpca
from harness.timing import timed

from . import Fit, Problem, with_version

_DEFAULT_MAX_ITER = 1000


def fit(problem: Problem) -> Fit:
    options = {"device": "cpu", "progress_bar": False, **problem.capped("max_iter")}
    seconds, model = timed(
        lambda: fastglmpca.poisson(problem.X, n_pcs=problem.rank, return_model=True, **options)
    )
    return Fit(
        with_version("fastglmpca"),
        seconds,
        model.V * model.d,
        model.U,
        row_effect=True,
        converged=len(model.loglik_history_) <= (problem.cap or _DEFAULT_MAX_ITER),
    )
