"""Standard errors of a model with constraints. Each group's information about the core's slots is
carried to the unknowns, inverted, and carried on to what is reported."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.arrays import Floats, Mask
from ..._data.table import Table, add
from ..._fit.compression import compress
from ..._fit.problem import Problem
from ..._model.fitted import FittedModel
from ..._model.parameter_map import FREE, ParameterMap
from ..._model.priors import LoadingPrior
from . import affine, tangents
from .information import full_information
from .reporting import Reporting, squares
from .rule import information_rule
from .spread import inverse_root, unit_scale
from .tangents import Tangent
from .unknowns import HELD, Unknowns, at_bound

MOST_SLOTS = 4000
# The information of more rows comes from a sample, once it would take more products than this.
# With so many rows in the sample, a standard error is within about 1%.
_MOST_PRODUCTS, _LEAST_SAMPLED_ROWS = 1e11, 20_000
# On a unit diagonal, pivots above this leave no doubt that the likelihood has a maximum.
_CLEAR_PIVOT = 0.01


class _Sums(NamedTuple):
    """Over the unknowns."""

    matrix: Floats
    scatter: Floats
    gradient: Floats


def _compressed_table(known: Unknowns) -> Table:
    """One with the same likelihood, where there is one."""
    parameters, table, block = known.parameters, known.table, known.table.whole
    if block is None or parameters.families.quasi.any():
        return table
    flat = LoadingPrior(np.zeros(table.n_columns))
    problem = Problem(
        table,
        parameters.families,
        known.stats,
        0.0,
        parameters.n_fixed,
        parameters.rank,
        flat,
        complete=block.complete,
        has_weights=block.weights is not None,
        has_offsets=block.offsets is not None or block.row_offsets is not None,
    )
    return compress(problem).table


def _group_sums(known: Unknowns, tangent: Tangent) -> tuple[_Sums, bool]:
    """Also whether every row was used."""
    parameters = known.parameters
    slots, rule = np.any(tangent.core != 0, axis=-1), information_rule(parameters)
    slots[:, : parameters.n_terms] = True
    table = _compressed_table(known)
    products = table.n_rows * len(rule.weights) * float(slots.sum()) ** 2 / 2
    stride = max(1, int(min(products / _MOST_PRODUCTS, table.n_rows / _LEAST_SAMPLED_ROWS)))
    sums, by_prior = full_information(parameters, table.subsample(stride), rule, slots)
    matrix = sums.matrix
    if not parameters.families.linear.all():  # or else the nodes are exact
        rows = known.stats.count.max() / stride
        matrix = affine.without_cancellation(parameters, slots, sums, by_prior, rows)

    moves, gradient = tangent.core[slots], np.zeros(slots.shape)
    gradient[slots] = sums.gradient
    matrix = moves.T @ matrix @ moves - tangent.bending(gradient[:, : parameters.n_terms])
    scatter = moves.T @ sums.scatter @ moves if parameters.families.quasi.any() else 0 * matrix
    return _Sums(stride * matrix, stride * scatter, stride * sums.gradient @ moves), stride == 1


def _determined_map(models: Sequence[FittedModel], known: Sequence[Unknowns]) -> ParameterMap:
    """Holds each unknown that no column determines."""
    roles = tangents.parameter_map(models)
    d = roles.coefficient_roles.shape[1]
    held = np.vstack([own.numbers == HELD for own in known])
    of_families = held[:, d:] & (roles.family_roles == FREE)
    for tied in roles.ties():
        of_families |= tied & held[:, d:][tied].all()
    return roles.holding(held[:, :d] & (roles.coefficient_roles == FREE), of_families)


def _penalty(prior: LoadingPrior, copies: Floats, known: Unknowns, tangent: Tangent) -> Floats:
    """The priors' curvature. ``copies`` is the number of groups that share a column's loadings."""
    model, parameters = known.model, known.parameters
    precisions = known.prior_precisions(prior) / copies[:, None]
    moves = tangent.slots[precisions > 0]
    matrix = moves.T * precisions[precisions > 0] @ moves
    if not model.schema.predictors.names:
        return matrix
    # The columns' slopes on the predictors have the loadings' prior too.
    precisions = np.zeros(parameters.coefficients.shape)
    precisions[:, model.schema.n_direct : parameters.n_fixed] = (prior.precisions / copies)[:, None]
    moves = tangent.core[:, : parameters.n_terms][precisions > 0]
    matrix += moves.T * precisions[precisions > 0] @ moves
    return matrix + tangent.bending(precisions * parameters.coefficients)


def _rotations(tangent: Tangent, rank: int) -> Floats:
    """The unknowns' moves that turn the first ``rank`` factors, and change nothing."""
    first, second = np.triu_indices(rank, 1)
    turns = np.zeros((len(tangent.root), len(tangent.root), len(first)))
    turns[first, second, np.arange(len(first))] = 1
    turns -= turns.swapaxes(0, 1)
    slopes = np.s_[:, 1 : tangent.n_fixed]
    on_loadings = np.tensordot(tangent.loadings, turns, 1)
    on_slopes = np.einsum("lkr,lf->kfr", turns, tangent.means[slopes])
    both = ((0, 1), (0, 1))
    return np.tensordot(tangent.loading_moves, on_loadings, both) + np.tensordot(
        tangent.factors[slopes], on_slopes, both
    )


