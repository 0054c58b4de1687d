"""Comparisons of fitted models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from html_tables import tables
from scipy import stats
from simulation import simulate
from sklearn.exceptions import NotFittedError

from expfa import CFA, DMF, EFM, compare
from expfa import families as f

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = pd.DataFrame(np.random.default_rng(1).normal(size=(150, 2)), columns=["age", "dose"])
X = simulate(f.Gaussian(), 150, 5, 1, scale=2).X
COUNTS = simulate(f.NegativeBinomial(), 150, 5, 1).X


def test_each_model_takes_its_own_covariates_and_the_test_is_wilks():
    y = X[:, :1] + 0.2 * ROWS[["dose"]].to_numpy()
    chosen = {"both": ROWS, "none": None, "dose": ROWS[["dose"]]}
    models = {name: EFM(0).fit(y, covariates=own) for name, own in chosen.items()}
    found = compare(models, y, covariates=ROWS)
    assert found.names == ["none", "dose", "both"]
    terms = np.column_stack([np.ones(150), ROWS["dose"], ROWS["age"]])
    squares = [np.linalg.lstsq(terms[:, :k], y, rcond=None)[1][0] for k in (1, 2, 3)]
    expected = -150 * np.diff(np.log(squares))
    np.testing.assert_allclose(found.chi_square, [np.nan, *expected], atol=1e-5)
    np.testing.assert_allclose(found.p_value[1:], stats.chi2.sf(expected, 1), rtol=1e-4)
    np.testing.assert_array_equal(found.df, [np.nan, 1, 1])
    assert found.aic[0] == models["none"].aic(y)
    assert found.bic[2] == models["both"].bic(y, covariates=ROWS)

    shown = tables(found)["Comparison of models"]
    assert shown[1][-3:] == ["", "", ""]
    assert shown[3][-3:] == [f"{expected[1]:.3f}", "1", f"{found.p_value[2]:.3f}"]
    assert all(" ".join(row).split() in map(str.split, str(found).splitlines()) for row in shown)


def test_a_test_that_does_not_hold_is_left_out_with_the_reason():
    age, dose = (EFM(0).fit(X, covariates=ROWS[[name]]) for name in ROWS)
    counts = [EFM(0, family=name).fit(COUNTS) for name in ("poisson", "negative_binomial")]
    for found, reason in [
        (compare([age, dose], X, covariates=ROWS), "as many parameters"),
        (compare([age, EFM(1).fit(X, covariates=ROWS["dose"])], X, covariates=ROWS), "lacks"),
        (compare(counts, COUNTS), "families differ"),
    ]:
        assert np.isnan(found.p_value).all()
        assert reason in " ".join(str(found).split())
        assert reason in found._repr_html_()
    assert "rough guide" in compare([EFM(0).fit(X), EFM(1).fit(X)], X).notes[0]


@pytest.mark.parametrize(
    ("small", "large", "reason"),
    [
        ({"equal_loadings": True}, {"correlated": False}, "uncorrelated factors"),
        ({"invariance": "strict"}, {"invariance": "metric", "equal_loadings": True}, "equal load"),
        ({"free": {0: "intercept"}}, {"free": [1]}, "ties between groups"),
        ({"factors": {"a": [0, 1, 3], "b": [2, 4, 5]}}, {"invariance": "metric"}, "fixes at 0"),
    ],
)
def test_constraints_that_are_not_nested_get_no_test(small, large, reason):
    rng, halves = np.random.default_rng(0), np.arange(300) % 2
    scores = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 300)
    answers, factors = rng.normal(scores.repeat(3, axis=1)), {"a": [0, 1, 2], "b": [3, 4, 5]}
    with warnings.catch_warnings(action="ignore"):  # some of these models are wrong
        models = [
            CFA(**{"factors": factors} | own).fit(answers, groups=halves) for own in (small, large)
        ]
    found = compare(models, answers, groups=halves)
    assert np.isnan(found.p_value[1])
    assert reason in found.notes[0]


def test_doubtful_fits_are_warned_of():
    with pytest.warns(UserWarning, match="150 and 100 rows"):
        compare([EFM(0).fit(X), EFM(1).fit(X[:100])], X)
    with pytest.warns(UserWarning, match="the larger fits worse"):
        assert np.isnan(compare([EFM(0).fit(X), EFM(1).fit(X + 9)], X).p_value[1])
    with pytest.warns(UserWarning, match="did not converge"):
        stopped = EFM(1, max_iter=2).fit(X)
    with pytest.warns(UserWarning, match=r"\['model 1'\] did not converge"):
        compare([EFM(0).fit(X), stopped], X)


def test_what_does_not_compare_is_refused():
    plain = EFM(0, family="poisson").fit(COUNTS)
    for other, error, message in [
        (EFM(0).fit(COUNTS), ValueError, "a probability and the other a density"),
        (EFM(0, family="quasipoisson").fit(COUNTS), ValueError, "quasi family"),
        (EFM(0, family="poisson").fit(COUNTS[:, :3]), ValueError, "different columns"),
        (DMF(1), TypeError, "'model 1' is a DMF"),
        (EFM(1), NotFittedError, "not fitted"),
    ]:
        with pytest.raises(error, match=message):
            compare([plain, other], COUNTS)
    with pytest.raises(ValueError, match="two or more"):
        compare(plain, COUNTS)
    with pytest.raises(ValueError, match="None of the models was fitted with covariates"):
        compare([plain, plain], COUNTS, covariates=ROWS)
