"""Warnings about the data and the fit. Each function returns the messages that it issued."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ._checks import name_columns, warn
from ._engine.parameters import Sums
from ._engine.problem import Solution, Task
from ._typing import Mask
from .families._links import POSITIVE_LINKS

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


def warn_about_data(task: Task, names: Sequence[Any] | None) -> list[str]:
    whole = task.families.where(lambda family: family._expects_whole_numbers(task.has_weights))
    findings = [
        (
            task.stats.spread == 0,
            "No variation in {}: constant or missing values say nothing about the factors.",
        ),
        (
            whole & (task.stats.fractions > 0),
            "The values in {} are not counts. Give raw counts, not normalised or log-transformed "
            "ones; give proportions their trials as weights; or use a quasi or Gaussian family.",
        ),
    ]
    return _warn(findings, names)


def _separated(task: Task, sums: Sums) -> Mask:
    """Columns whose likelihood has gone flat in a direction that no prior holds."""
    found = np.zeros(len(task.families), bool)
    for group in task.groups:
        found[group.columns] = group.family._can_separate(group.stats)
    unpenalised = found & (task.loading_precision == 0)
    bounded = task.families.where(lambda family: family._link not in POSITIVE_LINKS)
    huge = (
        unpenalised & bounded & (np.linalg.norm(sums.parameters.loadings, axis=1) > _HUGE_LOADING)
    )
    found &= unpenalised | (task.n_fixed > 1)
    if sums.diagonal or not found.any():
        return huge
    terms = task.n_fixed + task.rank * unpenalised.any()
    rows, columns = np.tril_indices(terms)
    information = np.zeros((found.sum(), terms, terms))
    information[:, rows, columns] = sums.curvature[found, : len(rows)]
    information[:, range(terms), range(terms)] += task.prior[found, :terms]
    least = np.linalg.eigvalsh(information)[:, 0] / task.stats.mean_weight[found]
    found[found] = least < _LEAST_INFORMATION
    return found | huge


def warn_about_fit(task: Task, solution: Solution, names: Sequence[Any] | None) -> list[str]:
    varies = task.stats.spread > 0
    lower, upper = task.shape_bounds
    floored = np.any((lower < upper) & (solution.parameters.shapes < lower + 0.5), axis=1)
    floored &= task.families.where(lambda family: family._has_dispersion_floor)
    findings = [
        (
            floored & varies,
            "Heywood case in {}: the model leaves no noise, so the dispersion is at its floor. "
            "Drop near-duplicate columns, or use fewer factors.",
        ),
        (
            _separated(task, solution.sums) & varies,
            "Separation in {}: the likelihood keeps rising as the estimates grow, so their size "
            "means little. A loading prior bounds loadings; merge covariate levels in which "
            "a column is constant or never observed.",
        ),
    ]
    messages = _warn(findings, names)
    if not solution.converged:
        stalled = len(solution.path) < task.max_iter
        advice = "No step improved it; try another solver." if stalled else "Raise max_iter or tol."
        messages.append(f"The fit did not converge in {len(solution.path)} iterations. {advice}")
        warn(messages[-1], ConvergenceWarning)
    return messages
