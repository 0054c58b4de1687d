"""The tools for AnnData."""

from contextlib import nullcontext

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from expfa import EFM, families, solvers, tl
from expfa._data import intake

N, P = 240, 40
MARKED = np.arange(P) % 4 > 0


@pytest.fixture
def adata():
    """Three cell types in two batches, at depths that vary fivefold."""
    rng = np.random.default_rng(0)
    kind, batch = np.arange(N) % 3, np.arange(N) // (N // 2)
    depth = rng.uniform(-0.8, 0.8, N)
    eta = rng.normal(1, 0.8, (3, P))[kind] + rng.normal(0, 1, (2, P))[batch] + depth[:, None]
    obs = {"kind": kind, "batch": pd.Categorical.from_codes(batch, ["a", "b"]), "depth": depth}
    return anndata.AnnData(
        sparse.csr_matrix(rng.poisson(np.exp(eta))),
        pd.DataFrame(obs, index=[f"cell{i}" for i in range(N)]),
        pd.DataFrame({"marked": MARKED}, index=[f"gene{j}" for j in range(P)]),
    )


def direct(X, size_factors="total", **data):
    model = EFM(2, family="poisson", size_factors=size_factors)
    return model, model.fit_transform(X, **data)


def test_the_default_is_poisson_with_size_factors(adata):
    counts = adata.X.copy()
    model, scores = direct(counts)
    with sklearn.config_context(transform_output="polars"):
        assert tl.efm(adata, 2) is None
    assert_array_equal(adata.obsm["X_efm"], scores, strict=True)
    assert_array_equal(adata.varm["efm"], model.components_.T)
    assert_array_equal(adata.var["efm_intercept"], model.intercept_)
    assert_array_equal(adata.uns["efm"]["singular_values"], model.singular_values_)
    assert adata.uns["efm"]["converged"]
    assert (counts != adata.X).nnz == 0


def test_copy_layer_and_key_added(adata):
    scores = direct(adata.X)[1]
    adata.layers["counts"], adata.X = adata.X, adata.X.log1p()
    result = tl.efm(adata, 2, layer="counts", key_added="mine", copy=True)
    assert_array_equal(result.obsm["mine"], scores)
    assert [list(part) for part in (result.obsm, result.varm, result.uns)] == [["mine"]] * 3
    assert result.uns["mine"]["params"]["layer"] == "counts"
    assert [*adata.obsm, *adata.varm, *adata.uns, *adata.var] == ["marked"]


@pytest.mark.parametrize("mask_var", ["auto", "marked", MARKED, MARKED.tolist()])
def test_a_mask_fits_those_genes_alone(adata, mask_var):
    adata.var["highly_variable"] = MARKED if str(mask_var) == "auto" else ~MARKED
    model, scores = direct(adata.X[:, MARKED])
    tl.efm(adata, 2, mask_var=mask_var)
    assert_array_equal(adata.obsm["X_efm"], scores)
    assert_array_equal(adata.varm["efm"][MARKED], model.components_.T)
    assert not adata.varm["efm"][~MARKED].any()
    assert_array_equal(adata.var["efm_intercept"].isna(), ~MARKED)


def test_no_mask_overrides_highly_variable(adata):
    adata.var["highly_variable"] = MARKED
    tl.efm(adata, 2, mask_var=None)
    assert adata.varm["efm"].all()


def test_covariates_weights_and_offset_by_name(adata):
    adata.layers["seen"] = np.random.default_rng(1).random((N, P)) < 0.9
    model, scores = direct(
        adata.X[:, MARKED],
        None,
        weights=adata.layers["seen"][:, MARKED],
        offset=adata.obs["depth"],
        covariates=adata.obs[["batch"]],
    )
    named = {"weights": "seen", "offset": "depth", "covariates": "batch", "mask_var": "marked"}
    tl.efm(adata, 2, size_factors=None, **named)
    assert_array_equal(adata.obsm["X_efm"], scores)
    assert_array_equal(adata.varm["efm_coef"][MARKED], model.coef_)
    assert list(adata.uns["efm"]["covariate_names"]) == ["batch[b]"]
    tl.efm(adata, 2)
    assert "efm_coef" not in adata.varm


def test_neighbours_share_the_cell_type_and_not_the_batch(adata):
    import scanpy as sc

    def shared(**options):
        result = tl.efm(adata, copy=True, **options)
        sc.pp.neighbors(result, 10, use_rep="X_efm", method="gauss")
        cell, neighbour = result.obsp["distances"].nonzero()
        labels = adata.obs[["kind", "batch"]].to_numpy()
        return np.mean(labels[cell] == labels[neighbour], axis=0)

    assert min(shared(n_components=3)) > 0.99
    # The true depths, since a cell's total also carries a trace of its type and batch together.
    kind, batch = shared(n_components=2, covariates=["batch"], size_factors=None, offset="depth")
    assert kind > 0.99
    assert batch < 0.6


def test_results_survive_write_h5ad(adata, tmp_path):
    family, solver = families.NegativeBinomial(dispersion="shared"), solvers.Variational()
    options = {"family": family, "solver": solver, "dtype": np.float32, "rotation": "promax"}
    tl.efm(adata, 2, mask_var=MARKED, covariates=["batch", "depth"], **options)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")
    for part in ("obsm", "varm", "uns"):
        np.testing.assert_equal(dict(getattr(read, part)), dict(getattr(adata, part)))
    pd.testing.assert_frame_equal(read.var, adata.var)
    assert read.uns["efm"]["params"]["family"] == repr(family)


