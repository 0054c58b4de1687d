"""scikit-learn's FactorAnalysis."""

from sklearn.decomposition import FactorAnalysis

from . import Fit, Problem, Stopwatch

DISTRIBUTION = "scikit-learn"


def fit(problem: Problem, stopwatch: Stopwatch) -> Fit:
    """Fit Gaussian data."""
    X = problem.dense()
    model = FactorAnalysis(problem.rank)
    with stopwatch:
        model.fit(X)
    return Fit(
        model.components_.T,
        converged=model.n_iter_ < model.max_iter,
        mean=model.mean_,
        noise_variance=model.noise_variance_,
    )
