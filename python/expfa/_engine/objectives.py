"""Names for the core's objectives, which unlike those can be sent to other processes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.block import Block
from .._native import core
from .._typing import Floats, Precision
from .parameters import Parameters


class Trial(NamedTuple):
    parameters: Parameters
    basis: Floats | None  # takes the rows' old states into these parameters' coordinates
    precision: Precision
    row_tolerance: float  # the mean square move of its predictors that lets a row rest


class Objective(ABC):
    diagonal = False

    @abstractmethod
    def native(self) -> "core.Objective": ...

    def sweep(
        self, trial: Trial, block: Block, start: Floats | None
    ) -> tuple[Floats, tuple[Floats, float]]:
        """The new states, with the sums and the value. That leaves out the likelihood's constants
        and the prior on the loadings."""
        parameters, basis, precision, row_tolerance = trial
        states = np.empty((block.n_rows, parameters.state_size(self.diagonal)), precision)
        totals = self.native().sweep(
            block.native(), parameters.native(), states, start, basis, row_tolerance, block.threads
        )
        return states, totals


@dataclass(frozen=True)
class Bound(Objective):
    """The variational lower bound, with a Gaussian for each row."""

    diagonal: bool = False

    def native(self) -> "core.Objective":
        return core.bound(self.diagonal, 1.0, True)


@dataclass(frozen=True)
class Joint(Objective):
    """The likelihood with the scores as parameters, under a ridge."""

    ridge: float = 1.0

    def native(self) -> "core.Objective":
        return core.bound(False, self.ridge, False)


@dataclass(frozen=True)
class Cubature(Objective):
    """The marginal likelihood, by nodes around each row's mode."""

    points: Floats
    weights: Floats

    def native(self) -> "core.Objective":
        return core.cubature(self.points, self.weights)


@dataclass(frozen=True)
class ClosedForm(Objective):
    """The marginal likelihood of a Gaussian table's summary."""

    def native(self) -> "core.Objective":
        return core.closed_form()
