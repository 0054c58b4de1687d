"""Derivatives of each entry's log-density in its column's parameters.

Whatever its family, an entry depends on two numbers: its predictor eta, and a shift t. The shift
moves the log dispersion, or else thresholds 0, 2, 4, ... of an ordinal column: a rating sees two
neighbouring thresholds, and moving both is the same as moving eta back. So the core's derivatives
in eta, and central differences in t, give every derivative.

Arrays are (columns, rows, nodes), after any axes for (eta, t).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.block import Entries
from .._engine.parameters import Parameters
from .._native import core
from .._typing import Floats
from ..families._ordinal import Ordinal
from .criteria import quasi_columns

_STEP = 1e-3
# The gap of an unseen level is opened this far, to leave room for a step that rounding spares.
_LEAST_GAP = 1e-3


class Derivatives(NamedTuple):
    value: Floats
    score: Floats  # (2, ...): the gradient in (eta, t)
    equation: Floats  # what the fit sums to zero: the score, or Pearson's equation for a quasi phi
    stiffness: Floats  # (2, 2, ...): minus the Jacobian of `equation`


class Differentiator:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.quasi = quasi_columns(parameters.families)
        self._steps = np.full(len(parameters.families), _STEP)
        shapes = np.stack([parameters.shapes] * 3)
        signs = np.array([0, 1, -1])[:, None, None]
        for family, columns in parameters.families:
            size = family._shape_size
            if isinstance(family, Ordinal):
                gaps = np.maximum(np.exp(parameters.shapes[columns, 1:size]), _LEAST_GAP)
                self._steps[columns] = np.min(gaps / 50, axis=1, initial=_STEP)
                moves = signs * self._steps[columns, None]
                shapes[:, columns, :1] += moves
                shapes[:, columns, 1:size] = np.log(gaps + moves * (-1) ** np.arange(1, size))
            elif size:
                shapes[:, columns, :1] += signs * _STEP
        self._shifted = [replace(parameters, shapes=own) for own in shapes]

    def terms(self, entries: Entries, eta: Floats, shift: int = 0) -> Floats:
        """The log-density, its slope and its curvature in eta, at t = ``shift`` steps."""
        inputs = np.zeros((4, *eta.shape))
        inputs[0] = np.nan_to_num(entries.values.T, nan=1.0)[..., None]
        inputs[1], inputs[2] = entries.weights.T[..., None], eta
        terms = core.entry_terms(self._shifted[shift].native(), inputs.reshape(4, len(eta), -1))
        return np.asarray(terms).reshape(3, *eta.shape)

    def derivatives(self, entries: Entries, eta: Floats) -> Derivatives:
        value, slope, curvature = self.terms(entries, eta)
        score, stiffness = np.zeros((2, *eta.shape)), np.zeros((2, 2, *eta.shape))
        score[0], stiffness[0, 0] = slope, curvature
        if self.parameters.shapes.size:
            up, down = self.terms(entries, eta, 1), self.terms(entries, eta, -1)
            steps = self._steps[:, None, None]
            score[1] = (up[0] - down[0]) / (2 * steps)
            stiffness[0, 1] = stiffness[1, 0] = (down[1] - up[1]) / (2 * steps)
            stiffness[1, 1] = (2 * value - up[0] - down[0]) / steps**2
        if not self.quasi.any():
            return Derivatives(value, score, score, stiffness)

        half, up, down = (self._pearson(entries, eta + move) / 2 for move in (0, _STEP, -_STEP))
        equation = score.copy()
        equation[1, self.quasi] = half - (entries.weights.T[self.quasi, :, None] > 0) / 2
        stiffness[1, 0, self.quasi] = (down - up) / (2 * _STEP)
        stiffness[1, 1, self.quasi] = half
        return Derivatives(value, score, equation, stiffness)

    def _pearson(self, entries: Entries, eta: Floats) -> Floats:
        """The quasi columns' squared Pearson residuals."""
        families, shapes = self.parameters.families, self.parameters.shapes
        residuals = np.nan_to_num(entries.values - families.mean(eta.T, shapes))
        squares = entries.weights * residuals**2 / families.variance(eta.T, shapes)
        return squares.T[self.quasi]

    def directions(self, entries: Entries) -> Floats:
        """How (eta, t) move with a log dispersion or a threshold: (2, columns, rows, shapes)."""
        families = self.parameters.families
        result = np.zeros((2, *entries.values.T.shape, families.shape_size))
        for family, columns in families:
            size = family._shape_size
            if not isinstance(family, Ordinal):
                result[1, columns, :, :size] = 1
                continue
            level = np.searchsorted(family.levels, entries.values.T[columns])[..., None]
            cuts = np.arange(size)
            touched = (cuts == level) | (cuts == level - 1)
            result[0, columns, :, :size] = touched * -(cuts % 2)
            result[1, columns, :, :size] = touched * (-1) ** cuts
        return result