def _roots(sums: _Sums, turns: Floats, kept: Mask, sandwich: bool) -> list[Floats]:
    """R with R R' the unknowns' covariance, and its unsupported part."""
    scale = unit_scale(sums.matrix)
    basis = np.eye(len(scale))[:, kept]
    if turns.size:
        basis = basis @ linalg.null_space((turns / scale).T @ basis)
    basis = scale * basis
    matrix = basis.T @ sums.matrix @ basis
    lower, failed = linalg.lapack.dpotrf((matrix + matrix.T) / 2, lower=True)
    if not (sandwich or failed) and np.diag(lower).min(initial=1) > _CLEAR_PIVOT:
        return [basis @ linalg.lapack.dtrtri(lower, lower=True)[0].T, basis[:, :0]]
    filling = basis.T @ sums.scatter @ basis if sandwich else None
    return [basis @ root for root in inverse_root(matrix, filling)]


def _reported_moves(
    reporting: Reporting, model: FittedModel, tangent: Tangent
) -> dict[str, Floats]:
    """Of each attribute, with the families' estimates side by side."""
    schema, q, n_fixed = model.schema, len(model.components), tangent.n_fixed
    direct = schema.n_direct
    fixed = reporting.units @ tangent.slots[:, :direct]
    own = tangent.slots[:, n_fixed + len(tangent.root) :]
    own = reporting.family_jacobian @ np.hstack([fixed[:, :1], own])
    loadings, factors = tangent.loading_moves[:, :q], tangent.factors[:q]
    predictors = np.column_stack(schema.predictors.report(np.eye(1 + n_fixed - direct))).T
    means = predictors @ factors[:, [0, *range(direct, n_fixed)]]
    slopes, covariance = means[:, 1:], factors[:, n_fixed : n_fixed + q]
    moves = {"intercept": own[:, 0], "coef": fixed[:, 1:], "estimates": own[:, 1:]}

    if model.structure.pattern is None:
        # The loadings are V T, and the factors T^-1 z.
        T, turning = reporting.axes, reporting.turning
        turning = np.full((len(loadings), q, q, q), np.nan) if turning is None else turning
        turn = np.tensordot(turning, loadings, ((0, 1), (0, 1)))
        loadings = T.T @ loadings + np.tensordot(tangent.loadings[:, :q], turn, 1)
        if model.factors.coef is not None:
            moved = slopes - np.einsum("klr,lf->kfr", turn, model.factors.coef)
            slopes = np.tensordot(model.factors.root, moved, 1)
    else:
        assert model.factors.covariance is not None
        sd, relative = np.sqrt(np.diag(model.factors.covariance)), np.einsum("kkr->kr", covariance)
        relative = relative / sd[:, None] ** 2
        change = (
            covariance - model.factors.covariance[..., None] * (relative + relative[:, None]) / 2
        )
        correlation = change * ((1 - np.eye(q)) / np.outer(sd, sd))[..., None]
        shifted = np.any(factors[:, 0] * ~factors[:, 1:].any(axis=(0, 1)), axis=-1)
        moves["factor_means"] = means[:, 0] * shifted[:, None]
        moves |= {"factor_covariance": covariance, "factor_correlation": correlation}
    moves |= {"components": loadings.swapaxes(0, 1), "factor_coef": slopes}
    if model.structure.row_effect:
        moves["row_effect_sd"] = tangent.factors[-1, -1] / (2 * model.row_effect_sd)
    if (traits := model.structure.traits) is not None:
        moves["trait_coef"] = np.dstack(
            [traits.report(move) for move in np.moveaxis(fixed[:, 1:], -1, 0)]
        )
    return moves


