"""fastglmpca (the Python package): Poisson GLM-PCA by coordinate descent, in PyTorch."""

import fastglmpca

from . import Fit, Problem, Stopwatch

DISTRIBUTION = "fastglmpca"


def fit(problem: Problem, stopwatch: Stopwatch) -> Fit:
    """Fit Poisson counts, dense or sparse."""
    cap = {"max_iter": problem.cap} if problem.cap else {}
    with stopwatch:
        model = fastglmpca.poisson(
            problem.X,
            n_pcs=problem.rank,
            device="cpu",
            progress_bar=False,
            return_model=True,
            **cap,
        )
    stopped = problem.cap and len(model.loglik_history_) > problem.cap
    return Fit(model.V * model.d, model.U, row_effect=True, converged=False if stopped else None)
