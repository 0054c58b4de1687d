"""expfa's CountPCA."""

from harness.timing import timed

from expfa import CountPCA

from . import Fit, Problem


def fit(problem: Problem) -> Fit:
    model = CountPCA(problem.rank, n_threads=1)
    seconds, scores = timed(lambda: model.fit_transform(problem.X))
    return Fit("expfa CountPCA", seconds, model.components_.T, scores)
