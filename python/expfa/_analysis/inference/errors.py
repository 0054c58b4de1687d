"""Standard errors of the reported attributes, by the delta method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Floats, Mask
from ..._base.checks import check_size, name_columns, warn
from ..._base.threads import serial_blas
from ..._data.table import Table
from ..._model.fitted import FittedModel
from ..._model.priors import LoadingPrior
from . import constrained
from .constrained import Variances
from .criteria import count_parameters, count_rows
from .reporting import Reporting
from .spread import Noise, Spread, column_spread, full_spread
from .unknowns import Unknowns, number_unknowns

MOST_FULL_PARAMETERS = 1500
# An estimate that owes more of its variance to unsupported directions gets no standard error.
_MOST_UNSUPPORTED = 0.05


@dataclass(frozen=True, eq=False, init=False)
class StandardErrors:
    """Each has the shape of the fitted attribute, with NaN where there is no standard error.

    Attributes
    ----------
    components, intercept, coef, dispersion : ndarray
    thresholds : list of ndarray
    factor_coef : ndarray
    factor_means, factor_covariance, factor_correlation : ndarray
        Of a `CFA`.
    row_effect_sd, trait_coef
        If the model has them.
    method : {"full", "approximate"}
        Whether the whole information matrix of all rows was inverted.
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


def _spread(unknowns: Unknowns, loadings: LoadingPrior, full: bool) -> Spread:
    parameters, table = unknowns.parameters, unknowns.table
    rank, n_observed = parameters.rank, count_rows(parameters.families, table)
    numbers, prior = unknowns.numbers, unknowns.prior_precisions(loadings)
    if full:
        return full_spread(parameters, table, numbers, prior, n_observed)
    work = (*numbers.shape, 2 * rank * parameters.n_terms + 8 * numbers.shape[1])
    check_size("The standard errors' work space", work, "Use fewer factors or columns.")
    return column_spread(parameters, table, numbers, prior, n_observed)


def _plain_variances(
    unknowns: Unknowns, prior: LoadingPrior, rotation: str | None
) -> tuple[Variances, bool]:
    """Also whether the whole information matrix was inverted."""
    model, parameters = unknowns.model, unknowns.parameters
    axes, n_fixed, d = np.linalg.inv(model.factors.mixing), parameters.n_fixed, parameters.n_terms
    reporting = Reporting(parameters, model.schema.design, axes, rotation)
    full = count_parameters([model]) <= MOST_FULL_PARAMETERS
    spread = _spread(unknowns, prior, full)

    def by_attribute(noise: Noise) -> dict[str, Floats]:
        slots = np.where(spread.held.all(axis=1, keepdims=True), 0, reporting.variances(noise))
        return {
            "components": slots[:, n_fixed:d].T,
            "intercept": slots[:, 0],
            "coef": slots[:, 1:n_fixed],
            "estimates": slots[:, d:],
            "factor_coef": np.empty((parameters.rank, 0)),
        }

    total, unsupported = map(by_attribute, (spread.noise, spread.unsupported))
    return Variances(total, unsupported, unknowns.finite, reporting.turning is not None), full


def _errors(found: Variances) -> tuple[dict[str, Floats], Mask]:
    """Also the columns that lose some, for lack of support."""
    errors, lost = {}, np.zeros(len(found.finite), bool)
    for name, total in found.total.items():
        # What is held, or absorbed by thresholds, has no noise.
        known = (total > 0) & (found.finite if name == "estimates" else True)
        unsupported = known & (found.unsupported[name] > _MOST_UNSUPPORTED * total)
        errors[name] = np.sqrt(np.where(known & ~unsupported, total, np.nan))[()]
        if name in ("intercept", "coef", "estimates", "components"):
            by_column = unsupported.T if name == "components" else unsupported
            lost |= by_column.reshape(len(lost), -1).any(axis=1)
    return errors, lost


@serial_blas()
def standard_errors(
    unchecked: Sequence[tuple[FittedModel, Table]], prior: LoadingPrior, rotation: str | None
) -> StandardErrors:
    """``unchecked`` has each group's model and rows."""
    groups = [number_unknowns(model, table) for model, table in unchecked]
    model, parameters = groups[0].model, groups[0].parameters
    if model.structure.is_plain(model.schema):
        one, full = _plain_variances(groups[0], prior, rotation)
        found = [one]
    else:
        found, full = constrained.variances(groups, prior, rotation)
    if not found[0].has_axes:
        warn(
            "The loadings have no standard errors, because their axes are not unique: there are "
            "surplus factors, or the rotation is not at an optimum. Use fewer factors.",
        )
    errors, lost = zip(*map(_errors, found), strict=True)
    if np.any(lost):
        named = name_columns(np.flatnonzero(np.any(lost, axis=0)), model.schema.names)
        warn(
            f"Some standard errors of {named} are NaN, because the likelihood of this X has no "
            "clear maximum at the estimates. Pass the data that was fitted, use fewer factors or "
            'a loading prior, or fit with a smaller tol or solver="em".',
        )

    for own in errors:
        own.update(parameters.families.by_name(own.pop("estimates"), absent=np.nan))
    stacked = {name: model.schema.by_group([own[name] for own in errors]) for name in errors[0]}
    return StandardErrors(**stacked, method="full" if full else "approximate")
