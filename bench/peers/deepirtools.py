"""deepirtools: item factor analysis by an importance-weighted autoencoder, in PyTorch."""

import deepirtools
import torch

from . import Fit, Problem, Stopwatch

DISTRIBUTION = "deepirtools"


def fit(problem: Problem, stopwatch: Stopwatch) -> Fit:
    """Fit binary data: a graded response model with two categories is the logistic model."""
    X = torch.tensor(problem.dense(), dtype=torch.float32)
    deepirtools.manual_seed(0)
    model = deepirtools.IWAVE(
        model_type="grm", latent_size=problem.rank, n_cats=[2] * X.shape[1], verbose=False
    )
    with stopwatch:
        model.fit(X)
    return Fit(model.loadings.detach().numpy(), converged=model.checker.converged)
