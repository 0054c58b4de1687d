"""Warnings about the data and the fit. Each function returns the messages that it issued."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ._checks import name_columns, warn
from ._engine.parameters import Sums
from ._engine.problem import Problem, Solution, SolverOptions
from ._typing import Mask
from .families._base import POSITIVE_LINKS

# A standard error of 10 on the scale of the link, for a standardised term.
_LEAST_INFORMATION = 0.01
# A probability that goes from 0.05 to 0.95 within one standard deviation of a factor.
_HUGE_LOADING = 6.0


def _warn(findings: list[tuple[Mask, str]], names: Sequence[Any] | None) -> list[str]:
    messages = [
        text.format(name_columns(np.flatnonzero(columns), names))
        for columns, text in findings
        if columns.any()
    ]
    for message in messages:
        warn(message)
    return messages


def warn_about_data(problem: Problem, names: Sequence[Any] | None) -> list[str]:
    whole = problem.families.where(
        lambda family: family._expects_whole_numbers(problem.has_weights)
    )
    findings = [
        (
            problem.stats.spread == 0,
            "No variation in {}: constant or missing values say nothing about the factors.",
        ),
        (
            whole & (problem.stats.fractions > 0),
            "The values in {} are not counts. Give raw counts, not normalised or log-transformed "
            "ones; give proportions their trials as weights; or use a quasi or Gaussian family.",
        ),
    ]
    return _warn(findings, names)


def _separated(problem: Problem, sums: Sums) -> Mask:
    """Columns whose likelihood has gone flat in a direction that no prior holds."""
    found = problem.families.native.can_separate(problem.stats.array)
    unpenalised = found & (problem.prior.precisions == 0)
    bounded = problem.families.where(lambda family: family._link not in POSITIVE_LINKS)
    huge = (
        unpenalised & bounded & (np.linalg.norm(sums.parameters.loadings, axis=1) > _HUGE_LOADING)
    )
    found &= unpenalised | (problem.n_fixed > 1)
    if sums.diagonal or not found.any():
        return huge
    terms = problem.n_fixed + problem.rank * unpenalised.any()
    prior = problem.prior.on_coefficients(problem.n_fixed, problem.rank)
    rows, columns = np.tril_indices(terms)
    information = np.zeros((found.sum(), terms, terms))
    information[:, rows, columns] = sums.curvature[found, : len(rows)]
    information[:, range(terms), range(terms)] += prior[found, :terms]
    least = np.linalg.eigvalsh(information)[:, 0] / problem.stats.mean_weight[found]
    found[found] = least < _LEAST_INFORMATION
    return found | huge


def warn_about_fit(
    problem: Problem, options: SolverOptions, solution: Solution, names: Sequence[Any] | None
) -> list[str]:
    varies = problem.stats.spread > 0
    floored = np.any(solution.parameters.family_params < problem.bounds[0] + 0.5, axis=1)
    floored &= problem.families.where(lambda family: family._has_dispersion_floor)
    findings = [
        (
            floored & varies,
            "Heywood case in {}: the model leaves no noise, so the dispersion is at its floor. "
            "Drop near-duplicate columns, or use fewer factors.",
        ),
        (
            _separated(problem, solution.sums) & varies,
            "Separation in {}: the likelihood keeps rising as the estimates grow, so their size "
            "means little. A loading prior bounds loadings; merge covariate levels in which "
            "a column is constant or never observed.",
        ),
    ]
    messages = _warn(findings, names)
    if not solution.converged:
        stalled = len(solution.path) < options.max_iter
        advice = "No step improved it; try another solver." if stalled else "Raise max_iter or tol."
        messages.append(f"The fit did not converge in {len(solution.path)} iterations. {advice}")
        warn(messages[-1], ConvergenceWarning)
    return messages
