"""Deviance matrix factorisation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from simulation import FAMILIES, label, simulate
from sklearn.decomposition import PCA

from expfa import DMF
from expfa import families as f


@pytest.mark.numerical
@pytest.mark.parametrize(("n", "p", "rank"), [(300, 12, 1), (300, 12, 4), (20, 60, 3), (9, 7, 6)])
def test_gaussian_fit_is_the_truncated_svd(n, p, rank):
    X = simulate(f.Gaussian(), n, p, 3).X
    model = DMF(rank)
    scores = model.fit_transform(X)
    left, values, right = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    truncated = X.mean(axis=0) + (left * values)[:, :rank] @ right[:rank]
    assert_allclose(model.inverse_transform(scores), truncated, atol=1e-4)
    assert_allclose(model.singular_values_, values[:rank] / np.sqrt(n), rtol=1e-6)


def test_new_gaussian_rows_are_projected_as_by_pca():
    X = simulate(f.Gaussian()).X
    model, pca = DMF().fit(X[:200]), PCA(2).fit(X[:200])
    ours, theirs = (fit.inverse_transform(fit.transform(X[200:])) for fit in (model, pca))
    assert_allclose(ours, theirs, atol=1e-5)


def test_missing_entries_of_a_low_rank_matrix_are_completed():
    _, loadings, intercepts, scores = simulate(f.Gaussian(), 80, 30)
    full = scores @ loadings.T + intercepts
    X = np.where(np.random.default_rng(1).random(full.shape) < 0.3, np.nan, full)
    model = DMF()
    assert_allclose(model.inverse_transform(model.fit_transform(X)), full, atol=1e-4)


@pytest.mark.parametrize("penalty", [0.0, 1.0, 5.0])
def test_poisson_fit_is_what_a_general_optimiser_finds(penalty):
    X, loadings, intercepts, scores = simulate(f.Poisson(), 40, 10, offset=2.0)

    def unpack(vector):
        Z, V = vector[:80].reshape(40, 2), vector[80:100].reshape(10, 2)
        return Z, V, Z @ V.T + vector[100:]

    def loss(vector):
        Z, V, eta = unpack(vector)
        residual = np.exp(eta) - X
        gradient = residual @ V + penalty * Z, residual.T @ Z + penalty * V, residual.sum(axis=0)
        value = np.sum(np.exp(eta) - X * eta + special.gammaln(X + 1))
        return value + penalty * np.sum(vector[:100] ** 2) / 2, np.concatenate(gradient, axis=None)

    start = np.concatenate([scores, loadings, intercepts + 2], axis=None)
    best = optimize.minimize(loss, start, jac=True)
    model = DMF(family="poisson", penalty=penalty, tol=1e-12)
    means = model.inverse_transform(model.fit_transform(X))
    assert_allclose(np.log(means), unpack(best.x)[2], atol=1e-3)
    assert model.objective_path_[-1] == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_output_is_identified_and_finds_the_factors(family):
    X, _, _, truth = simulate(family, 200, 60, scale=0.7)
    model = DMF(family=family)
    scores = model.fit_transform(X)
    assert model.converged_
    assert_allclose(scores.mean(axis=0), 0, atol=1e-4)
    assert_allclose(np.cov(scores.T, bias=True), np.eye(2), atol=1e-4)
    gram = model.components_ @ model.components_.T
    assert_allclose(gram, np.diag(np.sort(model.singular_values_)[::-1] ** 2), atol=1e-8)
    assert np.all(model.components_.max(axis=1) > -model.components_.min(axis=1))
    unexplained = np.linalg.lstsq(scores, truth - truth.mean(axis=0), rcond=None)[1] / len(truth)
    assert np.all(unexplained < 0.3)


def test_scores_are_uncorrelated_with_covariates():
    covariates = np.random.default_rng(1).normal(size=(300, 1))
    slopes = np.linspace(-0.5, 0.5, 30)
    X = simulate(f.Poisson(), p=30, offset=covariates * slopes).X
    model = DMF(family="poisson")
    scores = model.fit_transform(X, covariates=covariates)
    assert_allclose(covariates.T @ scores / 300, 0, atol=1e-4)
    assert_allclose(model.coef_[:, 0], slopes, atol=0.2)


def test_a_negative_penalty_is_refused():
    with pytest.raises(ValueError, match="penalty"):
        DMF(penalty=-1).fit(np.eye(3))
