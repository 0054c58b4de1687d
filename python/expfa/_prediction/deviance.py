"""The deviance that is left by each number of leading factors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import generator
from .._data.block import Block
from .._data.table import Table
from .._engine import posterior
from .._engine.objectives import Bound
from .._engine.optimiser import Optimiser
from .._engine.parameter_map import ParameterMap
from .._engine.parameters import Parameters
from .._engine.priors import LoadingPrior
from .._engine.problem import Problem, Solution, SolverOptions
from .._engine.validation import Validator, validate
from .._model import Factors
from .._native import core
from .._threads import serial_blas
from .._typing import Floats

_MOST_STEPS = 100
_TOLERANCE = 1e-7  # nats for each entry


def _scores_and_deviance(
    parameters: Parameters, factors: Factors, block: Block, _: Any
) -> tuple[Floats, float]:
    scores, total = [], 0.0
    for piece in block.pieces(block.n_columns + parameters.state_size(), 2**21):
        z = posterior.modes(parameters, piece, score_precision=factors.precision)
        z = z[:, : parameters.rank]
        residuals = parameters.on(piece).entries(z, core.Quantity.deviance)
        total += float(np.nansum(residuals**2, axis=1) @ piece.row_frequencies)
        scores.append(z @ factors.mixing.T)
    return np.vstack(scores), total


def _refit(problem: Problem, options: SolverOptions, start: Parameters) -> Solution:
    """The best intercepts, coefficients and thresholds, given the rest of ``start``. That has rank
    0, and the scores' coefficients after the ``problem.n_fixed`` that are free."""
    families = problem.families
    thresholds = families.where(lambda family: family._absorbs_intercept)[:, None]
    held = ParameterMap.of(families, start.n_terms).holding(
        np.arange(start.n_terms) >= problem.n_fixed, ~thresholds
    )
    # A lone intercept needs no cross terms, which cost the square of the rank.
    objective = Bound(diagonal=problem.n_fixed == 1)
    problem = replace(problem, n_fixed=start.n_terms, constraints=held)
    return Optimiser(problem, start).run(objective, options)


@serial_blas()
def explained_shares(parameters: Parameters, factors: Factors, table: Table) -> Floats:
    """1 - D_k / D_0 for k = 1, ..., rank, where D_k uses the first k reported factors."""
    families, rank, n_fixed = parameters.families, parameters.rank, parameters.n_fixed
    if rank == 0:
        return np.empty(0)
    scores, deviance = table.sweep(partial(_scores_and_deviance, parameters, factors), None)
    rows = validate(table.map(Block.with_covariates, scores), Validator(families), False)
    flat = LoadingPrior(np.zeros(len(families)))
    problem = Problem(rows.table, families, rows.stats, 0.0, n_fixed, 0, flat)
    threads = 1 if table.whole is None else table.whole.threads
    options = SolverOptions(_MOST_STEPS, _TOLERANCE, (np.float64,), threads, generator(0))

    loadings = np.linalg.solve(factors.mixing.T, parameters.loadings.T).T
    nested = replace(parameters.with_loadings(loadings), rank=0)
    paths: list[list[float]] = []
    for k in range(rank, -1, -1):
        start = replace(nested, coefficients=nested.coefficients[:, : n_fixed + k])
        solution = _refit(problem, options, start)
        nested, paths = solution.parameters, [solution.path, *paths]
    saturated = paths[-1][0] + deviance / 2
    lost = saturated - np.array([path[-1] for path in paths])
    if lost[0] < _TOLERANCE * rows.stats.count.sum():
        return np.zeros(rank)  # nothing to explain
    return 1 - np.maximum(lost[1:], 0) / lost[0]
