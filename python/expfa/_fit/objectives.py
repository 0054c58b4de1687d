"""Names for the core's objectives, which unlike those can be sent to other processes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._base.arrays import Floats, Precision
from .._base.native import core
from .._data.block import Block
from .._model.parameters import Parameters
from .._model.report import LIKELIHOOD
from .._model.rules import Rule
from .._model.tiers import Tiers


class Trial(NamedTuple):
    parameters: Parameters
    basis: Floats | None  # takes the rows' old states into these parameters' coordinates
    precision: Precision
    row_tolerance: float  # the mean square move of its predictors that lets a row rest


class Objective(ABC):
    diagonal = False
    name: ClassVar[str] = LIKELIHOOD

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
    name = "lower bound"

    def native(self) -> "core.Objective":
        return core.bound(self.diagonal, 1.0, True)


@dataclass(frozen=True)
class Joint(Objective):
    """The likelihood with the scores as parameters, under a ridge."""

    ridge: float = 1.0
    name = "joint likelihood"

    def native(self) -> "core.Objective":
        return core.bound(False, self.ridge, False)


@dataclass(frozen=True)
class Cubature(Objective):
    """The marginal likelihood, by nodes around each row's mode."""

    points: Floats
    weights: Floats
    # With tiers, those are for the general factors, and `inner` is for a specific one.
    tiers: Tiers | None = None
    inner: Rule | None = None

    @property
    def size(self) -> int:
        return len(self.weights) * (1 if self.inner is None else len(self.inner.weights))

    def native(self) -> "core.Objective":
        if self.tiers is None or self.inner is None:
            return core.cubature(self.points, self.weights)
        return self.tiers.native(Rule(self.points, self.weights), self.inner).cubature()


@dataclass(frozen=True)
class ClosedForm(Objective):
    """The marginal likelihood of a Gaussian table's summary."""

    def native(self) -> "core.Objective":
        return core.closed_form()
