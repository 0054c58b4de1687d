"""Standard errors of the reported attributes.

A back end gives each group's information about its unknowns. `arrow` inverts all of it together,
and the delta method carries the errors on to what is reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Floats, Mask
from ..._base.checks import check_size, name_columns, warn
from ..._base.threads import serial_blas
from ..._data.table import Table
from ..._model.fitted import FittedModel
from . import arrow
from .by_column import ColumnBackEnd
from .criteria import count_parameters, some_rows
from .delta_method import DeltaMethod
from .dense import DenseBackEnd
from .gaussian import sufficient_products
from .observed import ObservedGroup
from .unknowns import Unknowns, unknowns_of

# Above so many free parameters, a plain model has enough columns to take them one at a time.
MOST_FULL_PARAMETERS = 1500
# A confirmatory model may have few columns a factor however wide it is. So a model with constraints
# keeps the whole matrix up to this side, where the inverse takes seconds.
MOST_FULL_SIDE = 4000
# An estimate that owes more of its variance to unsupported directions gets no standard error.
_MOST_UNSUPPORTED = 0.05


@dataclass(frozen=True, eq=False, init=False)
class StandardErrors:
    """The standard errors of a model's estimates.

    Each has the shape of the fitted attribute, with NaN where there is no standard error.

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
        # A family's other estimates, such as a probability of zero, come under their own names.
        vars(self).update(errors)


def _dense(group: ObservedGroup, unknowns: Unknowns) -> DenseBackEnd | None:
    """The dense back end, if the group is small enough for it."""
    model = group.model
    plain = model.structure.is_plain(model.schema)
    if (
        count_parameters([model]) > MOST_FULL_PARAMETERS
        if plain
        else (unknowns.n_coordinates > MOST_FULL_SIDE)
    ):
        return None
    products = sufficient_products(group)
    # On nodes, the core sums over all of its coefficients, of which constraints fix none.
    if products is None and not plain and unknowns.free.size > MOST_FULL_SIDE:
        return None
    return DenseBackEnd(group, unknowns, products)


def _back_ends(
    groups: Sequence[ObservedGroup], unknowns: Sequence[Unknowns]
) -> list[DenseBackEnd | ColumnBackEnd]:
    found: list[DenseBackEnd | ColumnBackEnd] = []
    n_shared = 1 + max(int(own.shared.max(initial=-1)) for own in unknowns)
    for group, own in zip(groups, unknowns, strict=True):
        back_end = _dense(group, own) or ColumnBackEnd(group, own, n_shared)
        found.append(back_end)
        if isinstance(back_end, ColumnBackEnd):
            n_shared = back_end.end
            shape = 6, n_shared, n_shared
            check_size("The shared parameters' information", shape, "Use fewer columns or groups.")
    return found


def _supported_errors(
    total: dict[str, Floats], unsupported: dict[str, Floats], finite: Mask
) -> tuple[dict[str, Floats], Mask]:
    """Each attribute's errors from its variances, and the columns that lose some to no support."""
    errors, lost = {}, np.zeros(len(finite), bool)
    for name, variances in total.items():
        # What is held, or absorbed by thresholds, has no variance.
        known = (variances > 0) & finite if name == "estimates" else variances > 0
        if unsupported:
            doubtful = known & (unsupported[name] > _MOST_UNSUPPORTED * variances)
            known = known & ~doubtful
            if name in ("intercept", "coef", "estimates", "components"):
                by_column = doubtful.T if name == "components" else doubtful
                lost |= by_column.reshape(len(lost), -1).any(axis=1)
        errors[name] = np.sqrt(np.where(known, variances, np.nan))[()]
    return errors, lost


@serial_blas()
def standard_errors(unchecked: Sequence[tuple[FittedModel, Table]]) -> StandardErrors:
    """The standard errors of a fit. ``unchecked`` has each group's model and rows."""
    groups = [ObservedGroup.of(model, table) for model, table in unchecked]
    some_rows(sum(group.n_rows for group in groups))
    schema, families = groups[0].model.schema, groups[0].parameters.families
    models = [group.model for group in groups]
    unknowns = unknowns_of(models, families, [group.undetermined for group in groups])
    back_ends = _back_ends(groups, unknowns)
    roots = arrow.invert([back_end.information() for back_end in back_ends])

    finite = np.logical_or.reduce([group.finite for group in groups])
    errors, lost = [], np.zeros(len(families), bool)
    for group, own, back_end, (total, flat) in zip(groups, unknowns, back_ends, roots, strict=True):
        delta = DeltaMethod(group, own)
        if not delta.has_axes:
            warn(
                "The loadings have no standard errors, because their axes are not unique: there "
                "are surplus factors, or the rotation is not at an optimum. Use fewer factors.",
            )
        doubt = flat.own.size or flat.shared.size
        unsupported = delta.variances(back_end.errors(flat, unsupported=True)) if doubt else {}
        variances = delta.variances(back_end.errors(total, unsupported=False))
        found, losing = _supported_errors(variances, unsupported, finite)
        errors.append(found | families.by_name(found.pop("estimates"), absent=np.nan))
        lost |= losing
    if lost.any():
        named = name_columns(np.flatnonzero(lost), schema.names)
        warn(
            f"Some standard errors of {named} are NaN, because the likelihood of this X has no "
            "clear maximum at the estimates. Pass the data that was fitted, use fewer factors or "
            'a loading prior, or fit with a smaller tol or solver="em".',
        )
    stacked = {name: schema.by_group([own[name] for own in errors]) for name in errors[0]}
    exact = all(back_end.exact for back_end in back_ends)
    return StandardErrors(**stacked, method="full" if exact else "approximate")