class Variances(NamedTuple):
    """By attribute, for one group."""

    total: dict[str, Floats]
    unsupported: dict[str, Floats]  # along which the likelihood is flat or rises
    finite: Mask  # as in `Unknowns`
    has_axes: bool


def variances(
    groups: Sequence[Unknowns], prior: LoadingPrior, rotation: str | None
) -> tuple[list[Variances], bool]:
    """Also whether every row was used."""
    models, first = [own.model for own in groups], groups[0].parameters
    structure, p, q = models[0].structure, len(first.families), len(models[0].components)
    if (size := p * (first.n_terms + first.families.width)) > MOST_SLOTS:
        raise ValueError(
            f"With constraints, standard errors need the whole information matrix. Its side would "
            f"be {size:,}, but the limit is {MOST_SLOTS:,}. Fit fewer columns or factors."
        )
    moves = tangents.of_groups(models, _determined_map(models, groups))
    parts, whole = zip(*map(_group_sums, groups, moves), strict=True)
    matrix, scatter, gradient = reduce(add, parts)

    copies = np.where(structure.ties("loadings", p), len(groups), 1)
    penalty = sum(map(partial(_penalty, prior, copies), groups, moves), 0 * matrix)
    of_families = sum(np.abs(own.slots[:, first.n_terms :]).sum(axis=(0, 1)) for own in moves) > 0
    rows = sum(own.stats.count.max() for own in groups)
    bound = of_families & (np.diag(penalty) == 0) & at_bound(np.diag(matrix), gradient, rows)
    sums = _Sums(matrix + penalty, scatter + penalty, gradient)
    turns = _rotations(moves[0], q if structure.pattern is None else 0)
    roots = _roots(
        sums, turns, ~bound & (np.diag(sums.matrix) != 0), bool(first.families.quasi.any())
    )

    finite, found = np.any([own.finite for own in groups], axis=0), []
    for (model, parameters, *_), tangent in zip(groups, moves, strict=True):
        direct = (parameters.fixed - tangent.loadings @ tangent.means)[:, : model.schema.n_direct]
        alone = replace(
            parameters, coefficients=np.hstack([direct, tangent.loadings[:, :q]]), rank=q
        )
        reporting = Reporting(
            alone, model.schema.design, np.linalg.inv(model.factors.root), rotation
        )
        reported = _reported_moves(reporting, model, tangent)
        total, unsupported = (
            {name: squares(move @ root) for name, move in reported.items()} for root in roots
        )
        has_axes = structure.pattern is not None or reporting.turning is not None
        found.append(Variances(total, unsupported, finite, has_axes))
    return found, all(whole)
