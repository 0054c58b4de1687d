"""The ways to sweep a block: update its rows' posteriors, then sum over them for the columns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._data.block import Block
from .._typing import Floats, Precision
from .parameters import Parameters


class Trial(NamedTuple):
    parameters: Parameters
    basis: Floats | None  # takes the rows' old states into these parameters' coordinates
    precision: Precision
    row_tolerance: float  # the mean square move of its predictors that lets a row rest


class Objective(ABC):
    diagonal = False
    # Whether z is integrated out. If not, it is a parameter with a ridge of `score_precision`.
    marginal: ClassVar[bool] = True
    score_precision = 1.0

    @abstractmethod
    def sweep(
        self, request: Trial, block: Block, start: Floats | None
    ) -> tuple[Floats, tuple[Floats, float]]:
        """The new states, with the sums and the objective. The objective leaves out the
        likelihood's constants and the prior on coefficients."""

    def _new_states(self, request: Trial, block: Block) -> Floats:
        size = request.parameters.state_size(self.diagonal)
        return np.empty((block.n_rows, size), request.precision)


@dataclass(frozen=True)
class Bound(Objective):
    """The variational lower bound, with a Gaussian for each row."""

    diagonal: bool = False

    def sweep(
        self, request: Trial, block: Block, start: Floats | None
    ) -> tuple[Floats, tuple[Floats, float]]:
        model = request.parameters.on(block, diagonal=self.diagonal, averaged=self.marginal)
        states = self._new_states(request, block)
        # A step with approximate curvature needs its check even when it is short.
        tolerance = request.row_tolerance * (0.01 if self.diagonal else 1)
        penalty, _ = model.update_rows(
            states, start, request.basis, tolerance, 30, self.score_precision
        )
        sums = model.sum_columns(states)
        return states, (sums, float(sums[: block.n_columns].sum()) - penalty)


@dataclass(frozen=True)
class Joint(Bound):
    """The penalised likelihood with the scores as parameters."""

    marginal: ClassVar[bool] = False
    score_precision: float = 1.0


@dataclass(frozen=True)
class Cubature(Objective):
    """The marginal likelihood, by nodes around each row's mode."""

    points: Floats
    weights: Floats

    def sweep(
        self, request: Trial, block: Block, start: Floats | None
    ) -> tuple[Floats, tuple[Floats, float]]:
        model = request.parameters.on(block)
        states = self._new_states(request, block)
        model.update_rows(states, start, request.basis, 1e-8, 100, 1.0)
        log_likelihoods, sums, _ = model.integrate(states, self.points, self.weights, True, False)
        return states, (sums, float(log_likelihoods @ block.row_frequencies))
