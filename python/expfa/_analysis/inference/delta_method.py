"""The variances of a model's attributes, from the errors of its parameters."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats
from .axes import axes_jacobian
from .observed import ObservedGroup
from .tangents import Tangent
from .unknowns import Unknowns

_STEP = 1e-4  # of central differences


class ParameterErrors(NamedTuple):
    """One group's errors, as multiples of independent standard normals."""

    by_column: Floats | None  # (columns, slots, normals), where each column has its own normals
    common: Tangent


def _squares(root: Floats) -> Floats:
    return np.einsum("...k,...k->...", root, root)


class DeltaMethod:
    """The derivatives of one group's attributes in its parameters."""

    def __init__(self, group: ObservedGroup, unknowns: Unknowns) -> None:
        self._model, self._parameters, self._unknowns = group.model, group.parameters, unknowns
        self._rank = len(group.model.components)
        self._loadings = unknowns.frame.loadings[:, : self._rank]
        self._rotates = group.model.structure.pattern is None
        self._covariate_units = group.model.schema.design.units
        self._family_jacobian = self._differences()

    def _differences(self) -> Floats:
        """The Jacobian of each column's intercept and estimates in its intercept and parameters."""
        parameters, (V, M, _) = self._parameters, self._unknowns.frame
        direct = (parameters.fixed - V @ M)[:, : self._model.schema.n_direct]
        at = np.concatenate([direct @ self._covariate_units[:1].T, parameters.family_params], 1)
        steps = np.full(at.shape, _STEP)
        steps[:, 0] *= 1 + np.abs(at[:, 0])  # reports are linear in the intercept, of any size
        report = parameters.families.native.report
        moves = (steps * axis for axis in np.eye(at.shape[1]))
        rises = np.array([report(at + move) - report(at - move) for move in moves])
        return rises.transpose(1, 2, 0) / (2 * steps[:, None])

    @cached_property
    def _axes(self) -> Floats:
        """T, where the reported loadings are V T and the reported factors inv(T) z."""
        return np.linalg.inv(self._model.factors.root)

    @cached_property
    def _turning(self) -> Floats | None:
        return axes_jacobian(self._loadings, self._axes, self._model.rotation)

    @property
    def has_axes(self) -> bool:
        """Whether the reported axes are unique, so that the loadings have errors."""
        return not self._rotates or self._turning is not None

    def _of_columns(self, slots: Floats) -> dict[str, Floats]:
        """The moves of what is not about the factors, with the families' estimates side by side."""
        fixed = self._covariate_units @ slots[:, : self._model.schema.n_direct]
        own = np.concatenate([fixed[:, :1], slots[:, self._parameters.n_terms :]], axis=1)
        own = self._family_jacobian @ own
        return {"intercept": own[:, 0], "coef": fixed[:, 1:], "estimates": own[:, 1:]}

    def _of_distribution(self, covariance: Floats, means: Floats) -> dict[str, Floats]:
        """The moves of a confirmatory model's means, covariances and correlations of factors."""
        fitted, free = self._model.factors.covariance, self._unknowns.factor_moves[: self._rank]
        assert fitted is not None
        variances = fitted.diagonal()
        relative = covariance.diagonal().T / variances[:, None]
        change = covariance - fitted[..., None] / 2 * (relative + relative[:, None])
        scale = (1 - np.eye(self._rank)) / np.sqrt(variances * variances[:, None])
        # A mean is estimated if an unknown moves it, and no slope or covariance.
        shifted = free[:, 0] @ ~free[:, 1:].any(axis=(0, 1)) != 0
        return {
            "factor_means": means * shifted[:, None],
            "factor_covariance": covariance,
            "factor_correlation": change * scale[..., None],
        }

    def _on_axes(self, errors: ParameterErrors, slopes: Floats) -> dict[str, Floats]:
        """The variances of the loadings dV T + V dT, and of the slopes, where T depends on V."""
        V, factors, q = self._loadings, self._model.factors, self._rank
        if self._turning is None:
            shapes = {"components": V.T.shape, "factor_coef": slopes.shape[:2]}
            return {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        common = errors.common.loading_moves[:, :q]
        turn = np.tensordot(self._turning, common, ((0, 1), (0, 1)))
        own = None if errors.by_column is None else errors.by_column[:, self._parameters.n_fixed :]
        of_loadings, of_slopes = np.empty(V.T.shape), np.empty(slopes.shape[:2])
        for k, axis in enumerate(self._axes.T):
            of_loadings[k] = _squares(axis @ common + V @ turn[:, k])
            if own is not None:
                # A column's own error moves its loadings, and turns the axis for every column.
                turns = self._turning[..., k].swapaxes(1, 2) @ own[:, :q]
                direct, through_turn = axis @ own[:, :q], np.einsum("jk,jkr->jr", V, turns)
                of_loadings[k] += np.sum(direct * (direct + 2 * through_turn), axis=1)
                of_loadings[k] += np.sum(V @ np.tensordot(turns, turns, ((0, 2), (0, 2))) * V, 1)
        if factors.coef is not None:
            moved = slopes - np.einsum("klr,lf->kfr", turn, factors.coef)
            of_slopes = _squares(np.tensordot(factors.root, moved, 1))
            if own is not None:
                pulls = factors.root @ self._turning @ factors.coef
                of_slopes += _squares(np.einsum("jakf,jar->jkfr", pulls, own[:, :q])).sum(axis=0)
        held = ~self._unknowns.free[:, self._parameters.n_fixed :][:, :q].any(axis=1)
        return {"components": np.maximum(of_loadings, 0) * ~held, "factor_coef": of_slopes}

    def variances(self, errors: ParameterErrors) -> dict[str, Floats]:
        """Each attribute's variances, by its name."""
        model, q, n_fixed = self._model, self._rank, self._parameters.n_fixed
        structure, (own, common) = model.structure, errors
        factors, moves = common.factors[:q], self._of_columns(common.slots)
        means = (
            model.schema.predictors.units @ factors[:, [0, *range(model.schema.n_direct, n_fixed)]]
        )
        if not self._rotates:
            moves |= self._of_distribution(factors[:, n_fixed : n_fixed + q], means[:, 0])
            moves["components"] = common.loading_moves[:, :q].swapaxes(0, 1)
            moves["factor_coef"] = means[:, 1:]
        if structure.row_effect:
            moves["row_effect_sd"] = common.factors[-1, -1] / (2 * model.row_effect_sd)
        if structure.traits is not None:
            by_column = structure.traits.report(np.eye(len(self._loadings)))
            moves["trait_coef"] = np.einsum("jt,jfr->ftr", by_column, moves["coef"])
        variances = {name: _squares(move) for name, move in moves.items()}
        if own is not None:
            for name, move in self._of_columns(own).items():
                variances[name] += _squares(move)
            if not self._rotates:
                variances["components"] += _squares(own[:, n_fixed : n_fixed + q]).T
        return variances | self._on_axes(errors, means[:, 1:]) if self._rotates else variances
