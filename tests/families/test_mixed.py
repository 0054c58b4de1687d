"""Tables whose columns have different families."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from densities import log_density
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, special, stats
from simulation import simulate

import expfa
from expfa import EFM
from expfa import families as f

RATING = f.Ordinal((1, 2, 3, 4))
FAMILIES = [f.Gaussian(), f.Poisson(), f.NegativeBinomial(), f.Binomial(), RATING, f.Gamma()] * 2
NAMES = list("abcdefghijkl")


def quick(rank=2, family=FAMILIES, **options):
    return EFM(rank, family=family, n_init=1, **options)


@pytest.fixture(scope="module", name="X")
def table():
    return simulate(FAMILIES, 300, 12, scale=0.6).X


@pytest.fixture(scope="module")
def model(X):
    return quick(tol=1e-10).fit(X)


@pytest.mark.parametrize("rotation", [None, "oblimin"])
def test_the_likelihood_matches_brute_force(X, rotation):
    rng = np.random.default_rng(0)
    X = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    covariates, offset = rng.normal(2, 1, (300, 1)), rng.normal(0, 0.2, X.shape)
    model = quick(rotation=rotation).fit(X, covariates=covariates, offset=offset)
    axis = np.linspace(-6, 6, 81)
    z = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    total = special.log_softmax(stats.multivariate_normal(cov=model.factor_correlation_).logpdf(z))
    total = total[:, None]
    fixed = (offset + model.intercept_ + covariates @ model.coef_.T)[:20]
    for j, family in enumerate(FAMILIES):
        eta = fixed[:, j] + z @ model.components_[:, [j]]
        x, own = np.nan_to_num(X[:20, j], nan=1), (model.dispersion_[j], model.thresholds_[j])
        terms = log_density(family, x, eta, 1.0, *own)
        total = total + np.where(np.isnan(X[:20, j]), 0, terms)
    found = model.score_samples(X[:20], covariates=covariates[:20], offset=offset[:20])
    assert_allclose(found, special.logsumexp(total, axis=0), atol=1e-5)


@settings(max_examples=4)
@given(order=st.permutations(range(12)))
def test_the_order_of_columns_does_not_matter(X, model, order):
    other = quick(family=[FAMILIES[j] for j in order], tol=1e-10).fit(X[:, order])
    assert_allclose(other.components_, model.components_[:, order], atol=2e-3)
    assert_allclose(other.dispersion_, model.dispersion_[order], atol=2e-3)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_a_column_do_not_matter(X, model, scale):
    scaled = X * np.where(np.isin(np.arange(12), [0, 5]), scale, 1)
    other = quick(tol=1e-10).fit(scaled)
    assert other.score(scaled) + 2 * np.log(scale) == pytest.approx(model.score(X), abs=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["variational", "em", "laplace", "sampling", "sml"])
def test_every_solver_comes_close(X, model, solver):
    assert quick(solver=solver, max_iter=25).fit(X).score(X) > model.score(X) - 0.03


def test_a_dict_goes_by_name_and_containers_agree(X, model):
    by_name = dict(reversed(list(zip(NAMES, FAMILIES, strict=True))))
    cases = [
        (pd.DataFrame(X, columns=NAMES), by_name),
        (pl.DataFrame(X, NAMES), by_name),
        (sparse.csr_array(X), dict(enumerate(FAMILIES))),
        (da.from_array(X, chunks=(150, 12)), FAMILIES),
    ]
    for table, family in cases:
        other = quick(family=family, tol=1e-10).fit(table)
        assert other.families_ == FAMILIES
        assert_allclose(other.components_, model.components_, atol=2e-3)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (["poisson"] * 3, "3 entries, but X has 12 columns"),
        (dict.fromkeys(NAMES[1:], "auto"), "no entry for column 'a'"),
        (dict.fromkeys([*NAMES, "z"], "auto"), r"does not have: \['z'\]"),
        (["auto"] * 11 + ["normal"], "not 'normal'"),
        (["auto"] * 11 + [f.Gamma], "an object from expfa.families"),
        (["auto"] * 11 + ["bernoulli"], "column 'l', but Binomial"),
    ],
)
def test_bad_families_are_refused(X, family, message):
    with pytest.raises(ValueError, match=message):
        quick(family=family).fit(pd.DataFrame(X, columns=NAMES))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1], f.Binomial()),
        ([False, True], f.Binomial()),
        (pd.array([False, True, None]), f.Binomial()),
        ([1, 2], f.Ordinal([1, 2])),
        ([1.0, 2.0, 10.0, np.nan], f.Ordinal([1, 2, 10])),
        (pd.array([1, 3, 5, None]), f.Ordinal([1, 3, 5])),
        (pd.Categorical([0, 5], [0, 5, 20], ordered=True), f.Ordinal([0, 5, 20])),
        (pd.Categorical(["low", "high"], ["low", "high"], ordered=True), f.Ordinal([0, 1])),
        ([0, 1, 2], f.NegativeBinomial()),
        ([1, 2, 11], f.NegativeBinomial()),
        (range(200), f.NegativeBinomial()),
        ([-1, 0, 1], f.Gaussian()),
        ([0, 0.5, 1], f.Gaussian()),
        ([1.5, 2, 70], f.Gaussian()),
    ],
)
def test_the_automatic_rule(values, expected):
    frame = pd.concat([pd.DataFrame({"x": values})] * 10)
    assert quick(0, "auto").fit(frame).families_ == [expected]


def test_the_rule_sees_every_block_and_no_entry_of_weight_zero():
    x = np.append(np.tile([0.0, 1.0], 50), 7)[:, None]
    assert quick(0, "auto").fit(da.from_array(x, chunks=20)).families_ == [f.NegativeBinomial()]
    assert quick(0, "auto").fit(x, weights=x < 7).families_ == [f.Binomial()]


@pytest.mark.parametrize("family", ["auto", "ordinal", "gaussian"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_is_refused_by_name(family, dtype):
    frame = pd.DataFrame({"n": range(6), "region": pd.Series(list("nsnsew"), dtype=dtype)})
    with pytest.raises(ValueError, match=r"'region' holds text.*covariate"):
        quick(1, family).fit(frame)


def test_what_follows_a_fit_works_with_mixed_columns_and_covariates(X, tmp_path):
    covariates = pd.DataFrame({"site": np.tile(list("xyz"), 100)})
    data = {"covariates": covariates}
    model = quick(rotation="promax").fit(X, **data)
    assert (
        stats.kstest(model.residuals(X, kind="quantile", **data).ravel(), "norm").statistic < 0.05
    )
    assert np.all(np.diff(model.deviance_explained(X, **data), prepend=0) > 0)
    drawn = model.sample(3000, covariates=pd.concat([covariates] * 10))
    assert set(drawn[:, 4]) == {1, 2, 3, 4}
    assert_allclose(drawn.mean(axis=0), X.mean(axis=0), rtol=0.1, atol=0.05)
    assert (
        expfa.select_rank(X, FAMILIES, 3, "bic", n_init=1, solver="variational", **data).rank == 2
    )
    model.save(tmp_path / "model")
    assert str(expfa.load(tmp_path / "model").summary(X, **data)) == str(model.summary(X, **data))


def test_nmes_fits_once_its_text_is_given_as_covariates(data_dir):
    table, text = pd.read_csv(data_dir / "nmes.csv"), ["health", "region"]
    with pytest.raises(ValueError, match="'health'"):
        EFM(2, family="auto").fit(table)
    X, data = table.drop(columns=text), {"covariates": table[text]}
    model, null = (EFM(rank, family="auto").fit(X, **data) for rank in (2, 0))
    chosen = dict(zip(X, model.families_, strict=True))
    assert chosen["visits"] == f.NegativeBinomial()
    assert chosen["male"] == f.Binomial()
    assert chosen["income"] == f.Gaussian()
    assert model.converged_
    assert model.bic(X, **data) < null.bic(X, **data)
