"""`CountPCA` on an AnnData."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._estimators.count_pca import CountPCA
from ._selection import select

if TYPE_CHECKING:
    from anndata import AnnData


def pca(
    adata: AnnData,
    n_comps: int = 50,
    *,
    layer: str | None = None,
    mask_var: Any = "auto",
    covariates: str | Sequence[str] | None = None,
    key_added: str | None = None,
    copy: bool = False,
    **options: Any,
) -> AnnData | None:
    """PCA of raw counts, in place of normalising, logarithms, choosing genes, scaling and PCA.

    It fits `CountPCA`, and sets what ``scanpy.pp.pca`` sets: ``obsm["X_pca"]``, ``varm["PCs"]``,
    and ``uns["pca"]`` with ``variance``, ``variance_ratio`` and ``params``. X is left as it is.

    Parameters
    ----------
    adata : AnnData
        A backed file is read in blocks of rows.
    n_comps : int
    layer : str, optional
        The layer that holds the counts; by default ``X``.
    mask_var : str, boolean array or None
        The genes to fit, or the column of ``var`` that marks them. None takes all. "auto" takes
        ``var["highly_variable"]`` if it is there.
    covariates : str or list of str, optional
        Columns of ``obs``, such as the batch, whose effects are kept out of the embedding.
    key_added : str, optional
        Replaces "X_pca", "PCs" and "pca" in the keys.
    copy : bool
        Whether to return a copy and leave ``adata`` as it is.
    **options
        Passed to `CountPCA`.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for.

    Examples
    --------
    >>> import anndata, expfa, numpy as np
    >>> adata = anndata.AnnData(np.random.default_rng(0).poisson(3, (100, 40)))
    >>> expfa.tl.pca(adata, 5)
    >>> adata.obsm["X_pca"].shape
    (100, 5)
    """
    chosen = select(adata, "CountPCA", layer, mask_var, covariates, copy)
    model = CountPCA(n_comps, **options).set_output(transform="default")
    embedding = model.fit_transform(chosen.counts, covariates=chosen.covariates)

    result = adata.copy() if copy else adata
    result.obsm[key_added or "X_pca"] = np.asarray(embedding, model.dtype or np.float32)
    result.varm[key_added or "PCs"] = chosen.for_all_genes(model.components_.T, 0.0)
    marked = isinstance(chosen.mask_var, str) and chosen.mask_var == "highly_variable"
    result.uns[key_added or "pca"] = {
        "params": chosen.params(model, zero_center=True, use_highly_variable=marked),
        "variance": model.explained_variance_,
        "variance_ratio": model.explained_variance_ratio_,
    }
    return result if copy else None
