"""Maxima of real data sets that independent software found."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from expfa import EFM

GAUSSIAN = ["bfi_gaussian_rank5_complete", "bfi_gaussian_rank5_missing"]
BINARY = ["lsat_rank1", "lsat7_rank1", "lsat7_rank2", "ability_rank1", "ability_rank2"]
COUNTS = ["spider_poisson_rank1", "spider_poisson_rank2", "spider_nb_rank1", "spider_nb_rank2"]


@pytest.fixture
def fit(data_dir, reference):
    def fit(name, **options):
        case = reference["cases"][name]
        X = np.genfromtxt(data_dir / case["data"], delimiter=",", skip_header=1)
        X = X if case["rows"] == "all" else X[~np.isnan(X).any(axis=1)]
        model = EFM(case["rank"], family=case["family"], loading_prior_sd=None, **options)
        return model.fit(X), X, case

    return fit


@pytest.mark.parametrize("solver", ["auto", "em"])
@pytest.mark.parametrize("name", GAUSSIAN + BINARY + COUNTS)
def test_the_exact_maximum_is_reached(fit, name, solver):
    model, X, case = fit(name, solver=solver)
    assert model.converged_
    assert model.score_samples(X).sum() == pytest.approx(case["mle"]["loglik"], abs=0.01)
    assert model.objective_path_[-1] == pytest.approx(case["mle"]["loglik"], abs=0.02)


@pytest.mark.numerical
@pytest.mark.parametrize("name", GAUSSIAN + COUNTS)
def test_the_variational_solver_comes_close(fit, name):
    model, X, case = fit(name, solver="variational")
    allowed = {"gaussian": 0.01, "poisson": 0.02, "negative_binomial": 0.3}[case["family"]]
    likelihood = model.score_samples(X).sum()
    assert likelihood == pytest.approx(case["mle"]["loglik"], abs=allowed)
    assert model.objective_path_[-1] <= likelihood + 1e-6


@pytest.mark.numerical
@pytest.mark.parametrize("name", GAUSSIAN + BINARY + COUNTS)
def test_likelihood_at_the_reference_parameters(fit, name):
    model, X, case = fit(name, solver="variational", n_init=1, tol=1e-4)
    best = case["mle"]
    model.components_ = np.transpose(best["loadings"])
    model.intercept_ = np.array(best["intercepts"])
    model.dispersion_ = np.divide(best.get("variances", 1), best.get("size", np.ones(X.shape[1])))
    assert model.score_samples(X).sum() == pytest.approx(best["loglik"], abs=0.001)


@pytest.mark.parametrize("solver", ["auto", "em"])
@pytest.mark.parametrize("name", ["lsat_rank1", "lsat7_rank1"])
def test_published_item_parameters(fit, name, solver):
    model, _, case = fit(name, solver=solver)
    assert_allclose(model.components_.T, case["published"]["loadings"], atol=0.01)
    assert_allclose(model.intercept_, case["published"]["intercepts"], atol=0.01)


def test_published_variational_bound(fit):
    model, _, case = fit("spider_poisson_rank2", solver="variational")
    bound = case["published"]["variational_bound"]
    assert model.objective_path_[-1] == pytest.approx(bound, abs=0.001)


@pytest.mark.parametrize("name", GAUSSIAN)
def test_gaussian_estimates(fit, name):
    model, _, case = fit(name)
    assert_allclose(model.components_.T @ model.components_, case["mle"]["VVt"], atol=0.005)
    assert_allclose(model.dispersion_, case["mle"]["variances"], atol=0.005)
    assert_allclose(model.intercept_, case["mle"]["intercepts"], atol=0.001)
