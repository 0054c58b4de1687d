"""The compound families in fits, and in all that is done with a fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from compound import CASES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sample_moments import assert_matches_sample
from scipy import special, stats
from simulation import SOLVERS, assert_finite, assert_rising, estimator

import expfa
from expfa import EFM
from expfa import families as f

EVERY_CASE = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
NAMED = {case.name: case for case in CASES}
FAMILIES = [case.family for case in CASES]
QUICK = {"solver": "variational", "n_init": 1, "tol": 1e-5}


@cache
def fitted(name):
    case = NAMED[name]
    truth = case.simulate(1500, 8, scale=1.6 if name == "3pl" else 0.7)
    return EFM(1, family=case.family, n_init=1).fit(truth.X), truth


@cache
def mixed():
    rng = np.random.default_rng(0)
    eta = 0.4 + rng.standard_normal((250, 1)) * rng.uniform(0.5, 1, len(CASES))
    X = np.column_stack([case.draw(own, rng) for case, own in zip(CASES, eta.T, strict=True)])
    X[rng.random(X.shape) < 0.05] = np.nan
    return X, EFM(1, family=FAMILIES, n_init=1).fit(X)


@pytest.mark.filterwarnings("error")
@EVERY_CASE
def test_parameters_are_recovered_within_their_standard_errors(case):
    model, (X, loadings, intercepts, _) = fitted(case.name)
    assert model.converged_
    errors, sign = model.standard_errors(X), np.sign(model.components_ @ loadings)
    truth = {name: np.array([value] * 8) for name, value in case.truth.items()}
    truth |= {"components": sign * loadings.T, "intercept": intercepts}
    if "category_intercepts" in truth:
        scoring = np.r_[case.truth.get("scoring", [1, 2]), 3]
        truth["category_intercepts"] += truth.pop("intercept")[:, None] * scoring
    z = np.concatenate(
        [np.ravel((getattr(model, f"{k}_") - truth[k]) / getattr(errors, k)) for k in truth]
    )
    assert np.abs(z).max() < 3.5
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.5


@pytest.mark.filterwarnings("ignore:Some means")
def test_mixed_likelihood_and_imputation_match_brute_force():
    (X, model), z = mixed(), np.linspace(-7, 7, 561)
    logs = np.tile(stats.norm.logpdf(z) + np.log(z[1] - z[0]), (len(X), 1))
    for j, case in enumerate(CASES):
        own, seen = {k: getattr(model, f"{k}_")[j] for k in case.truth}, ~np.isnan(X[:, j])
        eta = model.intercept_[j] + model.components_[0, j] * z
        logs[seen] += case.log_density(X[seen, j, None], eta, **own)
    assert_allclose(model.score_samples(X), special.logsumexp(logs, axis=1), atol=1e-5)
    means = special.softmax(logs, axis=1) @ model.inverse_transform(z[:, None])
    assert_allclose(model.impute(X), np.where(np.isnan(X), means, X), atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_every_solver_takes_them_all(solver):
    X, best = mixed()
    model = estimator(solver, 1, family=FAMILIES, tol=1e-5).fit(X)
    assert_finite(model, X)
    assert abs(np.corrcoef(model.transform(X).T, best.transform(X).T)[0, 1]) > 0.9
    if solver != "dmf":
        assert model.score(X) > best.score(X) - 0.02


@EVERY_CASE
def test_draws_have_the_models_covariance_and_quantiles(case):
    model = fitted(case.name)[0]
    weights = np.array([[1, 2, 3, 1, 2, 3, 1, 2]])
    rows = model.sample(10_000, weights=weights, random_state=0)
    assert_matches_sample(model.get_covariance(weights=weights[0]), rows)
    for level in (0.05, 0.5, 0.95):
        found = model.impute(np.full((1, 8), np.nan), quantile=level, weights=weights)
        slack = 4 * np.sqrt(level * (1 - level) / len(rows))
        assert np.all(np.mean(rows < found - 1e-9, axis=0) < level + slack)
        assert np.all(np.mean(rows <= found + 1e-9, axis=0) > level - slack)


@EVERY_CASE
def test_residuals_of_a_true_model_are_standard(case):
    rng = np.random.default_rng(1)
    offset = rng.normal(0, 0.8, (1500, 2))
    X = case.draw(0.4 + offset, rng)
    model = EFM(0, family=case.family).fit(X, offset=offset)
    residuals = model.residuals(X, "quantile", offset=offset, random_state=0)
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 0.01
    assert model.residuals(X, "pearson", offset=offset).std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("method", ["bic", "act"])
def test_the_rank_is_found(method):
    assert expfa.select_rank(mixed()[0], FAMILIES, 2, method, **QUICK).rank == 1


def test_a_saved_model_is_the_same_and_a_bad_estimate_is_refused(tmp_path):
    X, model = mixed()
    model.save(tmp_path / "model.npz")
    loaded = expfa.load(tmp_path / "model.npz")
    assert loaded.families_ == FAMILIES
    assert_array_equal(loaded.score_samples(X), model.score_samples(X))
    assert "zero_probability" in str(loaded.summary(X))
    with np.load(tmp_path / "model.npz") as saved:
        entries = dict(saved)
    for name, bad in [("guessing", 1.5), ("zero_probability", -0.1), ("cutpoints", 0.0)]:
        np.savez(tmp_path / "bad.npz", **entries | {name: np.full_like(entries[name], bad)})
        with pytest.raises(ValueError, match=f"{name} must be"):
            expfa.load(tmp_path / "bad.npz")


@pytest.mark.filterwarnings("ignore:The value 9")
@pytest.mark.parametrize(
    ("name", "special_case", "plain"),
    [
        ("zip", f.ZeroInflated(f.Poisson(), 0), f.Poisson()),
        ("zinb", f.ZeroInflated(f.NegativeBinomial(), 0), f.NegativeBinomial()),
        ("3pl", f.Binomial(guessing=0), f.Binomial()),
        ("3pl", f.PartialCredit(), f.Binomial()),
        ("3pl", f.Nominal(), f.Binomial()),
        ("beta_binomial", f.BetaBinomial(8, dispersion=0), f.Binomial(8)),
        ("beta", f.OrderedBeta(dispersion="per_column"), f.Beta()),
    ],
    ids=repr,
)
def test_special_cases_give_the_simpler_familys_fit(name, special_case, plain):
    X, options = NAMED[name].simulate(200, 6, scale=1.1).X, QUICK | {"tol": 1e-11}
    first, second = (EFM(1, family=one, **options).fit(X) for one in (special_case, plain))
    assert_allclose(first.components_, second.components_, atol=1e-3)
    assert_allclose(first.score_samples(X), second.score_samples(X), atol=1e-3)
    assert first.n_parameters_ == second.n_parameters_


def test_a_probability_on_its_bound_costs_few_iterations():
    rng = np.random.default_rng(0)
    X = rng.poisson(np.exp(1 + 0.4 * rng.standard_normal((500, 1)) * np.ones(8))).astype(float)
    X[(X == 0) & (rng.random(X.shape) < 0.5)] = 1  # too few zeros
    model = EFM(1, family=f.ZeroInflated(f.Poisson()), n_init=1).fit(X)
    plain = EFM(1, family="poisson", n_init=1).fit(X)
    assert not model.zero_probability_.any()
    assert model.n_iter_ <= plain.n_iter_ + 5
    assert model.score(X) == pytest.approx(plain.score(X), abs=1e-5)


def test_shared_and_fixed_values():
    X, given = NAMED["zinb"].simulate(800, 6).X, np.linspace(0.1, 0.35, 6)
    base = f.NegativeBinomial(dispersion="shared")
    shared = EFM(1, family=f.ZeroInflated(base, "shared"), **QUICK).fit(X)
    assert np.ptp(shared.zero_probability_) == np.ptp(shared.dispersion_) == 0
    assert_allclose([shared.zero_probability_[0], shared.dispersion_[0]], [0.25, 0.3], rtol=0.2)
    fixed = EFM(1, family=f.ZeroInflated(base, given), **QUICK).fit(X)
    assert_allclose(fixed.zero_probability_, given, rtol=1e-12)


@pytest.mark.parametrize("kind", [f.PartialCredit, f.Nominal])
@pytest.mark.parametrize("unseen", [0, 2.5, 9])
def test_a_level_that_is_never_seen_changes_no_likelihood(kind, unseen):
    X = NAMED["nominal"].simulate(300, 5).X
    # An unseen inner level leaves a gap in the partial credit model's scoring.
    plain = EFM(1, family=kind(), n_init=1, loading_prior_sd=None).fit(X)
    family = kind(sorted([1, 2, 3, 5, unseen]))
    model = EFM(1, family=family, n_init=1, loading_prior_sd=None).fit(X)
    assert model.converged_
    tolerance = 0.1 if kind is f.PartialCredit and unseen == 2.5 else 1e-3
    assert model.score(X) == pytest.approx(plain.score(X), abs=tolerance)
    assert np.isfinite(model.standard_errors(X).components).all()


def test_each_columns_own_cutpoints_with_ends_that_are_never_seen():
    X = NAMED["ordered_beta"].simulate(600, 4).X
    X[X[:, 0] == 0, 0], X[X[:, 1] == 1, 1] = np.nan, np.nan
    model = EFM(1, family=f.OrderedBeta(cutpoints="per_column"), n_init=1).fit(X)
    assert model.cutpoints_[0][0] < -30 < 30 < model.cutpoints_[1][1]
    assert_allclose(model.cutpoints_[2:], [[-1, 2]] * 2, atol=0.35)
    lacking = np.isnan(model.standard_errors(X).cutpoints)
    assert_array_equal(lacking, [[1, 0], [0, 1], [0, 0], [0, 0]])


def test_categorical_columns_keep_their_labels():
    words = np.array(["no", "maybe", "yes", "-", "sure"])
    kind = pd.CategoricalDtype(words[[0, 1, 2, 4]], ordered=True)
    frame = pd.DataFrame(words[NAMED["nominal"].simulate(200, 4).X.astype(int) - 1]).astype(kind)
    model = EFM(1, family=f.Nominal(), **QUICK).fit(frame)
    frame.loc[:60, 0] = np.nan
    assert set(model.impute(frame, quantile=0.5)[0]) == set(kind.categories)


@pytest.mark.filterwarnings("ignore")
@given(st.sampled_from(CASES), st.integers(2, 25), st.integers(0, 2), st.integers(0, 1000))
def test_tiny_and_degenerate_tables_give_finite_rising_fits(case, n, rank, seed):
    X = case.simulate(n, 4, scale=1.5, seed=seed).X
    X[:, 0], X[1:, 1] = X[:, 0].min(), np.nan
    model = EFM(rank, family=case.family, max_iter=40, **QUICK).fit(X)
    assert_finite(model, X)
    assert_rising(model.objective_path_)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: f.Binomial(guessing=1), "guessing must be"),
        (lambda: f.Binomial(guessing="each"), "guessing must be"),
        (lambda: f.ZeroInflated(f.Gamma()), "Poisson"),
        (lambda: f.ZeroInflated(f.Poisson(), -0.1), "probability must be"),
        (lambda: f.Nominal([1]), "levels"),
        (lambda: f.BetaBinomial(0), "trials"),
        (lambda: f.Beta(dispersion=0), "dispersion"),
        (lambda: f.OrderedBeta(cutpoints=(0, 1)), "cutpoints"),
        *((lambda one=one: f.Quasi(one), "variance function") for one in FAMILIES),
        (lambda: EFM(1, family="beta").fit([[0.5, 0], [0.2, 0.1]]), "row 0, column 1.*OrderedBeta"),
        (lambda: EFM(1, family=f.OrderedBeta()).fit([[50, 0], [20, 10]]), "shares from 0 to 1"),
        (lambda: EFM(1, family=f.Binomial(guessing=[0.1])).fit(np.eye(3)), "1 values for 3"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
