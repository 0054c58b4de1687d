"""How covariates are read, encoded and reported."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from simulation import draw, label
from sklearn.decomposition import FactorAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from expfa import EFM
from expfa import families as f

links = sm.families.links
N = 240


def quick(rank=1, family="poisson", **options):
    return EFM(rank, family=family, **{"n_init": 1, "tol": 1e-11, **options})


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"dose": rng.normal(3, 1, N), "site": rng.choice(["b", "a", "c"], N)})


@pytest.fixture(scope="module")
def encoded(frame):
    return pd.get_dummies(frame, drop_first=True).to_numpy(float)


@pytest.fixture(scope="module")
def eta(encoded):
    rng = np.random.default_rng(1)
    effects = (encoded - encoded.mean(axis=0)) @ rng.normal(0, 0.3, (3, 8))
    return 0.5 + effects + np.outer(rng.normal(size=N), rng.normal(0, 0.6, 8))


@pytest.fixture(scope="module", name="X")
def table(eta):
    return draw(f.Poisson(), eta, np.random.default_rng(2))


@pytest.fixture(scope="module")
def model(X, frame):
    return quick().fit(X, covariates=frame)


PEERS = {
    f.Gaussian(): sm.families.Gaussian(),
    f.Poisson(): sm.families.Poisson(),
    f.Binomial(): sm.families.Binomial(),
    f.Binomial(link="probit"): sm.families.Binomial(links.Probit()),
    f.Binomial(link="cloglog"): sm.families.Binomial(links.CLogLog()),
    f.Gamma(): sm.families.Gamma(links.Log()),
    f.InverseGaussian(): sm.families.InverseGaussian(links.Log()),
    f.Tweedie(1.5): sm.families.Tweedie(var_power=1.5),
    f.NegativeBinomial(dispersion=0.3): sm.families.NegativeBinomial(alpha=0.3),
    f.Quasi(f.Poisson()): sm.families.Poisson(),
}


@pytest.mark.parametrize("family", PEERS, ids=label)
def test_rank_zero_is_a_glm_for_each_column(family, eta, frame, encoded):
    rng = np.random.default_rng(3)
    offset, weights = rng.normal(0, 0.2, N), rng.integers(1, 4, N)
    X = draw(family, eta[:, :2] + offset[:, None], rng)
    X[:10, 0] = np.nan
    model = quick(0, family, tol=1e-13).fit(X, covariates=frame, offset=offset, weights=weights)
    means = model.inverse_transform(np.empty((N, 0)), covariates=frame, offset=offset)
    for j, rows in enumerate([slice(10, N), slice(N)]):
        design, data = sm.add_constant(encoded[rows]), {"offset": offset[rows]}
        peer = sm.GLM(X[rows, j], design, PEERS[family], var_weights=weights[rows], **data)
        # Its IRLS diverges for the inverse Gaussian.
        fit = peer.fit([0.5, 0, 0, 0], method="bfgs", max_start_irls=0, scale=1.0, gtol=1e-7)
        assert_allclose([model.intercept_[j], *model.coef_[j]], fit.params, atol=1e-4)
        assert_allclose(means[rows, j], fit.fittedvalues, atol=1e-3)


def test_rank_zero_estimates_the_negative_binomial_dispersion(eta, encoded):
    x = draw(f.NegativeBinomial(), eta[:, :1] + 1, np.random.default_rng(0))
    model = quick(0, "negative_binomial").fit(x, covariates=encoded)
    fit = sm.NegativeBinomial(x, sm.add_constant(encoded)).fit(method="newton", disp=False)
    assert_allclose([*model.intercept_, *model.coef_[0], *model.dispersion_], fit.params, atol=1e-4)
    se = model.standard_errors(x, covariates=encoded)
    assert_allclose([*se.intercept, *se.coef[0], *se.dispersion], fit.bse, rtol=1e-3)


def test_gaussian_factors_are_those_of_the_regression_residuals(eta, encoded):
    X = draw(f.Gaussian(), eta, np.random.default_rng(0))
    model = quick(1, "gaussian").fit(X, covariates=encoded)
    regression = LinearRegression().fit(encoded, X)
    residuals = X - regression.predict(encoded)
    peer = FactorAnalysis(1, tol=1e-9, svd_method="lapack").fit(residuals)
    assert_allclose(model.coef_, regression.coef_, atol=1e-5)
    assert model.score(X, covariates=encoded) == pytest.approx(peer.score(residuals), abs=1e-6)
    assert_allclose(model.transform(X, covariates=encoded).T @ encoded, 0, atol=1e-2)


@settings(max_examples=8)
@given(power=st.integers(-9, 9), shift=st.integers(-10_000, 10_000))
def test_units_do_not_matter(X, frame, model, power, shift):
    moved = frame.assign(dose=(frame["dose"] + shift) * 10.0**power)
    other = quick().fit(X, covariates=moved)
    assert other.n_iter_ == model.n_iter_
    assert_allclose(other.coef_ * [10.0**power, 1, 1], model.coef_, atol=1e-6)
    expected = model.transform(X, covariates=frame)
    assert_allclose(other.transform(X, covariates=moved), expected, atol=1e-6)


def test_containers_agree(X, frame, encoded, model):
    assert model.covariate_names_.tolist() == ["dose", "site[b]", "site[c]"]
    same = [
        encoded,
        encoded.tolist(),
        sparse.csr_array(encoded),
        da.from_array(encoded, chunks=100),
        frame.to_numpy(),
        frame.astype({"site": "category", "dose": "Float64"}),
        pl.DataFrame({name: list(values) for name, values in frame.items()}),
    ]
    for covariates in same:
        assert_allclose(quick().fit(X, covariates=covariates).coef_, model.coef_, atol=1e-8)
    for table in (sparse.csc_array(X), da.from_array(X, chunks=(100, 8))):
        assert_allclose(quick().fit(table, covariates=frame).coef_, model.coef_, atol=1e-4)


def test_a_list_of_rows_keeps_its_numbers_beside_text(X, frame, model):
    assert_allclose(quick().fit(X, covariates=frame.to_numpy().tolist()).coef_, model.coef_)


def test_the_first_seen_category_is_the_reference(X, frame, model):
    site = pd.Categorical(frame["site"], ["unused", "c", "a", "b"])
    other = quick().fit(X, covariates=frame.assign(site=site))
    assert other.covariate_names_.tolist() == ["dose", "site[a]", "site[b]"]
    assert_allclose(other.coef_[:, 1], -model.coef_[:, 2], atol=1e-4)


def test_new_rows_keep_the_encoding(X, frame, model):
    rows = (frame["site"] == "c").to_numpy()
    expected = model.transform(X, covariates=frame)[rows]
    for new in (frame[rows], frame[rows].astype({"site": "category"}), frame[rows].to_numpy()):
        assert_allclose(model.transform(X[rows], covariates=new), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.assign(one=1.0), "'one' is constant"),
        (lambda c: c.assign(lab="x"), "'lab' is constant"),
        (lambda c: c.assign(mg=1000 * c["dose"] + 5), "'mg' is aliased"),
        (lambda c: c.assign(in_a=c["site"] == "a"), "'in_a' is aliased"),
        (lambda c: c.assign(lab=c["site"].str.upper()), r"'lab\[B\]' is aliased"),
        (lambda c: c.assign(person=[f"p{i}" for i in range(N)]), "person.* is aliased"),
        (lambda c: c.assign(dose=c["dose"].mask(c.index == 7)), "'dose' is missing.* row 7"),
        (lambda c: c.assign(site=c["site"].mask(c.index == 7)), "'site' is missing.* row 7"),
        (lambda c: c.assign(day=pd.date_range("2020", periods=N)), "'day' has dtype datetime"),
        (lambda c: c[1:], "239 rows, but 240"),
        (lambda c: np.ones((N, 2, 2)), "one or two dimensions"),
    ],
)
def test_bad_covariates_are_refused_by_name(X, frame, change, message):
    with pytest.raises(ValueError, match=message):
        quick().fit(X, covariates=change(frame))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: None, "fitted with the covariates"),
        (lambda c: c[["site", "dose"]], "in that order"),
        (lambda c: c["dose"], "in that order"),
        (lambda c: c.assign(site="d"), "'site' has the category 'd'"),
        (lambda c: c.assign(dose="high"), "'dose' was numeric"),
    ],
)
def test_new_rows_need_the_same_covariates(X, frame, model, change, message):
    with pytest.raises(ValueError, match=message):
        model.transform(X, covariates=change(frame))


def test_a_model_without_covariates_refuses_them(X, frame):
    with pytest.raises(ValueError, match="fitted without covariates"):
        quick().fit(X).transform(X, covariates=frame)


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "bernoulli", "ordinal"])
def test_a_species_absent_from_a_treatment_is_named(X, frame, family, rank):
    X = np.minimum(X, {"bernoulli": 1, "ordinal": 3}.get(family, np.inf))
    X[frame["site"] == "b", 3] = 0
    with pytest.warns(UserWarning, match="Separation in column 3:"):
        model = EFM(rank, family=family, n_init=1, loading_prior_sd=None).fit(X, covariates=frame)
    assert -100 < model.coef_[3, 1] < -5
    se = model.standard_errors(X, covariates=frame)
    assert not se.coef[3, 1] < 10
    assert np.all(se.coef[:, 0] < 1)


def test_a_column_that_one_site_never_measured_leaves_the_rest_alone(X, frame, model):
    X = X.copy()
    X[frame["site"] == "b", 3] = np.nan
    other = quick().fit(X, covariates=frame)
    assert other.converged_
    assert np.abs(other.coef_[3]).max() < 3
    with pytest.warns(UserWarning, match="of column 3 are NaN"):
        se = other.standard_errors(X, covariates=frame)
    assert np.argwhere(np.isnan(se.coef)).tolist() == [[3, 1]]
    assert_allclose(se.coef[:3], model.standard_errors(X, covariates=frame).coef[:3], rtol=0.1)


def test_batch_leaves_the_scores_and_cell_types_stay():
    rng = np.random.default_rng(0)
    kind, batch = rng.integers(3, size=400), rng.integers(2, size=400)
    eta = rng.normal(0, 0.6, (3, 100))[kind] + rng.normal(0, 0.6, (2, 100))[batch]
    counts = sparse.csr_array(rng.poisson(np.exp(eta + rng.normal(-0.5, 0.3, (400, 1)))))

    def accuracies(covariates):
        model = EFM(3, family="poisson", size_factors="total")
        scores = model.fit_transform(counts, covariates=covariates)
        return [cross_val_score(KNeighborsClassifier(), scores, y).mean() for y in (kind, batch)]

    assert accuracies(None)[1] > 0.95
    types, batches = accuracies(batch.astype(str))
    assert types > 0.95
    assert batches < 0.62
