"""scikit-learn's FactorAnalysis."""

from harness.timing import timed
from sklearn.decomposition import FactorAnalysis

from . import Fit, Problem, with_version


def fit(problem: Problem) -> Fit:
    X, model = problem.dense(), FactorAnalysis(problem.rank, **problem.capped("max_iter"))
    seconds, scores = timed(lambda: model.fit_transform(X))
    return Fit(
        with_version("scikit-learn"),
        seconds,
        model.components_.T,
        scores,
        converged=model.n_iter_ < model.max_iter,
        mean=model.mean_,
        noise_variance=model.noise_variance_,
    )
