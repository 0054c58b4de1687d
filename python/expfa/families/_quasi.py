"""A mean and a variance function, without a distribution."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .._data.stats import ColumnStats
from .._typing import Floats
from ._base import Family, Kernel
from ._counts import NegativeBinomial
from ._dispersed import Dispersed, Dispersion
from ._ordinal import Ordinal


@dataclass(frozen=True)
class Quasi(Dispersed):
    """The variance function of ``base``, times a free phi that Pearson residuals estimate.

    Likelihoods are extended quasi-likelihoods, so information criteria are refused.

    Parameters
    ----------
    base : family
        Any but `Ordinal`. A column has one free dispersion, so a `NegativeBinomial` needs a fixed
        alpha, as in ``Quasi(NegativeBinomial(dispersion=0.1))``.
    link : str, optional
        By default the base's.
    dispersion : {"per_column", "shared"}, float or array of shape (n_features,)
        How phi is estimated, or its fixed value.
    """

    base: Family
    _: KW_ONLY
    link: str | None = None
    dispersion: Dispersion = "per_column"

    def __post_init__(self) -> None:
        base = self.base
        if not isinstance(base, Family) or isinstance(base, Quasi | Ordinal):
            raise ValueError(
                f"base must be a family with a variance function, such as Poisson(), not {base!r}."
            )
        if isinstance(base, NegativeBinomial) and not isinstance(base.dispersion, float):
            raise ValueError(
                "A column has one free dispersion, which Quasi gives to phi. Fix alpha at one "
                "number, as in Quasi(NegativeBinomial(dispersion=0.1))."
            )
        if self.link is not None:
            changes: dict[str, Any] = {"link": self.link}
            object.__setattr__(self, "base", replace(base, **changes))
        object.__setattr__(self, "link", self.base._link)
        self._check_dispersion()

    @property
    def _base_shapes(self) -> Floats:
        """Those that make the base's variance its variance function."""
        value = self.base.dispersion if isinstance(self.base, NegativeBinomial) else 1.0
        return self.base._shapes(np.array([value]), np.empty((1, 0)))

    @property
    def _kernel(self) -> Kernel:
        name, link, constants, _ = self.base._kernel
        return name, link, [*constants, *np.exp(self._base_shapes[0])], True

    @property
    def _support(self) -> str:
        return self.base._support

    @property
    def _title(self) -> str:
        return f"Quasi{self.base._title}"

    @property
    def _has_density(self) -> bool:
        return False

    def _mean_range(self) -> tuple[float, float]:
        return self.base._mean_range()

    def _start_intercepts(self, facts: ColumnStats) -> Floats:
        return self.base._start_intercepts(facts)

    def _guess_dispersion(self, facts: ColumnStats) -> Floats:
        if isinstance(self.base, Dispersed):
            return self.base._guess_dispersion(facts)
        return super()._guess_dispersion(facts)

    def _shape_bounds(self, null_shapes: Floats, facts: ColumnStats) -> tuple[Floats, Floats]:
        lower, upper = super()._shape_bounds(null_shapes, facts)
        if self.base._has_dispersion_floor:
            return lower, upper
        # Factors can fit zeros exactly: a small phi sharpens the posterior, which lowers phi again.
        of_counts = np.log(0.1) + np.minimum(null_shapes, np.log(facts.mean_weight)[:, None])
        return np.where(facts.fractions[:, None] == 0, np.maximum(lower, of_counts), lower), upper

    def _shape_allowance(self, shapes: Floats, moved: Floats, statistics: Floats) -> float:
        # Pearson's phi does not maximise the extended quasi-likelihood.
        change = (moved - shapes)[:, 0]
        return -float(statistics[:, 2] @ np.expm1(-change) + statistics[:, 1] @ change)

    def _mean(self, eta: Floats, shapes: Floats) -> Floats:
        return self.base._mean(eta, self._base_shapes)

    def _variance(self, eta: Floats, shapes: Floats) -> Floats:
        return self._dispersion(shapes) * self.base._variance(eta, self._base_shapes)

    def _deviance(self, x: Floats, eta: Floats, shapes: Floats) -> Floats:
        return self.base._deviance(x, eta, self._base_shapes) / self._dispersion(shapes)

    def _distribution(self, eta: Floats, shapes: Floats, weights: Floats) -> Any:
        # The base at weight w / phi has the right two moments.
        return self.base._distribution(eta, self._base_shapes, weights / self._dispersion(shapes))
