"""The summary, as text and as HTML."""

import re

import numpy as np
import pandas as pd
import pytest
from html_tables import tables
from simulation import simulate
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from expfa import CFA, EFM
from expfa import families as f

FAMILIES = [f.Gaussian(), f.NegativeBinomial(), f.Binomial(), f.Ordinal((1, 2, 3, 4))] * 2


def numbers(table):
    return np.array([row[1:] for row in table[1:]], dtype=float)


def test_both_forms_show_the_models_numbers():
    X = pd.DataFrame(simulate(FAMILIES, 200, 8, scale=0.8).X, columns=list("abcdefgh"))
    data = {"covariates": pd.Series(np.tile(["u", "v"], 100), name="arm")}
    model = EFM(2, family=FAMILIES, rotation="oblimin", n_init=1).fit(X, **data)
    summary = model.summary(X, **data)
    found = tables(summary)
    facts = dict(found["Exponential-family factor model"])
    assert facts["Log-likelihood"] == f"{200 * model.score(X, **data):,.2f}"
    assert facts["AIC"] == f"{model.aic(X, **data):,.2f}"
    assert facts["BIC"] == f"{model.bic(X, **data):,.2f}"
    assert facts["Converged"] == f"yes, in {model.n_iter_} iterations"
    explained = model.deviance_explained(X, **data)
    expected = {
        "Loadings": model.components_.T,
        "Factor correlations": model.factor_correlation_,
        "Thresholds": model.thresholds_[3::4],
        "Deviance explained": [np.diff(explained, prepend=0), explained],
        "Coefficients": model.coef_,
    }
    for title, values in expected.items():
        np.testing.assert_allclose(numbers(found[title]), values, atol=5e-4)
    assert found["Coefficients"][0] == ["", "arm[v]"]
    assert [row[0] for row in found["Thresholds"]] == ["", "d", "h"]
    estimates = f"{model.intercept_[1]:.3f}", f"{model.dispersion_[1]:.3f}"
    assert found["Columns"][2] == ["b", "NegativeBinomial (log)", *estimates]
    assert found["Columns"][4] == ["d", "Ordinal (logit)", "", ""]
    lines = [line.split() for line in str(summary).splitlines()]
    assert all(" ".join(row).split() in lines for table in found.values() for row in table)


def test_a_small_questionnaire_gets_fit_indices_and_standardised_loadings():
    X = simulate(f.Binomial(), 200, 6, 1, scale=1.5).X
    model = EFM(1, family="bernoulli", n_init=1).fit(X)
    found, indices = tables(model.summary(X)), model.fit_indices(X)
    assert found["Fit indices"] == tables(indices)["Fit indices"]
    assert dict(found["Fit indices"])["M2"] == f"{indices.chi_square:.3f}"
    expected = np.column_stack([model.standardized_components_.T, model.communalities_])
    np.testing.assert_allclose(numbers(found["Standardised loadings"]), expected, atol=5e-4)


def test_a_wide_table_is_spared_the_fit_indices():
    X = simulate(f.Gaussian(), 100, 60, 1).X
    assert "Fit indices" not in tables(EFM(1, n_init=1).fit(X).summary(X))


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_a_table_of_mostly_gaps_is_spared_the_fit_indices():
    X = simulate(f.Gaussian(), 100, 12, 1, scale=1).X
    X[np.random.default_rng(0).random(X.shape) < 0.6] = np.nan
    assert "Fit indices" not in tables(EFM(1, n_init=1).fit(X).summary(X))


def test_row_effects_predictors_and_traits_are_shown():
    rng, X = np.random.default_rng(0), simulate(f.Poisson(), 80, 6, 1).X
    data = {"covariates": rng.normal(size=80), "predictors": rng.normal(size=80)}
    model = EFM(1, family="poisson", row_effect="random", n_init=1)
    found = tables(model.fit(X, **data, traits=rng.normal(size=(6, 1))).summary(X, **data))
    np.testing.assert_allclose(numbers(found["Slopes by trait"]), model.trait_coef_, atol=5e-4)
    slopes = numbers(found["Regressions of the factors"])
    np.testing.assert_allclose(slopes, model.factor_coef_.T, atol=5e-4)
    facts = dict(found["Exponential-family factor model"])
    assert facts["Standard deviation of the row effect"] == f"{model.row_effect_sd_:.3f}"


