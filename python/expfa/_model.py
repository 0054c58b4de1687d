"""A fitted factor model, as a plain value. Prediction, inference and saving are functions of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ._engine.parameters import Parameters
from ._engine.priors import LearnedPrior
from ._schema import InputSchema
from ._typing import Floats
from .families._base import Family
from .families._columns import ColumnFamilies


class FitRecord(NamedTuple):
    n_samples: int
    objective_path: Floats
    n_iter: int
    converged: bool
    warnings: list[str]
    starts: tuple[int, int] | None  # how many reached the best maximum, of how many; if known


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
