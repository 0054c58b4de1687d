"""Tools for AnnData, by scanpy's conventions. The ``anndata`` extra installs what they need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ._checks import is_auto
from ._data import intake
from ._efm import EFM
from ._extras import require
from ._typing import Floats, Indices

if TYPE_CHECKING:
    from anndata import AnnData

__all__ = ["efm"]


def efm(
    adata: AnnData,
    n_components: int = 20,
    *,
    family: Any = "poisson",
    size_factors: str | None = "total",
    layer: str | None = None,
    mask_var: Any = "auto",
    weights: Any = None,
    offset: Any = None,
    covariates: str | Sequence[str] | None = None,
    key_added: str | None = None,
    copy: bool = False,
    **options: Any,
) -> AnnData | None:
    """Embed cells by a factor model of their raw counts, in place of normalising and PCA.

    It sets ``obsm["X_efm"]`` (the scores), ``varm["efm"]`` (the loadings, 0 for genes left out),
    ``var["efm_intercept"]``, ``var["efm_dispersion"]`` and, with covariates, ``varm["efm_coef"]``
    (NaN for genes left out), and ``uns["efm"]`` (the options, singular values and convergence).

    Parameters
    ----------
    adata : AnnData
        A backed file is read in blocks of rows.
    n_components, family
        As in `EFM`.
    size_factors : {"total", None}
        "total" offsets each cell by its total over the genes that are fitted.
    layer : str, optional
        The layer that holds the counts; by default ``X``.
    mask_var : str, boolean array or None
        The genes to fit, or the column of ``var`` that marks them. None takes all. "auto" takes
        ``var["highly_variable"]`` if it is there.
    weights, offset : str or array, optional
        The name of a column of ``obs`` or of a layer, or an array as in `EFM.fit`.
    covariates : str or list of str, optional
        Columns of ``obs``, such as the batch, whose effects are kept out of the factors.
    key_added : str, optional
        Replaces both "X_efm" and "efm" in the keys.
    copy : bool
        Whether to return a copy and leave ``adata`` as it is.
    **options
        Passed to `EFM`.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for.

    Examples
    --------
    >>> import anndata, expfa, numpy as np
    >>> adata = anndata.AnnData(np.random.default_rng(0).poisson(3, (100, 40)))
    >>> expfa.tl.efm(adata, 2)
    >>> adata.obsm["X_efm"].shape
    (100, 2)
    """
    if not isinstance(adata, require("anndata", "anndata").AnnData):
        raise TypeError(f"adata must be an AnnData, not {type(adata).__name__}. EFM fits arrays.")
    if adata.isbacked and (copy or adata.is_view):
        raise ValueError(
            "A backed AnnData cannot be copied, and a view of one cannot take results. Pass the "
            "whole object with copy=False and mask_var, or call adata.to_memory() first."
        )
    if is_auto(mask_var):
        mask_var = "highly_variable" if "highly_variable" in adata.var else None
    genes = _genes(adata, mask_var)
    counts = adata.X if layer is None else _look_up(adata.layers, layer, "layer", "layers")
    if counts is None:
        raise ValueError(f"adata.X is None. Name one of the layers {list(adata.layers)}.")
    source = intake.Source(_columns(counts, genes), list(adata.var_names[genes]), {})
    names = _covariate_names(adata, covariates)
    data = {
        "weights": _companion(adata, weights, "weights", genes),
        "offset": _companion(adata, offset, "offset", genes),
        "covariates": adata.obs[names] if names else None,
    }
    model = EFM(n_components, family=family, size_factors=size_factors, **options)
    scores = np.asarray(model.set_output(transform="default").fit_transform(source, **data))

    result = adata.copy() if copy else adata
    result.obsm[key_added or "X_efm"] = scores
    given = {"layer": layer, "mask_var": mask_var, "covariates": names or None}
    given |= {k: v for k, v in (("weights", weights), ("offset", offset)) if isinstance(v, str)}
    _annotate(result, key_added or "efm", model, genes, given)
    return result if copy else None


def _look_up(place: Any, name: Any, argument: str, where: str) -> Any:
    if not isinstance(name, str) or name not in place:
        shown = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise ValueError(f"{argument} must name one of adata.{where} {list(place)}, not {shown}.")
    return place[name]


def _genes(adata: AnnData, mask_var: Any) -> Indices:
    if mask_var is None:
        return np.arange(adata.n_vars)
    named = isinstance(mask_var, str)
    mask = np.asarray(_look_up(adata.var, mask_var, "mask_var", "var") if named else mask_var)
    if mask.dtype != bool or mask.shape != (adata.n_vars,):
        raise ValueError(
            f"mask_var must be boolean, of shape ({adata.n_vars},), not {mask.dtype} of shape "
            f"{mask.shape}."
        )
    if not mask.any():
        raise ValueError("mask_var selects no gene.")
    return np.flatnonzero(mask)


def _covariate_names(adata: AnnData, covariates: Any) -> list[str]:
    if covariates is None:
        return []
    names = [covariates] if np.ndim(covariates) != 1 else list(covariates)
    for name in names:
        _look_up(adata.obs, name, "covariates", "obs")
    return names


def _companion(adata: AnnData, given: Any, argument: str, genes: Indices) -> Any:
    if isinstance(given, str):
        in_layers = given in adata.layers and given not in adata.obs
        given = adata.layers[given] if in_layers else _look_up(adata.obs, given, argument, "obs")
    array = intake.companion(given, argument, adata.shape)
    return array if array is None or array.shape[1] == 1 else _columns(array, genes)


def _columns(array: Any, genes: Indices) -> Any:
    if intake.is_stored_by_column(array):
        return intake.load_columns(array, genes)
    if len(genes) == array.shape[1]:
        return array
    if intake.is_stored(array):
        return _StoredColumns(array, genes)
    return (array.tocsr() if sparse.issparse(array) else array)[:, genes]


class _StoredColumns:
    """Some columns of an array on disk. Whole rows are read, a few at a time, and cut down."""

    def __init__(self, array: Any, columns: Indices) -> None:
        self._array, self._columns = array, columns
        self.shape, self.dtype = (array.shape[0], len(columns)), array.dtype
        self.chunks = getattr(array, "chunks", None)

    def __getitem__(self, rows: slice) -> Any:
        start, stop, _ = rows.indices(self.shape[0])
        step = intake.block_length(self._array)
        parts = [
            self._array[first : min(first + step, stop)][:, self._columns]
            for first in range(start, stop, step)
        ]
        return sparse.vstack(parts, "csr") if sparse.issparse(parts[0]) else np.vstack(parts)


def _annotate(adata: AnnData, key: str, model: EFM, genes: Indices, given: dict[str, Any]) -> None:
    def for_all_genes(values: Floats, fill: float) -> Floats:
        result = np.full((adata.n_vars, *values.shape[1:]), fill)
        result[genes] = values
        return result

    adata.varm[key] = for_all_genes(model.components_.T, 0.0)
    adata.var[f"{key}_intercept"] = for_all_genes(model.intercept_, np.nan)
    adata.var[f"{key}_dispersion"] = for_all_genes(model.dispersion_, np.nan)
    # An h5ad file holds text, arrays and numbers of up to 64 bits, but not None or other objects.
    options = {
        name: value if np.isscalar(value) and np.asarray(value).dtype != object else repr(value)
        for name, value in model.get_params().items()
        if value is not None
    }
    if not isinstance(given["mask_var"], str | None):
        given["mask_var"] = np.asarray(given["mask_var"])
    adata.uns[key] = {
        "params": options | {name: value for name, value in given.items() if value is not None},
        "singular_values": model.singular_values_,
        "factor_correlation": model.factor_correlation_,
        "objective_path": model.objective_path_,
        "converged": model.converged_,
    }
    adata.varm.pop(f"{key}_coef", None)
    if model.coef_.size:
        adata.varm[f"{key}_coef"] = for_all_genes(model.coef_, np.nan)
        adata.uns[key]["covariate_names"] = model.covariate_names_