def test_a_confirmatory_report_has_each_groups_estimates_and_errors():
    rng, arms = np.random.default_rng(0), np.tile(["old", "new"], 200)
    scores = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 400) + (arms == "new")[:, None]
    X = pd.DataFrame(rng.normal(scores.repeat(3, axis=1)), columns=list("abcdef"))
    data = {"groups": arms, "predictors": pd.Series(rng.normal(size=400), name="age")}
    model = CFA({"left": ["a", "b", "c"], "right": ["d", "e", "f"]}).fit(X, **data)
    found, errors = tables(model.summary(X, **data)), model.standard_errors(X, **data)
    assert found["Fit indices"] == tables(model.fit_indices(X, **data))["Fit indices"]

    def line(estimate, error):
        return [f"{estimate:.3f}", f"{error:.3f}", f"{estimate / error:.2f}"]

    loading = line(model.components_[1, 1, 3], errors.components[1, 1, 3])
    scaled = f"{model.standardized_components_[1, 1, 3]:.3f}"
    assert found["Group new: Loadings"][4] == ["right", "d", *loading, "<0.001", scaled]
    assert len(found["Group old: Loadings"]) == 7
    mean = line(model.factor_means_[1, 0], errors.factor_means[1, 0])
    assert found["Group new: Means of the factors"][1][:4] == ["left", *mean]
    assert "Group old: Means of the factors" not in found
    slope = line(model.factor_coef_[0, 1, 0], errors.factor_coef[0, 1, 0])
    assert found["Group old: Regressions of the factors"][2][:5] == ["right", "age", *slope]
    title = "Covariances of the factors, given the predictors"
    assert [len(found[f"Group {arm}: {title}"]) - 1 for arm in ("old", "new")] == [1, 3]
    assert found["Group new: Noise variances"][1][-1] == f"{1 - model.communalities_[1, 0]:.3f}"


def test_a_confirmatory_report_says_why_it_has_no_fit_indices():
    X = simulate(FAMILIES, 200, 8, 1, scale=0.8).X
    model = CFA({"all": range(8)}, family=FAMILIES).fit(X)
    summary = model.summary(X)
    found, errors = tables(summary), model.standard_errors(X)
    assert "Fit indices" not in found
    assert "- Fit indices need columns that are all Gaussian" in str(summary)
    first = f"{model.thresholds_[3][0]:.3f} ({errors.thresholds[3][0]:.3f})"
    assert found["Thresholds (std. error)"][1][:2] == ["x3", first]
    assert [row[0] for row in found["Dispersion"][1:]] == ["x0", "x1", "x4", "x5"]


def test_names_are_escaped_everywhere():
    names = ["<b>bold</b>", "a & b", "two\nlines", "<i>"]
    X = pd.DataFrame(simulate(f.Poisson(), 60, 4).X, columns=names).assign(**{"<i>": 0})
    covariates = pd.DataFrame({"<u>": np.tile(["<p>", "<q>"], 30)})
    with pytest.warns(UserWarning, match="No variation"):
        model = EFM(1, family="poisson", n_init=1).fit(X, covariates=covariates)
    summary = model.summary(X, covariates=covariates)
    assert [row[0] for row in tables(summary)["Loadings"][1:]] == names
    assert tables(summary)["Coefficients"][0][1] == "<u>[<q>]"
    assert "No variation in column &#x27;&lt;i&gt;&#x27;" in summary._repr_html_()
    assert "No variation in column '<i>'" in str(summary)
    assert "two\\nlines" in str(summary)


def test_a_failure_to_converge_is_shown():
    X = simulate(f.Poisson(), 100, 8).X
    with pytest.warns(ConvergenceWarning):
        text = str(EFM(2, family="poisson", max_iter=2).fit(X).summary(X))
    assert re.search("Converged +no, stopped after 2 iterations", text)
    assert "- The fit did not converge" in text


def test_a_quasi_family_has_no_criteria_and_rank_zero_no_loadings():
    X = simulate(f.Poisson(), 100, 3).X
    found = tables(EFM(0, family="quasipoisson").fit(X).summary(X))
    assert list(found) == ["Exponential-family factor model", "Columns"]
    assert found["Exponential-family factor model"][-1][0] == "Quasi-log-likelihood"
    assert found["Columns"][1][:2] == ["x0", "QuasiPoisson (log)"]


def test_a_long_table_keeps_its_ends():
    X = simulate(f.Poisson(), 30, 200, 1).X
    labels = [row[0] for row in tables(EFM(1, family="poisson").fit(X).summary(X))["Loadings"][1:]]
    assert labels == [*(f"x{j}" for j in range(30)), "...", *(f"x{j}" for j in range(170, 200))]


def test_small_units_keep_their_digits():
    X = simulate(f.Gaussian(), 100, 4, 1, scale=1).X * [1e-7, 1, 1, 1e7]
    model = EFM(1, n_init=1).fit(X)
    shown = numbers(tables(model.summary(X))["Loadings"])
    np.testing.assert_allclose(shown, model.components_.T, rtol=0.01)


def test_an_unfitted_model_is_refused():
    with pytest.raises(NotFittedError):
        EFM().summary(np.ones((3, 3)))
