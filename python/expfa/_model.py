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
    """The core's z has the prior N(0, I / precision). Reported scores are ``z @ mixing.T``."""

    correlation: Floats | None = None  # of the reported factors, where they are random
    transform: Floats | None = None  # the mixing, where they are parameters
    precision: float = 1.0

    @property
    def mixing(self) -> Floats:
        if self.correlation is not None:
            return np.linalg.cholesky(self.correlation)
        assert self.transform is not None
        return self.transform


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

    def parameters(self) -> Parameters:
        """The estimates in the core's coordinates."""
        families = ColumnFamilies(self.families)
        fixed = self.schema.design.whitened(np.asarray(self.intercept), self.coef)
        loadings = np.asarray(self.components).T @ self.factors.mixing
        fixed[:, 0], own = families.unreport(fixed[:, 0], self.family_estimates)
        return Parameters(families, np.hstack([fixed, loadings]), own, loadings.shape[1])
