"""Row covariates: how they are encoded, and the whitened form that the solvers see."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from .._typing import Floats
from . import frames
from .dask import is_dask


def _columns(covariates: Any, n_rows: int) -> tuple[list[frames.FrameColumn], bool]:
    """The columns, and whether they have names."""
    if is_dask(covariates):
        covariates = covariates.compute()
    if frames.is_series(covariates):
        covariates = covariates.to_frame()
    if frames.is_frame(covariates):
        columns, named = frames.columns_of(covariates), True
    else:
        array = covariates.toarray() if sparse.issparse(covariates) else np.asarray(covariates)
        if array.dtype.kind in "US":  # NumPy turns a list's numbers into text
            array = np.asarray(covariates, dtype=object)
        if np.ma.is_masked(covariates):
            raise ValueError("covariates has masked values, but must be complete.")
        if array.ndim not in (1, 2):
            raise ValueError(f"covariates must have one or two dimensions, not {array.ndim}.")
        array = array[:, None] if array.ndim == 1 else array
        columns = [frames.array_column(f"c{k}", values) for k, values in enumerate(array.T)]
        named = False
    for column in columns:
        if len(column.values) != n_rows:
            raise ValueError(f"covariates has {len(column.values)} rows, but {n_rows} are needed.")
        if len(bad := np.flatnonzero(~np.isfinite(column.values))):
            raise ValueError(f"Covariate {column.name!r} is missing or infinite in row {bad[0]}.")
    return columns, named


def _encode(columns: list[frames.FrameColumn], categories: list[list[Any] | None]) -> Floats:
    """A number stays as it is. A category gets an indicator, unless it is the first."""
    parts = []
    for column, known in zip(columns, categories, strict=True):
        if known is not None:
            parts.append(frames.recode(column, known)[:, None] == np.arange(1, len(known)))
        elif column.categories is None:
            parts.append(column.values[:, None])
        else:
            raise ValueError(f"Covariate {column.name!r} was numeric in fit, but is not now.")
    return np.hstack(parts, dtype=np.float64)


@dataclass(frozen=True)
class Design:
    """The solvers see (encoded - centre) @ whitening, whose columns are orthonormal."""

    names: list[Any]
    categories: list[list[Any] | None]
    centre: Floats
    whitening: Floats

    @classmethod
    def none(cls) -> Self:
        return cls([], [], np.empty(0), np.empty((0, 0)))

    @classmethod
    def learn(cls, covariates: Any, n_rows: int) -> Self:
        columns = [] if covariates is None else _columns(covariates, n_rows)[0]
        if not columns:
            return cls.none()
        for column in columns:
            if np.ptp(column.values) == 0:
                raise ValueError(
                    f"Covariate {column.name!r} is constant. The model has an intercept: drop it."
                )
        categories = [
            column.categories and [column.categories[int(k)] for k in np.unique(column.values)]
            for column in columns
        ]
        encoded = _encode(columns, categories)
        centre = encoded.mean(axis=0)
        encoded -= centre
        scale = encoded.std(axis=0)
        factor = np.linalg.qr(encoded / (scale * np.sqrt(n_rows)), mode="r")
        design = cls([column.name for column in columns], categories, centre, np.empty((0, 0)))
        # Each pivot is the share of a term that the terms before it leave unexplained.
        pivots = np.zeros(len(centre))
        pivots[: len(factor)] = np.abs(np.diag(factor))
        if len(aliased := np.flatnonzero(pivots < 1e-7)):
            raise ValueError(
                f"Covariate {design.terms[aliased[0]]!r} is aliased: it is a linear combination "
                "of the intercept and the covariates before it. Drop one of them."
            )
        inverse = linalg.solve_triangular(factor, np.diag(np.sign(np.diag(factor))))
        return cls(design.names, categories, centre, inverse / scale[:, None])

    @property
    def terms(self) -> list[str]:
        """A name for each encoded column."""
        return [
            term
            for name, known in zip(self.names, self.categories, strict=True)
            for term in ([str(name)] if known is None else [f"{name}[{k}]" for k in known[1:]])
        ]

    def whiten(self, covariates: Any, n_rows: int) -> Floats | None:
        columns, named = ([], False) if covariates is None else _columns(covariates, n_rows)
        given = [column.name for column in columns]
        if not self.names and not given:
            return None
        if not self.names:
            raise ValueError("The model was fitted without covariates, so it cannot use any.")
        if not given:
            raise ValueError(f"The model was fitted with the covariates {self.names}: pass them.")
        had_names = self.names != [f"c{k}" for k in range(len(self.names))]
        if len(given) != len(self.names) or (named and had_names and given != self.names):
            raise ValueError(f"covariates must be {self.names}, in that order, not {given}.")
        return (_encode(columns, self.categories) - self.centre) @ self.whitening

    def report(self, whitened: Floats) -> tuple[Floats, Floats]:
        """Intercepts and coefficients in the covariates' own units."""
        coefficients = whitened[:, 1:] @ self.whitening.T
        return whitened[:, 0] - coefficients @ self.centre, coefficients

    def whitened(self, intercepts: Floats, coefficients: Floats) -> Floats:
        """The inverse of `report`."""
        slopes = np.linalg.solve(self.whitening, coefficients.T).T
        return np.column_stack([intercepts + coefficients @ self.centre, slopes])
