"""fastglmpca (the Python package): Poisson GLM-PCA by coordinate descent, in PyTorch."""

import fastglmpca

from . import Fit, Problem, Stopwatch

DISTRIBUTION = "fastglmpca"


def fit(problem: Problem, stopwatch: Stopwatch) -> Fit:
    """Fit Poisson counts, dense or sparse."""
    with stopwatch:
        model = fastglmpca.poisson(
            problem.X, n_pcs=problem.rank, device="cpu", progress_bar=False, return_model=True
        )
    return Fit(model.V * model.d, model.U, row_effect=True)
