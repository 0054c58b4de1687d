"""Residuals of each kind."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats
from simulation import FAMILIES, QUASI, WITH_DENSITY, label, simulate
from sklearn.decomposition import PCA

from expfa import DMF, EFM
from expfa import families as f

KINDS = ["pearson", "deviance", "quantile"]
QUICK = {"solver": "variational", "n_init": 1, "tol": 1e-4}
TWINS = [
    (f.Gaussian(), sm.families.Gaussian()),
    (f.Poisson(), sm.families.Poisson()),
    (f.Quasi(f.Poisson()), sm.families.Poisson()),
    (f.NegativeBinomial(dispersion=0.3), sm.families.NegativeBinomial(alpha=0.3)),
    (f.Binomial(), sm.families.Binomial()),
    (f.Gamma(), sm.families.Gamma()),
    (f.InverseGaussian(), sm.families.InverseGaussian()),
    (f.Tweedie(1.5), sm.families.Tweedie(var_power=1.5)),
]


@pytest.fixture(scope="module")
def counts():
    X = simulate(f.Poisson(), 120).X
    X[::5, 3] = np.nan
    return EFM(2, family="poisson", **QUICK).fit(X), X


@pytest.mark.parametrize(("family", "twin"), TWINS, ids=[label(pair[0]) for pair in TWINS])
def test_pearson_and_deviance_match_statsmodels(family, twin):
    rng = np.random.default_rng(0)
    X, weights = simulate(family).X, rng.integers(1, 4, (300, 12))
    data = {"offset": rng.normal(0, 0.1, 300), "covariates": rng.normal(size=(300, 2))}
    model = EFM(2, family=family, rotation="oblimin", **QUICK).fit(X, weights=weights, **data)
    mu = model.inverse_transform(model.transform(X, weights=weights, **data), **data)
    scaled = weights / (1 if isinstance(family, f.NegativeBinomial) else model.dispersion_)
    expected = {
        "pearson": (X - mu) * np.sqrt(scaled / twin.variance(mu)),
        "deviance": twin.resid_dev(X, mu, scaled),
    }
    for kind, values in expected.items():
        found = model.residuals(X, kind, weights=weights, **data)
        np.testing.assert_allclose(found, values, atol=1e-6)


@pytest.mark.parametrize("family", WITH_DENSITY, ids=label)
def test_quantile_residuals_of_a_true_model_are_normal(family):
    offset = np.random.default_rng(1).normal(0, 0.7, (3000, 3))
    X = simulate(family, 3000, 3, 0, offset=offset).X
    model = EFM(0, family=family).fit(X, offset=offset)
    residuals = model.residuals(X, "quantile", offset=offset, random_state=0)
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 0.01
    pearson = model.residuals(X, "pearson", offset=offset)
    assert pearson.std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("family", QUASI, ids=label)
def test_quasi_quantile_residuals_have_about_unit_spread(family):
    X = simulate(family, 2000, 4, 0).X
    residuals = EFM(0, family=family).fit(X).residuals(X, "quantile", random_state=0)
    assert residuals.std() == pytest.approx(1, abs=0.1)


def test_a_quantile_residual_lies_within_its_jump(counts):
    model, X = counts
    law = stats.poisson(model.inverse_transform(model.transform(X)))
    position = special.ndtr(model.residuals(X, "quantile", random_state=0)) - law.cdf(X - 1)
    position = (position / law.pmf(X))[~np.isnan(X)]
    assert -1e-6 < position.min() < position.max() < 1 + 1e-6
    assert stats.kstest(position, "uniform").pvalue > 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_residuals_do_not_depend_on_the_container(counts, kind):
    model, X = counts
    expected = model.residuals(X, kind, random_state=3)
    np.testing.assert_array_equal(np.isnan(expected), np.isnan(X))
    for table in (sparse.csr_array(X), da.from_array(X, chunks=(50, -1))):
        np.testing.assert_allclose(model.residuals(table, kind, random_state=3), expected)
    frame = pd.DataFrame(X, index=np.arange(120) + 7)
    found = model.residuals(frame, kind, random_state=3)
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected, frame.index))


def test_bad_requests_are_refused(counts):
    model, X = counts
    with pytest.raises(ValueError, match="kind must be one of"):
        model.residuals(X, "raw")
    for method in (model.residuals, model.impute):
        with pytest.raises(MemoryError, match="GiB"):
            method(np.broadcast_to(1.0, (2 * 10**8, 12)))


def test_gaussian_dmf_explains_what_pca_does():
    X = simulate(f.Gaussian(), rank=3).X
    model, pca = DMF(3).fit(X), PCA(3).fit(X)
    expected = np.cumsum(pca.explained_variance_ratio_)
    np.testing.assert_allclose(model.deviance_explained(X), expected, atol=1e-6)
    rest = X - pca.inverse_transform(pca.transform(X))
    np.testing.assert_allclose(model.residuals(X) * np.sqrt(model.dispersion_), rest, atol=1e-4)


@pytest.mark.parametrize("with_covariates", [False, True])
def test_shares_match_a_glm_for_each_column(with_covariates):
    rng = np.random.default_rng(0)
    age, offset = rng.normal(size=(200, 2)), rng.normal(0, 0.3, (200, 1))
    X = simulate(f.Poisson(), 200, 8, 3, offset=offset + 0.4 * age[:, :1]).X
    weights = rng.integers(0, 4, X.shape)
    data = {"weights": weights, "offset": offset, "covariates": age if with_covariates else None}
    model = EFM(3, family="poisson", rotation="promax", **QUICK).fit(X, **data)
    Z, design = model.transform(X, **data), sm.add_constant(age)[:, : 1 + 2 * with_covariates]

    def deviance(k):
        known = offset + Z[:, :k] @ model.components_[:k]
        fits = (
            sm.GLM(x[w > 0], design[w > 0], sm.families.Poisson(), o[w > 0], var_weights=w[w > 0])
            for x, o, w in zip(X.T, known.T, weights.T, strict=True)
        )
        return sum(glm.fit().deviance for glm in fits)

    deviances = np.array([deviance(k) for k in range(4)])
    expected = 1 - deviances[1:] / deviances[0]
    np.testing.assert_allclose(model.deviance_explained(X, **data), expected, atol=1e-5)


def test_ordinal_shares_are_against_the_levels_frequencies():
    X = simulate(f.Ordinal((1, 2, 3, 4)), 500, 30, 1, scale=2).X
    model = EFM(1, family="ordinal", **QUICK).fit(X)
    null = 2 * len(X) * sum(stats.entropy(np.bincount(x.astype(int))) for x in X.T)
    unrefitted = 1 - np.sum(model.residuals(X) ** 2) / null
    assert unrefitted <= model.deviance_explained(X)[0] < unrefitted + 0.002


@pytest.mark.parametrize("estimator", [EFM, DMF])
def test_shares_rise_in_a_table_of_every_family(estimator):
    X = simulate(FAMILIES, 200, len(FAMILIES)).X
    shares = estimator(3, family=FAMILIES, tol=1e-3, n_init=1).fit(X).deviance_explained(X)
    assert np.all(np.diff([0, *shares, 1]) > 0)


def test_shares_do_not_depend_on_the_container():
    X = simulate(f.Poisson(), 120).X
    model = EFM(2, family="poisson", size_factors="total", **QUICK).fit(X)
    for table in (sparse.csr_array(X), da.from_array(X, chunks=(70, -1))):
        np.testing.assert_allclose(model.deviance_explained(table), model.deviance_explained(X))
    assert EFM(0).fit(X).deviance_explained(X).shape == (0,)


@given(st.integers(0, 119), st.integers(1, 30))
def test_shares_of_any_rows_are_finite_and_at_most_one(counts, start, length):
    model, X = counts
    shares = model.deviance_explained(X[start : start + length])
    assert np.all(np.isfinite(shares) & (shares <= 1))
