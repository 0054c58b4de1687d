"""Expected scores, reliability, information and standardised loadings, against brute force."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from compound import CASES
from densities import log_density, row_log_density
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from simulation import MEANS, label, simulate
from sklearn.exceptions import NotFittedError

from expfa import CFA, EFM
from expfa import families as f

MIXED = [f.Gaussian(), f.Poisson(), f.Binomial(), f.Ordinal((1, 2, 3, 4))] * 2
QUICK = {"n_init": 1, "solver": "variational", "tol": 1e-4}


@pytest.fixture(scope="module")
def mixed():
    X = simulate(MIXED, 200, 8, scale=0.8).X
    X[np.random.default_rng(0).random(X.shape) < 0.15] = np.nan
    return X, EFM(2, family=MIXED, rotation="oblimin", **QUICK).fit(X)


def test_expected_scores_are_the_posteriors_moments(mixed):
    X, model = mixed
    axis = np.linspace(-6, 6, 121)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    prior = stats.multivariate_normal.logpdf(grid, cov=model.factor_correlation_)
    for row, *found in zip(X, *model.expected_scores(X[:4]), strict=False):
        weights = special.softmax(prior + row_log_density(model, row, grid))
        mean = weights @ grid
        np.testing.assert_allclose(found, [mean, np.sqrt(weights @ grid**2 - mean**2)], atol=1e-5)


def test_a_row_without_answers_gets_the_prior_and_no_say_in_reliability(mixed):
    X, model = mixed
    longer = np.vstack([X, np.full((50, 8), np.nan)])
    means, deviations = model.expected_scores(longer[-1:])
    np.testing.assert_allclose([means[0], deviations[0]], [[0, 0], [1, 1]], atol=1e-6)
    np.testing.assert_allclose(model.reliability(longer), model.reliability(X))


def test_lazy_input_gives_the_same_scores(mixed):
    X, model = mixed
    lazy = da.from_array(X[:40], chunks=(25, -1))
    np.testing.assert_allclose(model.expected_scores(lazy), model.expected_scores(X[:40]))
    np.testing.assert_allclose(model.reliability(lazy), model.reliability(X[:40]))


@given(st.lists(st.integers(0, 3), min_size=6, max_size=6).filter(any))
def test_sample_weights_repeat_rows_in_reliability(mixed, times):
    X, model = mixed
    found = model.reliability(X[:6], sample_weight=times)
    np.testing.assert_allclose(found, model.reliability(X[:6].repeat(times, axis=0)), atol=1e-9)


def test_gaussian_closed_forms():
    X = simulate(f.Gaussian(), 300, 6, 1).X * [1, 10, 0.1, 1, 1, 1e3]
    model = EFM(1, tol=1e-12).fit(X)
    ratios = model.components_[0] ** 2 / model.dispersion_
    np.testing.assert_allclose(model.information([[0.3]])[0, :, 0], ratios)
    np.testing.assert_allclose(model.reliability(X), ratios.sum() / (1 + ratios.sum()), rtol=1e-5)
    np.testing.assert_allclose(model.expected_scores(X)[0], model.transform(X), atol=1e-6)
    np.testing.assert_allclose(model.standardized_components_, model.components_ / X.std(0), 1e-5)
    np.testing.assert_allclose(model.communalities_, 1 - model.dispersion_ / X.var(0), atol=1e-5)


def test_communalities_do_not_depend_on_the_rotation(mixed):
    X, oblique = mixed
    plain = EFM(2, family=MIXED, **QUICK).fit(X)
    np.testing.assert_allclose(oblique.communalities_, plain.communalities_)
    np.testing.assert_allclose(plain.communalities_, np.sum(plain.standardized_components_**2, 0))
    # A count's noise on the log scale is one over its mean.
    common = np.sum(plain.components_[:, 1] ** 2)
    assert plain.communalities_[1] == pytest.approx(
        common / (common + np.exp(-plain.intercept_[1]))
    )


def test_logit_and_probit_loadings_standardise_alike():
    X = simulate(f.Ordinal((1, 2, 3, 4), link="probit"), 1000, 5, 1, scale=1).X
    logit, probit = (
        EFM(1, family=f.Ordinal(link=link), **QUICK).fit(X).standardized_components_
        for link in ("logit", "probit")
    )
    np.testing.assert_allclose(logit, probit, atol=0.02)


def brute_information(family, eta, phi, thresholds):
    """The mean squared slope of SciPy's log-density."""
    x, sizes = np.arange(200.0), 1.0
    if isinstance(family, f.Gamma):
        x = np.geomspace(1e-8, 100, 4000)
        sizes = x * np.log(x[1] / x[0])
    elif isinstance(family, f.Binomial | f.Ordinal):
        x = np.array(getattr(family, "levels", None) or range(family.trials + 1), float)
    lower, at, upper = (
        log_density(family, x, eta + step, 1.0, phi, thresholds) for step in (-1e-5, 0, 1e-5)
    )
    return np.sum(sizes * np.exp(at) * ((upper - lower) / 2e-5) ** 2)


