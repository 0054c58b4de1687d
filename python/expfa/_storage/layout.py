"""Which entry of the file holds which part of a model.

The entries' names are frozen. When an attribute changes, only this mapping changes with it.
"""

from typing import Any

import numpy as np

from .._data.covariates import Design
from .._typing import Floats
from ..families._base import Family
from .archive import Arrays, Header
from .values import decode, encode

# Entry: the attribute, and its shape in columns p, factors q, covariate terms k and iterations t.
_ARRAYS = {
    "components": ("components_", "qp"),
    "singular_values": ("singular_values_", "q"),
    "intercept": ("intercept_", "p"),
    "dispersion": ("dispersion_", "p"),
    "coef": ("coef_", "pk"),
    "objective_path": ("objective_path_", "t"),
}
_OWN_ARRAYS = {
    "EFM": {"factor_correlation": ("factor_correlation_", "qq")},
    "DMF": {"score_transform": ("_standardiser", "qq")},
}
# Entry: the attribute, and its type.
_VALUES: dict[str, tuple[str, Any]] = {
    "n_samples": ("n_samples_", int),
    "n_iter": ("n_iter_", int),
    "converged": ("converged_", bool),
    "needs_offset": ("_needs_offset", bool),
    "float32_is_safe": ("_suits_single", bool),
    "warnings": ("_notes", list),
    "column_names": ("_column_names", list | None),
    "column_categories": ("_categories", dict),
}
_OWN_VALUES: dict[str, dict[str, tuple[str, Any]]] = {
    "EFM": {},
    "DMF": {"score_penalty": ("_ridge", float)},
}


def _estimators() -> dict[str, Any]:
    from .. import DMF, EFM  # which inherit `save` from this package

    return {"EFM": EFM, "DMF": DMF}


def describe(model: Any) -> tuple[Header, Arrays]:
    kind = type(model).__name__
    if _estimators().get(kind) is not type(model):
        raise TypeError(f"Only EFM and DMF can be saved, not the subclass {kind}.")
    options = model.get_params(deep=False)
    options["dtype"] = None if model.dtype is None else np.dtype(model.dtype).name
    families, design = model._parameters().families, model._design
    family_index = np.empty(len(families), np.int64)
    for number, (_, columns) in enumerate(families):
        family_index[columns] = number

    values = {
        "families": [family for family, _ in families],
        "has_feature_names": hasattr(model, "feature_names_in_"),
        "output": getattr(model, "_sklearn_output_config", {}).get("transform"),
        "covariate_names": design.names,
        "covariate_categories": design.categories,
        "term_names": model.covariate_names_,
    }
    for entry, (attribute, _) in (_VALUES | _OWN_VALUES[kind]).items():
        values[entry] = getattr(model, attribute)
    header = {
        "estimator": kind,
        "options": {name: encode(value) for name, value in options.items()},
        **{entry: encode(value) for entry, value in values.items()},
    }

    arrays = {
        "family_index": family_index,
        "thresholds": np.concatenate(model.thresholds_),
        "term_means": design.centre,
        "term_whitening": design.whitening,
        "size_factor_means": np.empty(0) if model._column_means is None else model._column_means,
    }
    for entry, (attribute, _) in (_ARRAYS | _OWN_ARRAYS[kind]).items():
        arrays[entry] = np.asarray(getattr(model, attribute), dtype=np.float64)
    return header, arrays


class _Entries:
    """A file's entries, checked as they are taken. A size is whatever it first appears as."""

    def __init__(self, header: Header, arrays: Arrays) -> None:
        self._header, self._arrays = header, arrays
        self.sizes: dict[str, int] = {}

    def _fit_sizes(self, entry: str, shape: tuple[int, ...], letters: str) -> None:
        pairs = zip(letters, shape, strict=False)
        wanted = tuple(self.sizes.setdefault(letter, length) for letter, length in pairs)
        if len(shape) != len(letters) or shape != wanted:
            raise ValueError(f"{entry} has the shape {shape}, which does not match the rest")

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
        return array


def rebuild(header: Header, arrays: Arrays) -> Any:
    kind, entries = header["estimator"], _Entries(header, arrays)
    model = _estimators()[kind](**{name: decode(v) for name, v in header["options"].items()})
    model._check_options()
    for entry, (attribute, letters) in (_ARRAYS | _OWN_ARRAYS[kind]).items():
        setattr(model, attribute, entries.array(entry, letters))
    for entry, (attribute, value_type) in (_VALUES | _OWN_VALUES[kind]).items():
        setattr(model, attribute, entries.value(entry, value_type))
    _restore_columns(model, entries)
    _restore_covariates(model, entries)
    has_size_factors = arrays["size_factor_means"].size
    model._column_means = entries.array("size_factor_means", "p") if has_size_factors else None
    return model.set_output(transform=entries.value("output", str | None))


def _restore_columns(model: Any, entries: _Entries) -> None:
    model.n_features_in_ = entries.sizes["p"]
    if model._column_names is not None:
        entries.value("column_names", list, "p")
    if entries.value("has_feature_names", bool):
        model.feature_names_in_ = np.fromiter(model._column_names, object)

    distinct, index = entries.value("families", list), entries.array("family_index", "p")
    known = len(index) and 0 <= index.min() <= index.max() < len(distinct)
    if not (known and all(isinstance(family, Family) for family in distinct)):
        raise ValueError("family_index does not give each column a family")
    model.families_ = [distinct[number] for number in index]
    counts = [family._thresholds(np.zeros((0, family._shape_size))).shape[1] for family in distinct]
    ends = np.cumsum(np.array(counts)[index])
    entries.sizes["c"] = int(ends[-1])
    model.thresholds_ = np.split(entries.array("thresholds", "c"), ends[:-1])


def _restore_covariates(model: Any, entries: _Entries) -> None:
    model._design = Design(
        names=entries.value("covariate_names", list, "m"),
        categories=entries.value("covariate_categories", list, "m"),
        centre=entries.array("term_means", "k"),
        whitening=entries.array("term_whitening", "kk"),
    )
    model.covariate_names_ = np.array(entries.value("term_names", list, "k"), dtype=object)
    if len(model._design.terms) != entries.sizes["k"]:
        raise ValueError("covariate_categories does not match the coefficients")
