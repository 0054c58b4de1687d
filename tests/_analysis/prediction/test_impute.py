"""Means of missing entries."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats
from simulation import FAMILIES, label, simulate, with_gaps

from expfa import EFM
from expfa import families as f


@pytest.fixture(scope="module")
def counts():
    X = with_gaps(simulate(f.Poisson(), 120).X)
    model = EFM(2, family="poisson", n_init=1).fit(X)
    return model, X, model.impute(X)


@pytest.mark.parametrize("rotation", [None, "promax"])
def test_gaussian_is_the_conditional_mean(rotation):
    X = with_gaps(simulate(f.Gaussian()).X)
    model = EFM(2, rotation=rotation, n_init=1).fit(X)
    V = model.components_.T
    covariance = V @ model.factor_correlation_ @ V.T + np.diag(model.dispersion_)
    for row, filled in zip(X[:20], model.impute(X), strict=False):
        seen = ~np.isnan(row)
        pull = np.linalg.solve(covariance[np.ix_(seen, seen)], (row - model.intercept_)[seen])
        np.testing.assert_allclose(filled, model.intercept_ + covariance[:, seen] @ pull, atol=1e-8)


def test_counts_are_averaged_over_the_exact_posterior():
    rng = np.random.default_rng(0)
    offset, age = rng.normal(0, 0.3, (200, 5)), rng.normal(size=(200, 1))
    X = with_gaps(simulate(f.Poisson(), 200, 5, 1, scale=0.9, offset=offset + 0.3 * age).X)
    X[0] = np.nan
    model = EFM(1, family="poisson", n_init=1).fit(X, offset=offset, covariates=age)
    z = np.linspace(-9, 9, 601)[:, None, None]
    mu = np.exp(offset + model.intercept_ + age @ model.coef_.T + z * model.components_)
    log_density = np.nansum(stats.poisson.logpmf(X, mu), axis=2, keepdims=True) - z**2 / 2
    expected = np.where(np.isnan(X), np.sum(special.softmax(log_density, axis=0) * mu, axis=0), X)
    np.testing.assert_allclose(model.impute(X, offset=offset, covariates=age), expected, rtol=1e-5)


def test_an_ordinal_entry_gets_its_expected_level():
    X = simulate(f.Ordinal((1, 2, 3, 4)), p=5, rank=1, scale=1.5).X ** 2
    model = EFM(1, family="ordinal", n_init=1).fit(X)
    levels, rows = np.array([1, 4, 9, 16]), np.tile(X[0], (4, 1))
    rows[:, 2] = levels
    expected = special.softmax(model.score_samples(rows)) @ levels
    rows[:, 2] = np.nan
    np.testing.assert_allclose(model.impute(rows)[:, 2], expected, rtol=1e-6)


@pytest.mark.parametrize("rank", [2, 6])
def test_every_family_in_one_table_beats_its_column_mean(rank):
    full = simulate(FAMILIES, 300, len(FAMILIES), scale=0.6).X
    X = with_gaps(full)
    filled = EFM(rank, family=FAMILIES, solver="variational", tol=1e-4).fit(X).impute(X)
    np.testing.assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    errors = [
        np.abs(guess - full).mean(0, where=np.isnan(X)) for guess in (filled, np.nanmean(X, 0))
    ]
    worse = [label(one) for one, a, b in zip(FAMILIES, *errors, strict=True) if a > 1.15 * b]
    assert worse == []
    assert np.mean(errors[0] / errors[1]) < 0.9


def test_rank_zero_gives_column_means_times_size_factors():
    X = with_gaps(simulate(f.Poisson()).X)
    means = np.nanmean(X, axis=0)
    filled = EFM(0, family="poisson").fit(X).impute(X)
    np.testing.assert_allclose(filled, np.where(np.isnan(X), means, X), rtol=1e-6)
    row = np.r_[np.nan, np.arange(11.0)]
    once, twice = EFM(0, family="poisson", size_factors="total").fit(X).impute([row, 2 * row])
    np.testing.assert_allclose(twice, 2 * once)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_stays_sparse(counts, kind):
    model, X, expected = counts
    given_matrix = kind(X)
    filled = model.impute(given_matrix)
    assert type(filled) is kind
    assert filled.nnz == given_matrix.nnz
    np.testing.assert_allclose(filled.toarray(), expected)
    np.testing.assert_array_equal(given_matrix.toarray(), X)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_weight_zero_is_missing(counts, kind):
    model, X, expected = counts
    filled = model.impute(kind(np.nan_to_num(X).astype(int)), weights=~np.isnan(X))
    np.testing.assert_allclose(sparse.csr_array(filled).toarray(), expected)


def test_other_tables_come_back_as_they_came(counts, tmp_path):
    model, X, expected = counts
    lazy = model.impute(da.from_array(X, chunks=(50, -1)))
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(scheduler="synchronous"), expected)
    np.save(tmp_path / "x.npy", X)
    np.testing.assert_allclose(model.impute(np.load(tmp_path / "x.npy", mmap_mode="r")), expected)
    assert model.impute(X.astype(np.float32)).dtype == np.float32

    frame = pd.DataFrame(X, index=np.arange(120)[::-1]).add_prefix("x")
    named = EFM(2, family="poisson", n_init=1).fit(frame)
    pd.testing.assert_frame_equal(named.impute(frame), pd.DataFrame(expected, *frame.axes))
    filled = named.impute(pl.DataFrame(X, list(frame), orient="row"))
    assert filled.columns == list(frame)
    np.testing.assert_allclose(filled.to_numpy(), expected)


@given(st.integers(0, 119), st.integers(1, 20))
def test_a_row_does_not_depend_on_its_batch(counts, start, length):
    model, X, expected = counts
    rows = slice(start, start + length)
    np.testing.assert_allclose(model.impute(X[rows]), expected[rows], rtol=1e-7)
    np.testing.assert_array_equal(model.impute(expected[rows]), expected[rows])