@pytest.mark.parametrize(
    "family",
    [
        f.Poisson(link="softplus"),
        f.NegativeBinomial(),
        f.Binomial(6, link="cloglog"),
        f.Gamma(),
        f.Ordinal((1, 2, 3, 4), link="probit"),
    ],
    ids=label,
)
def test_information_is_the_variance_of_the_score(family):
    age = np.random.default_rng(1).normal(size=(100, 1))
    X = simulate(family, 100, 6, offset=0.3 * age).X
    model = EFM(2, family=family, **QUICK).fit(X, covariates=age, offset=0 * age)
    Z, offset = np.array([[0.0, 0.0], [1.0, -0.5]]), np.array([[0.2], [-0.3]])
    found = model.information(Z, covariates=age[:2], offset=offset)
    eta = Z @ model.components_ + model.intercept_ + age[:2] @ model.coef_.T + offset
    for i, j in np.ndindex(eta.shape):
        own = brute_information(family, eta[i, j], model.dispersion_[j], model.thresholds_[j])
        expected = own * model.components_[:, j] ** 2
        np.testing.assert_allclose(found[i, j], expected, rtol=1e-5)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_information_of_compound_families(case):
    model = EFM(1, family=case.family, **QUICK).fit(case.simulate(150, 4).X)
    own = {name: getattr(model, f"{name}_")[0] for name in case.truth}
    x, sizes = np.arange(getattr(case.family, "trials", 200) + 1.0), 1.0
    if case.name in ("beta", "ordered_beta"):
        x = special.expit(np.arange(-15, 15, 0.01))
        sizes = 0.01 * x * (1 - x)
    if case.name == "ordered_beta":
        x, sizes = np.r_[0, 1, x], np.r_[1, 1, sizes]
    x = np.array(getattr(case.family, "levels", x))
    eta = model.intercept_[0] + 0.5 * model.components_[0, 0]
    lower, at, upper = (case.log_density(x, eta + step, **own) for step in (-1e-5, 0, 1e-5))
    expected = np.sum(sizes * np.exp(at) * ((upper - lower) / 2e-5 * model.components_[0, 0]) ** 2)
    assert model.information([[0.5]])[0, 0, 0] == pytest.approx(expected, rel=1e-5)


