"""Runs the core's optimiser on a table. In memory it loops by itself."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.table import States, Table
from .._native import core
from .._typing import Floats
from .objectives import Objective, Trial
from .parameters import Parameters, Sums
from .problem import Problem, Solution, SolverOptions, worthwhile


class _Sweeper:
    """Sweeps a table that is on disk or on Dask, whenever the optimiser asks."""

    def __init__(self, table: Table, like: Parameters) -> None:
        self._table, self._like = table, like
        self._accepted: States | None = None
        self._latest: States | None = None
        self.objective: Objective

    def sweep(
        self,
        coefficients: Floats,
        family_params: Floats,
        basis: Floats | None,
        single: bool,
        row_tolerance: float,
    ) -> tuple[Floats, float]:
        parameters = replace(self._like, coefficients=coefficients, family_params=family_params)
        trial = Trial(parameters, basis, np.float32 if single else np.float64, row_tolerance)
        with np.errstate(all="ignore"):  # a trial that overflows is rejected like any other
            task = partial(self.objective.sweep, trial)
            self._latest, totals = self._table.sweep(task, self._accepted)
        return totals

    def accept(self) -> None:
        self._accepted = self._latest


class Optimiser:
    """Each run goes on from the last, with the rows' states and what it learnt of the curvature."""

    def __init__(self, problem: Problem, start: Parameters) -> None:
        self._table, self._start, block = problem.table, start, problem.table.whole
        self._sweeper = _Sweeper(problem.table, start)
        self._rows = self._sweeper if block is None else block.native()
        self._native = core.Optimiser(problem.native, start.native(), self._rows)

    def run(
        self, objective: Objective, options: SolverOptions, tilt: Floats | None = None
    ) -> Solution:
        """With ``tilt``, the objective gains ``tilt @ parameters.vector``."""
        self._sweeper.objective, precisions = objective, worthwhile(options.precisions, self._table)
        coefficients, family_params, sums, path, converged = self._native.run(
            objective.native(),
            options.max_iter,
            options.tol,
            precisions[0] is np.float32,
            precisions[-1] is np.float32,
            tilt,
            options.report,
            options.threads,
        )
        found = replace(self._start, coefficients=coefficients, family_params=family_params)
        return Solution(Sums(sums, found, objective.diagonal), path, converged)
