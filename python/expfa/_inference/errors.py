"""Standard errors of the reported attributes, by the delta method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import check_size, name_columns, warn
from .._data.covariates import Design
from .._data.table import Table
from .._engine.parameters import Parameters
from .._engine.priors import FamilyPrior, LoadingPrior
from .._model import FittedModel
from .._threads import serial_blas
from .._typing import Floats
from .axes import axes_jacobian
from .criteria import count_parameters, count_rows
from .spread import Noise, Spread, column_spread, full_spread
from .unknowns import Unknowns, number_unknowns

MOST_FULL_PARAMETERS = 1500
# An estimate that owes more of its variance to unsupported directions gets no standard error.
_MOST_UNSUPPORTED = 0.05
_STEP = 1e-4  # of central differences


@dataclass(frozen=True, eq=False, init=False)
class StandardErrors:
    """Each has the shape of the fitted attribute, with NaN where there is no standard error.

    Attributes
    ----------
    components, intercept, coef, dispersion : ndarray
    thresholds : list of ndarray
    method : {"full", "approximate"}
        Whether the whole information matrix was inverted.
    """

    components: Floats
    intercept: Floats
    coef: Floats
    dispersion: Floats
    thresholds: list[Floats]
    method: str

    def __init__(self, **errors: Any) -> None:
        """A family's other estimates, such as a probability of zero, come under their own names."""
        vars(self).update(errors)


def _squares(noise: Floats) -> Floats:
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
                _squares(together)
                + np.sum(direct * (direct + 2 * through_turn), axis=1)
                + np.sum(V @ np.tensordot(turns, turns, ((0, 2), (0, 2))) * V, axis=1)
            )
        return np.maximum(variances, 0)

    def variances(self, noise: Noise) -> Floats:
        """Slot by slot, in the covariates' own units and on the reported axes."""
        n_fixed, d = self.parameters.n_fixed, self.parameters.n_terms
        units = np.column_stack(self.design.report(np.eye(n_fixed))).T
        variances = np.zeros(noise.own.shape[:2])
        for part in noise:
            fixed = units @ part[:, :n_fixed]
            variances[:, 1:n_fixed] += _squares(fixed[:, 1:])
            own = _squares(self.family_jacobian @ np.hstack([fixed[:, :1], part[:, d:]]))
            variances[:, 0] += own[:, 0]
            variances[:, d:] += own[:, 1:]
        variances[:, n_fixed:d] = self._loading_variances(*(part[:, n_fixed:d] for part in noise))
        return variances


def _spread(
    parameters: Parameters, table: Table, unknowns: Unknowns, loadings: LoadingPrior, full: bool
) -> Spread:
    rank, n_observed = parameters.rank, count_rows(parameters.families, table)
    numbers, on_families = (
        unknowns.numbers,
        FamilyPrior.of(parameters.families, loadings).precisions,
    )
    on_families = on_families + unknowns.shrinkage * (loadings.precisions[:, None] > 0)
    prior = np.hstack([loadings.on_coefficients(parameters.n_fixed, rank), on_families])
    if full:
        return full_spread(parameters, table, numbers, prior, n_observed)
    work = (*numbers.shape, 2 * rank * parameters.n_terms + 8 * numbers.shape[1])
    check_size("The standard errors' work space", work, "Use fewer factors or columns.")
    return column_spread(parameters, table, numbers, prior, n_observed)


@serial_blas()
def standard_errors(
    groups: Sequence[tuple[FittedModel, Parameters, Table]],
    prior: LoadingPrior,
    rotation: str | None,
) -> StandardErrors:
    ((model, parameters, table),) = groups
    axes, n_fixed = np.linalg.inv(model.factors.mixing), parameters.n_fixed
    reporting = Reporting(parameters, model.schema.design, axes, rotation)
    families, d = parameters.families, parameters.n_terms
    full = count_parameters([model]) <= MOST_FULL_PARAMETERS
    unknowns = number_unknowns(parameters, table)
    spread = _spread(parameters, table, unknowns, prior, full)
    variances = reporting.variances(spread.noise)
    # What is held, or absorbed by thresholds, has no noise.
    variances[(variances == 0) | spread.held.all(axis=1, keepdims=True)] = np.nan
    variances[:, d:][~unknowns.finite] = np.nan
    unsupported = reporting.variances(spread.unsupported) > _MOST_UNSUPPORTED * variances
    if reporting.turning is None:
        warn(
            "The loadings have no standard errors, because their axes are not unique: there are "
            "surplus factors, or the rotation is not at an optimum. Use fewer factors.",
        )
    if unsupported.any():
        named = name_columns(np.flatnonzero(unsupported.any(axis=1)), model.schema.names)
        warn(
            f"Some standard errors of {named} are NaN, because the likelihood of this X has no "
            "clear maximum at the estimates. Pass the data that was fitted, use fewer factors or "
            'a loading prior, or fit with a smaller tol or solver="em".',
        )

    errors = np.sqrt(np.where(unsupported, np.nan, variances))
    return StandardErrors(
        components=errors[:, n_fixed:d].T,
        intercept=errors[:, 0],
        coef=errors[:, 1:n_fixed],
        method="full" if full else "approximate",
        **families.by_name(errors[:, d:], absent=np.nan),
    )
