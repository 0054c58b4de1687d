"""The covariance that a model implies, against samples from it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sample_moments import assert_matches_sample
from scipy import special, stats
from simulation import FAMILIES, MEANS, label, simulate

from expfa import EFM
from expfa import families as f

MIXED = [
    f.Gaussian(),
    f.Poisson(),
    f.NegativeBinomial(),
    f.Binomial(6, link="cloglog"),
    f.Gamma(link="softplus"),
    f.Ordinal((1, 2, 3, 4)),
]


def fitted(family, rank=2, p=6, **options):
    X = simulate(family, 300, p, scale=0.3).X
    return EFM(rank, family=family, solver="variational", n_init=1, tol=1e-4, **options).fit(X)


def with_parameters(family, loadings, intercepts):
    p, rank = loadings.shape
    model = fitted(family, rank, p)
    model.components_, model.intercept_ = loadings.T, np.broadcast_to(intercepts, p)
    return model


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_covariance_is_that_of_a_large_sample(family):
    model, weights = fitted(family), np.array([[1, 2, 3, 1, 2, 3]])
    rows = model.sample(60_000, weights=weights, random_state=0)
    assert_matches_sample(model.get_covariance(weights=weights[0]), rows)


@pytest.mark.parametrize("rank", [0, 2])
def test_mixed_columns_with_covariates_offsets_and_an_oblique_rotation(rank):
    rng = np.random.default_rng(0)
    design = pd.DataFrame({"age": rng.normal(size=300), "site": rng.choice(["a", "b"], 300)})
    X = simulate(MIXED, scale=0.3, p=6, offset=0.4 * design[["age"]].to_numpy()).X
    model = EFM(rank, family=MIXED, rotation="promax", solver="variational", n_init=1)
    model.fit(X, covariates=design, offset=np.zeros(300))
    n, row = 40_000, pd.DataFrame({"age": [1.5], "site": ["b"]})
    rows = model.sample(n, covariates=row.loc[[0] * n], offset=np.full(n, 0.3), random_state=0)
    covariance = model.get_covariance(covariates=row, offset=0.3)
    assert_matches_sample(covariance, rows)
    np.testing.assert_array_equal(
        model.get_covariance(covariates=[1.5, "b"], offset=0.3), covariance
    )
    with pytest.raises(ValueError, match="covariates"):
        model.get_covariance(offset=0.3)
    with pytest.raises(ValueError, match="offset"):
        model.sample(1, covariates=row)


def test_gaussian_is_loadings_squared_plus_noise():
    model = fitted(f.Gaussian())
    expected = model.components_.T @ model.components_ + np.diag(model.dispersion_ / 4)
    np.testing.assert_allclose(model.get_covariance(weights=4), expected, rtol=1e-12)


@pytest.mark.parametrize("scale", [0.1, 1.5])
def test_negative_binomial_has_log_normal_moments_at_high_rank(scale):
    V = np.random.default_rng(0).normal(0, scale, (20, 12))
    model = with_parameters(f.NegativeBinomial(dispersion=0.5), V, -1.0)
    mu = stats.lognorm(np.linalg.norm(V, axis=1), scale=np.exp(-1))
    expected = np.exp(-2 + np.sum((V[:, None] + V) ** 2, axis=2) / 2) - np.outer(
        mu.mean(), mu.mean()
    )
    expected += np.diag(mu.mean() + 0.5 * (mu.var() + mu.mean() ** 2))
    np.testing.assert_allclose(model.get_covariance(), expected, rtol=1e-8)


@pytest.mark.parametrize("scale", [0.5, 3, 20])
def test_probit_has_the_orthant_probabilities(scale):
    V = np.random.default_rng(0).normal(0, scale, (200, 4))
    V[1] = V[0]
    unit = V / np.sqrt(1 + np.sum(V**2, axis=1, keepdims=True))
    expected = np.arcsin(unit @ unit.T) / (2 * np.pi)
    np.fill_diagonal(expected, 0.25)
    model = with_parameters(f.Binomial(link="probit"), V, 0.0)
    np.testing.assert_allclose(model.get_covariance(), expected, atol=1e-7 if scale < 10 else 1e-3)


def test_pairs_of_different_links_match_a_grid():
    V = np.random.default_rng(1).normal(0, 0.9, (5, 2))
    nodes, weights = special.roots_hermitenorm(150)
    eta = 0.2 + np.array(list(product(nodes, nodes))) @ V.T
    mu = np.column_stack([MEANS[one.link](e) for one, e in zip(MIXED[:5], eta.T, strict=True)])
    mu[:, 3] *= 6
    expected = np.cov(mu.T, aweights=np.outer(weights, weights).ravel(), bias=True)
    covariance = with_parameters(MIXED[:5], V, 0.2).get_covariance()
    np.testing.assert_allclose(np.triu(covariance, 1), np.triu(expected, 1), rtol=1e-6)


@pytest.fixture(scope="module")
def mixed():
    return fitted(MIXED, 3)


@given(st.integers(0, 1000), st.floats(0, 2))
def test_covariance_is_positive_definite_and_ignores_turns(mixed, seed, scale):
    V = np.random.default_rng(seed).normal(0, scale, (3, 6))
    mixed.components_ = V
    covariance = mixed.get_covariance()
    mixed.components_ = stats.ortho_group.rvs(3, random_state=seed) @ V
    scales = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.testing.assert_allclose(mixed.get_covariance() / scales, covariance / scales, atol=1e-6)
    np.testing.assert_allclose(covariance, covariance.T, rtol=1e-12)
    assert np.linalg.eigvalsh(covariance / scales)[0] > 0


def test_a_rotation_changes_nothing():
    plain, oblique = fitted(MIXED), fitted(MIXED, rotation="oblimin")
    np.testing.assert_allclose(oblique.get_covariance(), plain.get_covariance(), rtol=1e-6)


def test_sampled_counts_are_poisson_log_normal():
    model = with_parameters(f.Poisson(), np.full((3, 1), 0.7), 0.5)
    counts = model.sample(50_000, random_state=0)[:, 0]
    nodes, weights = special.roots_hermitenorm(60)
    chances = stats.poisson.pmf(np.arange(8)[:, None], np.exp(0.5 + 0.7 * nodes)) @ weights
    chances /= weights.sum()
    seen = np.bincount(np.minimum(counts, 8).astype(int))
    assert stats.chisquare(seen, len(counts) * np.r_[chances, 1 - chances.sum()]).pvalue > 1e-3


def test_samples_repeat_under_a_seed_and_are_missing_at_weight_zero(mixed):
    weights = np.array([[1, 0, 1, 1, 1, 0]])
    rows = mixed.sample(4, weights=weights, random_state=1)
    np.testing.assert_array_equal(rows, mixed.sample(4, weights=weights, random_state=1))
    np.testing.assert_array_equal(np.isnan(rows), np.tile(weights == 0, (4, 1)))
    assert not np.array_equal(mixed.sample(4), mixed.sample(4))


def test_bad_requests_are_refused(mixed):
    with pytest.raises(ValueError, match="n_samples"):
        mixed.sample(0)
    with pytest.raises(MemoryError, match="GiB"):
        mixed.sample(10**10)
    with pytest.raises(ValueError, match="positive"):
        mixed.get_covariance(weights=0)
    wide = EFM(0, family="poisson").fit(np.tile([[1], [2]], 200_000))
    with pytest.raises(MemoryError, match="200,000 x 200,000"):
        wide.get_covariance()
