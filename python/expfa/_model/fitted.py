"""A fitted factor model, as a plain value. Prediction, inference and saving are functions of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.arrays import Floats
from ..families._base import Family
from ..families._columns import ColumnFamilies
from .parameters import Parameters
from .priors import LearnedPrior
from .schema import InputSchema
from .structure import PLAIN, Structure


class FitRecord(NamedTuple):
    n_samples: int
    objective_path: Floats
    n_iter: int
    converged: bool
    warnings: list[str]
    starts: tuple[int, int] | None  # how many reached the best maximum, of how many; if known
    idle_parameters: int = 0  # shared ones that the data cannot determine, which do not count


class Factors(NamedTuple):
    """The core's z has the prior N(0, I / precision). Reported scores are ``z @ mixing.T``, plus
    their mean. A random row effect is the core's last factor, and is not among the scores."""

    covariance: Floats | None = None  # of the reported factors, where they are random
    transform: Floats | None = None  # the mixing, where they are parameters
    precision: float = 1.0
    mean: Floats | None = None  # where the predictors are 0
    coef: Floats | None = None  # (factors, the predictors' terms)
    row_effect_sd: float | None = None

    @property
    def correlation(self) -> Floats | None:
        if self.covariance is None:
            return None
        sd = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(sd, sd)

    @property
    def root(self) -> Floats:
        """The square part of `mixing`."""
        if self.covariance is not None:
            return np.linalg.cholesky(self.covariance)
        assert self.transform is not None
        return self.transform

    @property
    def mixing(self) -> Floats:
        return self.root if self.row_effect_sd is None else np.pad(self.root, ((0, 0), (0, 1)))


@dataclass(frozen=True)
class FittedModel:
    """Estimates are as the user sees them: in the covariates' units, and on the reported axes."""

    schema: InputSchema
    families: list[Family]
    components: Floats
    singular_values: Floats
    intercept: Floats
    coef: Floats
    family_estimates: dict[str, Any]  # by name, such as "dispersion"; one entry a column
    factors: Factors
    record: FitRecord
    learned_prior: LearnedPrior | None = None
    structure: Structure = PLAIN

    @classmethod
    def of(
        cls,
        schema: InputSchema,
        reported: Parameters,
        singular_values: Floats,
        factors: Factors,
        record: FitRecord,
    ) -> Self:
        """The loadings of ``reported`` are on the reported axes."""
        families = reported.families
        intercept, coef = schema.design.report(reported.fixed)
        intercept, estimates = families.report(intercept, reported.family_params)
        components = np.ascontiguousarray(reported.loadings.T)
        return cls(
            schema,
            families.of_column,
            components,
            singular_values,
            intercept,
            coef,
            estimates,
            factors,
            record,
        )

    @classmethod
    def of_groups(
        cls, schema: InputSchema, structure: Structure, found: Parameters, record: FitRecord
    ) -> list[Self]:
        """From parameters with constraints, whose factors are the ones to report.

        Each awaits `on_axes`, which also gives it its singular values.
        """
        q, direct, n_fixed = found.rank - structure.row_effect, schema.n_direct, found.n_fixed
        standard = np.eye(found.rank, found.n_terms, n_fixed)[None]
        factors = standard if found.factors is None else found.factors
        moving = [
            schema.predictors.report(own[:q, [0, *range(direct, n_fixed)]]) for own in factors
        ]
        shared_origin, models = structure.ties("intercept", schema.n_columns).any(), []
        for group, (mean, coef) in enumerate(moving):
            # The first group's mean is 0 where the predictors are, as any other's that is not free.
            own, origin = found.of_group(group), moving[0 if shared_origin else group][0]
            loadings, covariance = own.loadings[:, :q], factors[group, :, n_fixed:]
            coefficients = np.hstack([own.fixed[:, :direct], loadings])
            coefficients[:, 0] += loadings @ origin
            reported = Parameters(own.families, coefficients, own.family_params, q)
            described = Factors(
                covariance[:q, :q].copy(),
                mean=None if structure.pattern is None else mean - origin,
                coef=coef if coef.size else None,
                row_effect_sd=float(np.sqrt(covariance[q, q])) if structure.row_effect else None,
            )
            model = cls.of(schema, reported, np.empty(0), described, record)
            models.append(replace(model, structure=structure))
        return models

    def on_axes(
        self, components: Floats, turn: Floats, covariance: Floats, singular_values: Floats
    ) -> Self:
        """The same model on the factors ``turn @ z``, which have these loadings and covariance."""
        mean, coef = (
            None if a is None else turn @ a for a in (self.factors.mean, self.factors.coef)
        )
        factors = self.factors._replace(covariance=covariance, mean=mean, coef=coef)
        components = np.ascontiguousarray(components)
        return replace(
            self, components=components, singular_values=singular_values, factors=factors
        )

    @property
    def row_effect_sd(self) -> float:
        return self.factors.row_effect_sd or 0.0

    @property
    def score_shift(self) -> Floats:
        """Takes a block's fixed terms to the factors' means."""
        factors, shift = self.factors, np.zeros((len(self.components), self.schema.n_fixed))
        if factors.mean is not None:
            shift[:, 0] = factors.mean
        if factors.coef is not None and factors.coef.size:
            whitened = self.schema.predictors.whitened(shift[:, 0], factors.coef)
            shift[:, 0], shift[:, -factors.coef.shape[1] :] = whitened[:, 0], whitened[:, 1:]
        return shift

    @property
    def total_mixing(self) -> Floats:
        """A root of the factors' covariance, with the part that the predictors move."""
        # The fixed terms after the first are centred and white.
        return np.hstack([self.factors.mixing, self.score_shift[:, 1:]])

    def parameters(self) -> Parameters:
        """The estimates in the core's coordinates, where z is standard."""
        families = ColumnFamilies(self.families)
        direct = self.schema.design.whitened(np.asarray(self.intercept), self.coef)
        direct[:, 0], own = families.unreport(direct[:, 0], self.family_estimates)
        reported = np.asarray(self.components).T
        fixed, loadings = reported @ self.score_shift, reported @ self.factors.mixing
        fixed[:, : direct.shape[1]] += direct
        loadings[:, len(self.components) :] = self.row_effect_sd
        return Parameters(families, np.hstack([fixed, loadings]), own, loadings.shape[1])