def test_groups_and_predictors_move_the_prior_of_the_scores():
    rng, arms = np.random.default_rng(0), np.arange(300) % 2
    age = rng.normal(size=300)
    X = 1.0 * (rng.logistic(2 * rng.normal(arms + 0.5 * age)[:, None], size=(300, 5)) > 0.5)
    data, z = {"groups": arms, "predictors": age}, np.linspace(-8, 8, 401)
    model = CFA({"skill": range(5)}, family="bernoulli", free=[0]).fit(X, **data)
    means, deviations = model.expected_scores(X, **data)
    for i, arm in enumerate(arms[:4]):
        centre = model.factor_means_[arm, 0] + model.factor_coef_[arm, 0, 0] * age[i]
        prior = stats.norm.logpdf(z, centre, np.sqrt(model.factor_covariance_[arm, 0, 0]))
        eta = z[:, None] * model.components_[arm] + model.intercept_[arm]
        weights = special.softmax(prior + log_density(f.Binomial(), X[i], eta).sum(axis=1))
        assert means[i, 0] == pytest.approx(weights @ z, abs=1e-4)
        expected = stats.logistic.pdf(eta[250]) * model.components_[arm, 0] ** 2
        np.testing.assert_allclose(model.information([[2]], groups=arm)[0, :, 0], expected, 1e-6)
    second = means[1::2].var() / (means[1::2].var() + np.mean(deviations[1::2] ** 2))
    assert model.reliability(X, **data)[1, 0] == pytest.approx(second)


def test_a_row_effect_is_neither_a_score_nor_common_variance():
    X = simulate(f.Poisson(), 100, 8, 1, offset=np.random.default_rng(1).normal(0, 0.5, (100, 1))).X
    model = EFM(1, family="poisson", row_effect="random", n_init=1).fit(X)
    np.testing.assert_allclose(model.expected_scores(X)[0], model.transform(X), atol=0.15)
    common, noise = model.components_[0] ** 2, np.exp(-model.intercept_)
    np.testing.assert_allclose(model.information([[0]])[0, :, 0], common / noise, rtol=1e-6)
    expected = common / (common + model.row_effect_sd_**2 + noise)
    np.testing.assert_allclose(model.communalities_, expected, rtol=1e-6)


def test_a_quasi_family_divides_the_information_by_its_dispersion():
    model = EFM(1, family="quasipoisson", **QUICK).fit(simulate(f.NegativeBinomial(), 100, 5, 1).X)
    expected = MEANS["log"](model.intercept_) * model.components_[0] ** 2 / model.dispersion_
    np.testing.assert_allclose(model.information([[0]])[0, :, 0], expected, rtol=1e-6)


@given(st.floats(-300, 300), st.floats(-300, 300))
def test_information_is_finite_however_far_out(mixed, first, second):
    found = mixed[1].information([[first, second]])
    assert np.isfinite(found).all()
    assert (found >= 0).all()


def test_a_model_without_factors_explains_nothing():
    X = pd.DataFrame(simulate(f.Binomial(), 50, 3).X)
    model = EFM(0, family="bernoulli").fit(X)
    assert [part.shape for part in model.expected_scores(X)] == [(50, 0), (50, 0)]
    assert model.reliability(X).shape == (0,)
    assert model.information(np.empty((2, 0))).shape == (2, 3, 0)
    np.testing.assert_array_equal(model.communalities_, 0)


def test_bad_input_is_named(mixed):
    assert not hasattr(EFM(), "communalities_")
    with pytest.raises(NotFittedError):
        EFM().information([[0, 0]])
    with pytest.raises(ValueError, match=r"Z must have shape \(n_samples, 2\)"):
        mixed[1].information([0, 1, 2])
    with pytest.raises(ValueError, match="no observed entry"):
        mixed[1].reliability(np.full((2, 8), np.nan))


@pytest.mark.parametrize("mean", [30, 700, 13_000])
def test_excess_zeros_scale_the_information_of_large_counts(mean):
    """A zero is then surely an excess one, and says nothing."""
    X = np.random.default_rng(0).poisson(3, (60, 3))
    model = EFM(1, family=f.ZeroInflated(f.Poisson(), 0.3), n_init=1).fit(X)
    model.intercept_, model.components_ = np.full(3, np.log(mean)), np.ones((1, 3))
    np.testing.assert_allclose(model.information([[0.0]]), 0.7 * mean, rtol=5e-3)
