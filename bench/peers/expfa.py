"""expfa itself."""

from expfa import EFM

from . import Fit, Problem, Stopwatch

DISTRIBUTION = "expfa"


def fit(problem: Problem, stopwatch: Stopwatch) -> Fit:
    """Fit any of the families."""
    model = EFM(
        problem.rank,
        family=problem.family,
        size_factors="total" if problem.size_factors else None,
        n_threads=1,
        random_state=0,
    )
    with stopwatch:
        model.fit(problem.X)
    gaussian = problem.family == "gaussian"
    return Fit(
        model.components_.T,
        model.transform(problem.X),
        row_effect=problem.size_factors,
        converged=model.converged_,
        mean=model.intercept_ if gaussian else None,
        noise_variance=model.dispersion_ if gaussian else None,
    )
