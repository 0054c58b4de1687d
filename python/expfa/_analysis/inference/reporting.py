"""How errors in a model's parameters carry over to its attributes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Floats
from ..._data.covariates import Design
from ..._model.parameters import Parameters
from .axes import axes_jacobian
from .spread import Noise

_STEP = 1e-4  # of central differences


def squares(noise: Floats) -> Floats:
    return np.einsum("...k,...k->...", noise, noise)


@dataclass(frozen=True)
class Reporting:
    """The map from a model's parameters to its attributes."""

    parameters: Parameters
    design: Design
    axes: Floats  # the reported loadings are ``parameters.loadings @ axes``
    rotation: str | None

    @cached_property
    def turning(self) -> Floats | None:
        return axes_jacobian(self.parameters.loadings, self.axes, self.rotation)

    @cached_property
    def units(self) -> Floats:
        """Takes the whitened intercept and coefficients to the covariates' own units."""
        return np.column_stack(self.design.report(np.eye(self.parameters.n_fixed))).T

    @cached_property
    def family_jacobian(self) -> Floats:
        """Of each column's reported intercept and estimates, in its intercept and parameters."""
        parameters = self.parameters
        at = np.column_stack([self.design.report(parameters.fixed)[0], parameters.family_params])
        steps = np.full(at.shape, _STEP)
        steps[:, 0] *= 1 + np.abs(at[:, 0])  # reports are linear in the intercept, of any size
        report = parameters.families.native.report
        moves = (steps * axis for axis in np.eye(at.shape[1]))
        return np.dstack([report(at + m) - report(at - m) for m in moves]) / (2 * steps[:, None])

    def _loading_variances(self, own: Floats, common: Floats) -> Floats:
        """Of dV T + V dT."""
        V = self.parameters.loadings
        variances = np.full(V.shape, np.nan)
        if self.turning is None:
            return variances
        for factor, axis in enumerate(self.axes.T):
            turning = self.turning[..., factor]
            together = axis @ common + V @ np.tensordot(turning, common, ((0, 1), (0, 1)))
            # A column's own noise moves its loadings, and turns the axis for every column.
            turns = turning.swapaxes(1, 2) @ own
            direct, through_turn = axis @ own, np.einsum("jk,jkr->jr", V, turns)
            variances[:, factor] = (
                squares(together)
                + np.sum(direct * (direct + 2 * through_turn), axis=1)
                + np.sum(V @ np.tensordot(turns, turns, ((0, 2), (0, 2))) * V, axis=1)
            )
        return np.maximum(variances, 0)

    def variances(self, noise: Noise) -> Floats:
        """Slot by slot, in the covariates' own units and on the reported axes."""
        n_fixed, d = self.parameters.n_fixed, self.parameters.n_terms
        variances = np.zeros(noise.own.shape[:2])
        for part in noise:
            fixed = self.units @ part[:, :n_fixed]
            variances[:, 1:n_fixed] += squares(fixed[:, 1:])
            own = squares(self.family_jacobian @ np.hstack([fixed[:, :1], part[:, d:]]))
            variances[:, 0] += own[:, 0]
            variances[:, d:] += own[:, 1:]
        variances[:, n_fixed:d] = self._loading_variances(*(part[:, n_fixed:d] for part in noise))
        return variances
