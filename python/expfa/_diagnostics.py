"""Warnings about the data and the fit. Each function returns the messages that it issued."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ._checks import name_columns
from ._engine.task import Solution, Task
from ._typing import Mask


def _warn(findings: list[tuple[Mask, str]], names: Sequence[Any] | None) -> list[str]:
    messages = [
        text.format(name_columns(np.flatnonzero(columns), names))
        for columns, text in findings
        if columns.any()
    ]
    for message in messages:
        warnings.warn(message, UserWarning, stacklevel=5)
    return messages


def warn_about_data(task: Task, names: Sequence[Any] | None) -> list[str]:
    whole = task.families.where(lambda family: family._expects_whole_numbers(task.has_weights))
    findings = [
        (
            task.facts.spread == 0,
            "No variation in {}: constant or missing values say nothing about the factors.",
        ),
        (
            whole & (task.facts.fractions > 0),
            "The values in {} are not counts. Give raw counts, not normalised or log-transformed "
            "ones; give proportions their trials as weights; or use a quasi or Gaussian family.",
        ),
    ]
    return _warn(findings, names)


def warn_about_fit(task: Task, solution: Solution, names: Sequence[Any] | None) -> list[str]:
    varies = task.facts.spread > 0
    lower, upper = task.shape_bounds
    floored = np.any((lower < upper) & (solution.parameters.shapes < lower + np.log(10)), axis=1)
    floored &= task.families.where(lambda family: family._has_dispersion_floor)
    runaway = solution.runaway if solution.converged else None
    findings = [
        (
            floored & varies,
            "Heywood case in {}: the model leaves no noise, so the dispersion stopped at its floor. "
            "Drop near-duplicate columns, or use fewer factors.",
        ),
        (
            np.zeros_like(varies) if runaway is None else runaway & varies,
            "Separation in {}: the likelihood keeps rising as the estimates grow, so their size "
            "means little. A loading prior bounds loadings; merge sparse covariate levels.",
        ),
    ]
    messages = _warn(findings, names)
    if not solution.converged:
        stalled = len(solution.path) < task.max_iter
        advice = "No step improved it; try another solver." if stalled else "Raise max_iter or tol."
        messages.append(f"The fit did not converge in {len(solution.path)} iterations. {advice}")
        warnings.warn(messages[-1], ConvergenceWarning, stacklevel=5)
    return messages
