"""`EFM` on an AnnData."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._estimators.efm import EFM
from ._selection import Selection, companion, select

if TYPE_CHECKING:
    from anndata import AnnData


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
    """Fit a factor model of the raw counts. For neighbours, clusters and UMAP, use `tl.pca`.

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
    chosen = select(adata, "EFM", layer, mask_var, covariates, copy)
    data = {
        "weights": companion(adata, weights, "weights", chosen.genes),
        "offset": companion(adata, offset, "offset", chosen.genes),
        "covariates": chosen.covariates,
    }
    model = EFM(n_components, family=family, size_factors=size_factors, **options)
    scores = np.asarray(model.set_output(transform="default").fit_transform(chosen.counts, **data))

    result = adata.copy() if copy else adata
    result.obsm[key_added or "X_efm"] = scores
    named = {k: v for k, v in (("weights", weights), ("offset", offset)) if isinstance(v, str)}
    _annotate(result, key_added or "efm", model, chosen, named)
    return result if copy else None


def _annotate(
    adata: AnnData, key: str, model: EFM, chosen: Selection, named: dict[str, str]
) -> None:
    adata.varm[key] = chosen.for_all_genes(model.components_.T, 0.0)
    adata.var[f"{key}_intercept"] = chosen.for_all_genes(model.intercept_, np.nan)
    adata.var[f"{key}_dispersion"] = chosen.for_all_genes(model.dispersion_, np.nan)
    adata.uns[key] = {
        "params": chosen.params(model, **named),
        "singular_values": model.singular_values_,
        "factor_correlation": model.factor_correlation_,
        "objective_path": model.objective_path_,
        "converged": model.converged_,
    }
    adata.varm.pop(f"{key}_coef", None)
    if model.coef_.size:
        adata.varm[f"{key}_coef"] = chosen.for_all_genes(model.coef_, np.nan)
        adata.uns[key]["covariate_names"] = model.covariate_names_