@pytest.mark.parametrize("mask_var", [None, "marked"])
@pytest.mark.parametrize("storage", ["csr", "csc", "dense", "dask"])
def test_stored_counts_give_the_same_scores(adata, tmp_path, monkeypatch, storage, mask_var):
    options = {"mask_var": mask_var, "covariates": "batch", "n_init": 1, "solver": "variational"}
    wanted = tl.efm(adata, 2, **options, copy=True).obsm["X_efm"]
    monkeypatch.setattr(intake, "BLOCK_ENTRIES", 2500 if storage == "dense" else 600)
    if storage == "dask":
        adata.X = da.from_array(adata.X.toarray(), (120, P))
    else:
        adata.X = adata.X.toarray() if storage == "dense" else adata.X.asformat(storage)
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    if storage == "csc":
        with pytest.warns(UserWarning, match="loaded into memory"):
            tl.efm(adata, 2, **options)
    else:
        tl.efm(adata, 2, **options)
    assert isinstance(adata.obsm["X_efm"], np.ndarray)
    assert_allclose(adata.obsm["X_efm"], wanted, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("mask_var", [None, np.arange(P) < 5], ids=["all", "masked"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_backed_matrix_is_read_in_blocks(adata, tmp_path, monkeypatch, form, mask_var):
    anndata.AnnData(form(adata.X.toarray())).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    kind, rows_read = type(backed.X), []
    read = kind.__getitem__

    def counted(self, index):
        rows_read.append((part := read(self, index)).shape[0])
        return part

    monkeypatch.setattr(kind, "__getitem__", counted)
    monkeypatch.setattr(kind, "__array__" if form is np.asarray else "to_memory", None)
    monkeypatch.setattr(intake, "BLOCK_ENTRIES", 600)
    tl.efm(backed, 1, mask_var=mask_var, max_iter=1, n_init=1, solver="variational")
    assert max(rows_read) <= N / 2
    for unusable, options in ((backed, {"copy": True}), (backed[:10], {})):
        with pytest.raises(ValueError, match="to_memory"):
            tl.efm(unusable, 1, **options)


@pytest.mark.skipif(not hasattr(anndata.experimental, "read_lazy"), reason="new in anndata 0.12")
@pytest.mark.filterwarnings("ignore:.*zarr")
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_lazy_anndata_gives_the_same_scores(adata, tmp_path, monkeypatch, layout):
    adata.X = adata.X.asformat(layout)
    adata.write_zarr(tmp_path / "cells.zarr")
    lazy, reads = anndata.experimental.read_lazy(tmp_path / "cells.zarr"), []
    lazy.X = lazy.X.map_blocks(lambda part: reads.append(1) or part, meta=lazy.X._meta)
    options = {"mask_var": "marked", "covariates": ["batch"], "offset": "depth"}
    options |= {"n_init": 1, "solver": "variational", "tol": 1e-4}
    with pytest.warns(match="loaded into memory") if layout == "csc" else nullcontext():
        tl.efm(lazy, 2, **options)
    tl.efm(adata, 2, **options)
    assert_allclose(lazy.obsm["X_efm"], adata.obsm["X_efm"], atol=1e-5)
    assert list(lazy.uns["efm"]["covariate_names"]) == ["batch[b]"]
    assert len(reads) == 1 or layout == "csr"


def test_a_seed_of_128_bits_is_written(adata, tmp_path):
    tl.efm(adata, 1, random_state=2**127 + 1, solver="variational", tol=1e-3)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    params = anndata.read_h5ad(tmp_path / "cells.h5ad").uns["efm"]["params"]
    assert int(params["random_state"]) == 2**127 + 1


def test_a_view_takes_the_results_and_its_parent_does_not(adata):
    view = adata[adata.obs["batch"] == "a"]
    with pytest.warns(anndata.ImplicitModificationWarning):
        tl.efm(view, 2)
    assert_array_equal(view.obsm["X_efm"], direct(adata.X[: N // 2])[1])
    assert not adata.obsm


def test_messages_name_the_gene(adata):
    adata.X = adata.X.toarray()
    adata.X[:, 5] = 0
    with pytest.warns(UserWarning, match="'gene5'"):
        tl.efm(adata, 2, mask_var="marked")
    adata.X[3, 7] = -1
    with pytest.raises(ValueError, match="row 3, column 'gene7'"):
        tl.efm(adata, 2, mask_var="marked")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "raw"}, r"adata.layers .*'raw'"),
        ({"covariates": ["batch", "donor"]}, r"adata.obs .*'donor'"),
        ({"covariates": np.ones((N, 2))}, r"adata.obs .*ndarray"),
        ({"offset": "size"}, r"offset must name .*'size'"),
        ({"weights": np.ones(7)}, "weights must have shape"),
        ({"mask_var": "hvg"}, r"adata.var .*'hvg'"),
        ({"mask_var": np.arange(P)}, "must be boolean"),
        ({"mask_var": MARKED[1:]}, "shape"),
        ({"mask_var": MARKED & False}, "no gene"),
    ],
)
def test_bad_arguments_change_nothing(adata, options, message):
    with pytest.raises(ValueError, match=message):
        tl.efm(adata, 2, **options)
    assert [*adata.obsm, *adata.varm, *adata.uns] == []


def test_other_input_is_refused(adata):
    with pytest.raises(TypeError, match="AnnData"):
        tl.efm(adata.X)
    with pytest.raises(ValueError, match="X is None"):
        tl.efm(anndata.AnnData(obs=adata.obs, var=adata.var))
