"""expfa's EFM."""

from typing import Any

from harness.timing import timed

from expfa import EFM

from . import Fit, Problem


def model_for(problem: Problem, n_threads: int = 1) -> EFM:
    options: dict[str, Any] = {"family": problem.family, **problem.capped("max_iter")}
    size_factors = "total" if problem.size_factors else None
    return EFM(problem.rank, size_factors=size_factors, n_threads=n_threads, **options)


def fit(problem: Problem) -> Fit:
    model, gaussian = model_for(problem), problem.family == "gaussian"
    job = model.fit_transform if problem.scores else model.fit
    seconds, scores = timed(lambda: job(problem.X))
    return Fit(
        "expfa EFM",
        seconds,
        model.components_.T,
        scores if problem.scores else None,
        row_effect=problem.size_factors,
        converged=model.converged_,
        mean=model.intercept_ if gaussian else None,
        noise_variance=model.dispersion_ if gaussian else None,
    )
