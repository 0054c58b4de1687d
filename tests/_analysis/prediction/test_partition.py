"""Residual correlations and shares of variance, against simulated linear predictors."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import cosine_similarity

from expfa import EFM

N = 150
NAMES = list("abcdefg")
RNG = np.random.default_rng(0)
SITES = pd.DataFrame({"depth": RNG.normal(50, 10, N), "reef": RNG.choice(["x", "y", "z"], N)})
TERMS = pd.get_dummies(SITES, drop_first=True, dtype=float).to_numpy()
GRADIENTS = np.column_stack([SITES["depth"] / 10 - 5, RNG.normal(size=(N, 2))])
COUNTS = pd.DataFrame(RNG.poisson(np.exp(1.5 + GRADIENTS @ RNG.normal(0, 0.5, (3, 7)))))
COUNTS.columns = NAMES


@pytest.fixture(scope="module")
def model():
    return EFM(2, family="poisson", rotation="oblimin").fit(COUNTS, covariates=SITES)


@pytest.fixture(scope="module")
def factor_part(model):
    factors = np.random.default_rng(1).multivariate_normal([0, 0], model.factor_correlation_, 10**5)
    return factors @ model.components_


def test_correlation_is_that_of_the_factors_part(model, factor_part):
    assert_allclose(model.residual_correlation(), np.corrcoef(factor_part.T), atol=0.01)


def test_shares_are_those_of_the_linear_predictor(model, factor_part):
    found = pd.DataFrame(vars(model.variance_partition(COUNTS, covariates=SITES))).set_index(
        "column"
    )
    assert list(found.index) == NAMES
    variances = found.mul(found["variance"], axis=0)
    assert_allclose(variances["covariates"], (TERMS @ model.coef_.T).var(axis=0))
    assert_allclose(variances["factors"], factor_part.var(axis=0), rtol=0.02)
    assert_allclose(found["covariates"] + found["factors"], 1)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 3), min_size=8, max_size=8).filter(any))
def test_covariates_vary_as_in_the_rows_given(model, repeats):
    found = model.variance_partition(COUNTS[:8], covariates=SITES[:8], sample_weight=repeats)
    expected = (TERMS[:8].repeat(repeats, axis=0) @ model.coef_.T).var(axis=0)
    assert_allclose(found.covariates * found.variance, expected, atol=1e-12)
    assert found.covariates.min() >= 0


def test_blocks_add_up():
    X = COUNTS.to_numpy()
    model = EFM(1, family="poisson").fit(X, covariates=TERMS)
    found = model.variance_partition(da.from_array(X, chunks=(40, -1)), covariates=TERMS)
    assert_allclose(found.covariates * found.variance, (TERMS @ model.coef_.T).var(axis=0))
    assert found.column[:2] == ["x0", "x1"]


def test_a_column_without_loadings_is_uncorrelated():
    model = EFM(1, family="poisson").fit(COUNTS)
    model.components_[0, 2] = 0
    assert_allclose(model.residual_correlation()[2], np.eye(7)[2])
    assert_allclose(model.variance_partition(COUNTS).factors, np.arange(7) != 2)


def test_no_factors_give_no_correlation():
    with pytest.raises(ValueError, match="no factors"):
        EFM(0, family="poisson").fit(COUNTS).residual_correlation()


def test_the_table_shows_the_sources_that_the_model_has(model):
    found = model.variance_partition(COUNTS, covariates=SITES)
    header, first = (line.split() for line in repr(found).splitlines()[2:4])
    assert header == ["covariates", "factors", "variance"]
    assert first[:2] == ["a", f"{found.covariates[0]:.3f}"]
    assert f">{first[1]}<" in found._repr_html_()


def test_predictors_and_the_row_effect_have_their_own_shares():
    X = RNG.poisson(COUNTS * RNG.lognormal(0, 0.5, (N, 1)))
    data = {"covariates": SITES[["reef"]], "predictors": SITES[["depth"]]}
    model = EFM(2, family="poisson", row_effect="random", n_init=1).fit(X, **data)
    found, V = model.variance_partition(X, **data), model.components_
    expected = [
        (TERMS[:, 1:] @ model.coef_.T).var(axis=0),
        (TERMS[:, :1] @ model.factor_coef_.T @ V).var(axis=0),
        np.sum(V**2, axis=0),
        np.full(7, model.row_effect_sd_**2),
    ]
    shares = [found.covariates, found.predictors, found.factors, found.row_effect]
    assert_allclose(shares, expected / np.sum(expected, axis=0))
    assert model.row_effect_sd_ > 0.3
    assert_allclose(model.residual_correlation(), cosine_similarity(V.T))
