"""Which entry of the file holds which part of a model. The entries' names are frozen."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_positive
from .._data.covariates import Design
from .._engine.priors import LearnedPrior
from .._model import Factors, FitRecord, FittedModel
from .._schema import InputSchema
from .._typing import Floats
from ..families._base import Family
from ..families._columns import ColumnFamilies
from .archive import Arrays, Header
from .values import decode


def _is_correlation(matrix: Floats) -> bool:
    symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    return symmetric and bool(np.all(np.linalg.eigvalsh(matrix) > 0))


# What an array must be, beyond finite.
_RANGES: dict[str, tuple[Callable[[Floats], Any], str]] = {
    "dispersion": (lambda values: values > 0, "positive"),
    "learned_precisions": (lambda values: values > 0, "positive"),
    "singular_values": (lambda values: values >= 0, "non-negative"),
    "size_factor_means": (lambda values: values >= 0, "non-negative"),
    "factor_correlation": (_is_correlation, "a correlation matrix"),
    "term_whitening": (lambda matrix: np.linalg.slogdet(matrix)[0], "invertible"),
    "score_transform": (lambda matrix: np.linalg.slogdet(matrix)[0], "invertible"),
}


class Contents(NamedTuple):
    values: dict[str, Any]  # for the header
    arrays: Arrays


class Entries:
    """A file's entries, checked as they are taken. A size is whatever it first appears as.

    Sizes are letters: columns p, factors q, covariates m, their terms k, and iterations t.
    """

    def __init__(self, header: Header, arrays: Arrays) -> None:
        self._header, self._arrays = header, arrays
        self.sizes: dict[str, int] = {}

    def has(self, entry: str) -> bool:
        return entry in self._arrays and self._arrays[entry].size > 0

    def _fit_sizes(self, entry: str, shape: tuple[int, ...], letters: str) -> None:
        pairs = zip(letters, shape, strict=False)
        wanted = tuple(self.sizes.setdefault(letter, length) for letter, length in pairs)
        if len(shape) != len(letters) or shape != wanted:
            raise ValueError(f"{entry} has the shape {shape}, which does not match the rest")

    def optional(self, entry: str, kind: Any) -> Any:
        return self.value(entry, kind | None) if entry in self._header else None

    def flag(self, entry: str, default: bool) -> bool:
        """An entry that the first release did not write."""
        return self.value(entry, bool) if entry in self._header else default

    def value(self, entry: str, kind: Any, length: str = "") -> Any:
        value = decode(self._header[entry])
        if not isinstance(value, kind):
            raise ValueError(f"{entry} is of type {type(value).__name__}")
        if length:
            self._fit_sizes(entry, (len(value),), length)
        return value

    def array(self, entry: str, letters: str) -> Floats:
        array = self._arrays[entry]
        self._fit_sizes(entry, array.shape, letters)
        if entry != "objective_path" and not np.isfinite(array).all():
            raise ValueError(f"{entry} is not finite")
        if entry in _RANGES:
            holds, required = _RANGES[entry]
            if not np.all(holds(array)):
                raise ValueError(f"{entry} must be {required}")
        return array


def describe_schema(schema: InputSchema) -> Contents:
    values = {
        "column_names": schema.names,
        "has_feature_names": schema.has_feature_names,
        "column_categories": schema.categories,
        "covariate_names": schema.design.names,
        "covariate_categories": schema.design.categories,
        "term_names": schema.design.terms,
        "needs_offset": schema.needs_offset,
        "float32_is_safe": schema.suits_single,
        "had_weights": schema.had_weights,
        "strict_column_names": schema.strict,
        "strict_covariate_names": schema.design.strict,
    }
    arrays = {
        "term_means": schema.design.centre,
        "term_whitening": schema.design.whitening,
        "size_factor_means": np.empty(0) if schema.column_means is None else schema.column_means,
        "column_peaks": np.empty(0) if schema.column_peaks is None else schema.column_peaks,
    }
    return Contents(values, arrays)


def rebuild_schema(entries: Entries) -> InputSchema:
    """After an entry that has set the number of columns."""
    design = Design(
        names=entries.value("covariate_names", list, "m"),
        categories=entries.value("covariate_categories", list, "m"),
        centre=entries.array("term_means", "k"),
        whitening=entries.array("term_whitening", "kk"),
        strict=entries.flag("strict_covariate_names", True),
    )
    entries.value("term_names", list, "k")
    if len(design.terms) != entries.sizes["k"]:
        raise ValueError("covariate_categories does not match the coefficients")
    has_feature_names = entries.value("has_feature_names", bool)
    named = has_feature_names or entries.value("column_names", list | None) is not None
    sized = entries.has("size_factor_means")
    return InputSchema(
        n_columns=entries.sizes["p"],
        names=entries.value("column_names", list, "p") if named else None,
        has_feature_names=has_feature_names,
        categories=entries.value("column_categories", dict),
        design=design,
        needs_offset=entries.value("needs_offset", bool),
        column_means=entries.array("size_factor_means", "p") if sized else None,
        suits_single=entries.value("float32_is_safe", bool),
        column_peaks=entries.array("column_peaks", "p") if entries.has("column_peaks") else None,
        had_weights=entries.flag("had_weights", False),
        strict=entries.flag("strict_column_names", True),
    )


def describe_model(model: FittedModel) -> Contents:
    values, arrays = describe_schema(model.schema)
    families, record, factors = ColumnFamilies(model.families), model.record, model.factors
    values |= {
        "families": [family for family, _ in families],
        "n_samples": record.n_samples,
        "n_iter": record.n_iter,
        "converged": record.converged,
        "warnings": record.warnings,
        "starts": record.starts,
    }
    estimates: dict[str, Any] = {
        "components": model.components,
        "singular_values": model.singular_values,
        "intercept": model.intercept,
        "coef": model.coef,
        "objective_path": record.objective_path,
    }
    for name, lengths in families.estimates.items():
        own = model.family_estimates[name]
        estimates[name] = own if lengths is None else np.concatenate(own)
    if factors.covariance is not None:
        estimates["factor_correlation"] = factors.covariance
    else:
        estimates["score_transform"], values["score_penalty"] = factors.transform, factors.precision
    if model.learned_prior is not None:
        values["learned_prior_sd"], estimates["learned_precisions"] = model.learned_prior
    arrays |= {name: np.asarray(array, np.float64) for name, array in estimates.items()}
    return Contents(values, arrays | {"family_index": families.index.astype(np.int64)})


def _rebuild_families(entries: Entries) -> tuple[list[Family], dict[str, Any]]:
    distinct, index = entries.value("families", list), entries.array("family_index", "p")
    known = len(index) and 0 <= index.min() <= index.max() < len(distinct)
    if not (known and all(isinstance(family, Family) for family in distinct)):
        raise ValueError("family_index does not give each column a family")
    families = ColumnFamilies([distinct[number] for number in index])
    estimates: dict[str, Any] = {}
    for name, lengths in families.estimates.items():
        if lengths is None:
            estimates[name] = entries.array(name, "p")
        else:
            entries.sizes["c"] = int(lengths.sum())
            estimates[name] = np.split(entries.array(name, "c"), np.cumsum(lengths)[:-1])
    if any(np.any(np.diff(own) < 0) for own in estimates["thresholds"]):
        raise ValueError("thresholds must increase within each column")
    return families.of_column, estimates


def _rebuild_starts(entries: Entries) -> tuple[int, int] | None:
    if (starts := entries.optional("starts", tuple)) is None:
        return None
    reached, tried = starts
    return int(reached), int(tried)


def rebuild_model(entries: Entries, *, random_factors: bool) -> FittedModel:
    components = entries.array("components", "qp")
    intercept, coef = entries.array("intercept", "p"), entries.array("coef", "pk")
    families, estimates = _rebuild_families(entries)
    if random_factors:
        factors = Factors(entries.array("factor_correlation", "qq"))
    else:
        transform = entries.array("score_transform", "qq")
        factors = Factors(transform=transform, precision=entries.value("score_penalty", float))
        check_positive("score_penalty", factors.precision)
    record = FitRecord(
        n_samples=entries.value("n_samples", int),
        objective_path=entries.array("objective_path", "t"),
        n_iter=entries.value("n_iter", int),
        converged=entries.value("converged", bool),
        warnings=entries.value("warnings", list),
        starts=_rebuild_starts(entries),
    )
    prior = None
    if entries.has("learned_precisions"):
        sd = entries.value("learned_prior_sd", float)
        check_positive("learned_prior_sd", sd)
        prior = LearnedPrior(sd, entries.array("learned_precisions", "p"))
    schema, values = rebuild_schema(entries), entries.array("singular_values", "q")
    return FittedModel(
        schema, families, components, values, intercept, coef, estimates, factors, record, prior
    )
