"""The dense back end: a group's whole information matrix, as one block."""

import numpy as np

from ..._base.arrays import Floats
from . import affine
from .arrow import Arrow, ErrorRoots, GroupInformation
from .delta_method import ParameterErrors
from .fewer_rows import informative_rows
from .gaussian import gaussian_information
from .louis import Information, full_information
from .observed import ObservedGroup
from .rule import information_rule
from .tangents import Tangent
from .unknowns import Unknowns


def _carried(sums: Information, moves: Floats) -> Information:
    """The information along the columns of ``moves``."""
    scatter = None if sums.scatter is None else moves.T @ sums.scatter @ moves
    return Information(moves.T @ sums.matrix @ moves, scatter, sums.gradient @ moves)


class DenseBackEnd:
    """The source of a group's whole information, which also reads its errors back.

    ``products`` are the rows' `sufficient_products`, if they have any.
    """

    def __init__(self, group: ObservedGroup, unknowns: Unknowns, products: Floats | None) -> None:
        self._group, self._unknowns, self._products = group, unknowns, products
        self.exact = True  # until rows are sampled

    def _axes(self) -> Tangent:
        """A unit move of each coordinate."""
        return self._unknowns.tangent(np.eye(self._unknowns.n_coordinates))

    def _on_nodes(self) -> Information:
        """The information about the coordinates, carried from that about the core's slots."""
        group, unknowns, parameters = self._group, self._unknowns, self._group.parameters
        d, rule = parameters.n_terms, information_rule(parameters)
        slots = unknowns.free | unknowns.tied
        on_own_slots = group.model.structure.factor_map(group.model.schema, 1) is None
        if not on_own_slots:
            slots[:, :d] = True
        table, self.exact = informative_rows(group, len(rule.weights) * slots.sum() ** 2 / 2)
        sums, by_prior = full_information(parameters, table, rule, slots)
        if not parameters.families.linear.all():  # or else the nodes are exact
            matrix = affine.without_cancellation(parameters, slots, sums, by_prior, group.n_rows)
            sums = sums._replace(matrix=matrix)
        if on_own_slots:
            return sums
        axes, gradient = self._axes(), np.zeros(slots.shape)
        gradient[slots] = sums.gradient
        sums = _carried(sums, axes.core[slots])
        return sums._replace(matrix=sums.matrix - axes.map_curvature(gradient[:, :d]))

    def _prior_curvature(self) -> Floats:
        unknowns, parameters = self._unknowns, self._group.parameters
        on_slots, on_slopes = self._group.prior_precisions()
        matrix, places = np.zeros(2 * [unknowns.n_coordinates]), np.arange(len(unknowns.slots[0]))
        matrix[places, places] = on_slots[unknowns.slots]
        if on_slopes.any():
            axes = self._axes()
            moves = axes.core[:, : parameters.n_terms][on_slopes > 0]
            matrix += moves.T * on_slopes[on_slopes > 0] @ moves
            matrix += axes.map_curvature(on_slopes * parameters.coefficients)
        return matrix

    def information(self) -> GroupInformation:
        group, unknowns, basis = self._group, self._unknowns, self._unknowns.basis
        if self._products is None:
            matrix, scatter, gradient = self._on_nodes()
        else:
            matrix, scatter, gradient = gaussian_information(group, unknowns, self._products)
        penalty, count = self._prior_curvature(), len(unknowns.slots[0])
        sums = Information(
            matrix + penalty, None if scatter is None else scatter + penalty, gradient
        )
        has_bound = penalty.diagonal() == 0
        has_bound[:count] &= unknowns.slots[1] >= group.parameters.n_terms
        has_bound[count:] = False
        rank = len(group.model.components)
        rotates = group.model.structure.pattern is None and rank > 1
        idle = self._axes().along_rotations(rank) if rotates else None
        if basis is not None:
            sums, has_bound = _carried(sums, basis), ~(~has_bound @ (basis != 0))
            idle = None if idle is None else basis.T @ idle
        own = len(sums.matrix) - unknowns.n_common
        return GroupInformation(
            Arrow.of(sums.matrix, own),
            None if sums.scatter is None else Arrow.of(sums.scatter, own),
            sums.gradient,
            has_bound,
            unknowns.shared[len(unknowns.shared) - unknowns.n_common :],
            group.n_rows,
            idle,
        )

    def errors(self, roots: ErrorRoots, unsupported: bool) -> ParameterErrors:
        (own,), (common,), basis = roots.own, roots.common, self._unknowns.basis
        root = own
        if roots.shared.shape != (0, 0):
            root = np.zeros((len(own) + len(roots.shared), own.shape[1] + common.shape[1]))
            root[: len(own)] = np.hstack([own, common])
            root[len(own) :, own.shape[1] :] = roots.shared
        return ParameterErrors(
            None, self._unknowns.tangent(root if basis is None else basis @ root)
        )
