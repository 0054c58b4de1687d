"""Scores, reliabilities, information, standardised loadings and fit indices, beside those of
lavaan, mirt and psych."""

import json

import margin_tests
import numpy as np
import pandas as pd
import pytest
from constrained_cases import case, read
from scipy import optimize

from expfa import EFM, compare, rotate
from expfa import families as f

GAUSSIAN = ["cfa", "cfa_cross_loading", "cfa_orthogonal", "bifactor", "mimic"]
SCHOOLS = ["configural", "metric", "scalar", "partial_scalar", "strict"]
SCIENCE = ["graded", "graded_2f", "graded_equal_slopes", "gpcm", "pcm", "nominal"]
NAMES = [
    *(f"hs_{name}" for name in GAUSSIAN),
    *(f"hs_school_{name}" for name in SCHOOLS),
    *(f"{data}_{name}" for data in ("lsat", "lsat7", "sat12") for name in ("2pl", "rasch")),
    *(f"sat12_{name}" for name in ("3pl_fixed_guessing", "3pl_prior", "bifactor")),
    *(f"science_{name}" for name in SCIENCE),
    "bfi_cfa_gaussian_missing",
    "bfi_graded_2f",
]
OTHERS = {
    "bfi_psych_efa",  # has its own test
    "bfi_cfa_wlsmv",  # not a likelihood fit
    "hs_cfa_residual_covariance",  # has correlated errors
    "hs_bifactor_full",  # has a negative variance
    "ability_bifactor",  # has an infinite loading
}
OPTIONS = {
    "sat12_3pl_fixed_guessing": {"family": f.Binomial(guessing=0.1)},
    "sat12_3pl_prior": {"family": f.Binomial(guessing="per_column"), "loading_prior_sd": "auto"},
    # At the default tol, one loading on a flat ridge is 0.01 short.
    "science_nominal": {"family": f.Nominal(), "tol": 1e-9},
}
# At mirt's own estimates, the definition gives 19.04 for its 16.34, and 558.05 for its 551.67.
BY_DEFINITION = {
    "science_gpcm": margin_tests.of_partial_credit,
    "sat12_3pl_prior": margin_tests.with_guessing,
}
# mirt stopped short of the maximum here, so its figures are checked at its own estimates.
UNFINISHED = ["sat12_3pl_prior", "sat12_bifactor"]
# Our names for the fit indices, with lavaan's and mirt's.
INDICES = {
    "chi_square": ("chisq", "M2"),
    "p_value": ("pvalue", "p"),
    "cfi": ("cfi", "CFI"),
    "tli": ("tli", "TLI"),
    "rmsea": ("rmsea", "RMSEA"),
    "lower": ("rmsea.ci.lower", "RMSEA_5"),
    "upper": ("rmsea.ci.upper", "RMSEA_95"),
    "srmr": ("srmr", "SRMSR"),
    "baseline_chi_square": ("baseline.chisq",),
    "baseline_df": ("baseline.df",),
}


@pytest.fixture(scope="module")
def known(data_dir):
    return json.loads((data_dir / "models" / "reference-models.json").read_text())["cases"]


def assert_close(found, expected, what=None):
    """Within 1%, or 0.002."""
    assert np.asarray(found) == pytest.approx(np.asarray(expected), rel=0.01, abs=0.002), what


def estimates_by_group(model, reference):
    if model.groups_ is None:
        return [reference["estimates"]]
    return [reference["groups"][str(label)] for label in model.groups_]


def check_fit(found, expected):
    assert (found.statistic, found.df) == (expected.get("statistic", "chi-square"), expected["df"])
    ours = vars(found) | dict(zip(("lower", "upper"), found.rmsea_interval, strict=True))
    for name, theirs in INDICES.items():
        for key in {*theirs} & {*expected}:
            assert_close(ours[name], expected[key], name)


def check_scores(model, X, reference, scale):
    expected = reference["scores"]
    patterns = pd.DataFrame(expected["patterns"], columns=X.columns, dtype=float)
    means, deviations = model.expected_scores(patterns)
    assert_close(means * scale, expected["eap"])
    assert_close(deviations * np.abs(scale), expected["eap_se"])
    assert_close(model.transform(patterns) * scale, expected["map"])
    assert_close(model.reliability(X), reference["reliability"]["empirical_eap"])


@pytest.mark.parametrize("name", NAMES)
def test_all_that_the_peer_reports(data_dir, name):
    own = case(data_dir, name)
    own.model.set_params(**OPTIONS.get(name, {}))
    model, X, reference = own.fit(), own.X, own.reference
    groups, shape = estimates_by_group(model, reference), model.components_.shape[-2:]
    if name in UNFINISHED:
        theirs = {key: np.array(values) for key, values in groups[0].items() if key != "factor_se"}
        model.components_, model.intercept_ = theirs["loadings"].T, theirs["intercepts"]
        model.guessing_ = theirs.get("guessing")
    # A peer's factor may have the other sign, and in a Rasch model another variance.
    signs = np.sign(
        np.sum(model.components_.reshape(-1, *shape)[0].T * groups[0]["loadings"], axis=0)
    )
    scale = signs * np.sqrt(np.diag(groups[0]["factor_covariance"]))

    if "standardised_loadings" in groups[0]:
        found = model.standardized_components_.reshape(-1, *shape).swapaxes(1, 2) * signs
        assert_close(found, [group["standardised_loadings"] for group in groups])
    if shares := reference.get("r_squared", groups[0].get("communalities")):
        assert_close(model.communalities_, shares)
    if name in BY_DEFINITION:
        value, df = BY_DEFINITION[name](X.to_numpy(), **reference["estimates"])
        assert value > 1.01 * reference["fit"]["M2"]
        kept = {key: reference["fit"][key] for key in ("statistic", "df", "SRMSR")}
        reference["fit"] = kept | {"M2": value}
        assert df == kept["df"]
    if "fit" in reference:
        check_fit(model.fit_indices(X, **own.rows), reference["fit"])
    if "scores" in reference:
        check_scores(model, X, reference, scale)
    if "scores_first_3_rows" in reference:
        assert_close(model.expected_scores(X[:3])[0] * scale, reference["scores_first_3_rows"])
    if expected := reference.get("information"):
        found = model.information(np.array(expected["theta"])[:, None] / scale)[..., 0] / scale**2
        assert_close(found.T, expected["items"])
        assert_close(found.sum(axis=1), expected["test"])


def test_no_case_with_such_figures_is_left_out(known):
    fields = ("fit", "scores", "reliability", "information", "standardised_loadings")
    having = {
        name for name, own in known.items() if any(f'"{k}":' in json.dumps(own) for k in fields)
    }
    assert having == {*NAMES, *OTHERS}


def test_the_figures_of_lavaans_tutorial(data_dir):
    own = case(data_dir, "hs_cfa")
    found = own.fit().fit_indices(own.X)
    assert f"{found.chi_square:.3f} {found.cfi:.3f} {found.rmsea:.3f}" == "85.306 0.931 0.092"
    assert found.df == 24


def test_gaps_groups_and_row_variables_together(data_dir):
    """The figures are from lavaan 0.6.14, with missing="ml"."""
    own, people = case(data_dir, "hs_school_metric"), read(data_dir, "holzinger.csv")
    X = own.X.mask(np.random.default_rng(0).random(own.X.shape) < 0.1)
    known = people[["ageyr", "sex"]]
    for rows, expected in [
        (own.rows | {"predictors": known}, [146.698, 78, 891.690, 108, 0.076, 0.071]),
        ({"covariates": known}, [74.501, 24, 842.740, 54, 0.084, 0.048]),
    ]:
        fit = own.model.fit(X, **rows).fit_indices(X, **rows)
        found = [
            fit.chi_square,
            fit.df,
            fit.baseline_chi_square,
            fit.baseline_df,
            fit.rmsea,
            fit.srmr,
        ]
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_tests_of_invariance_are_lavaans(data_dir, known):
    names = [f"hs_school_{name}" for name in ("strict", "scalar", "metric", "configural")]
    cases = {name: case(data_dir, name) for name in names[::-1]}
    first = cases[names[0]]
    found = compare({name: own.fit() for name, own in cases.items()}, first.X, **first.rows)
    expected = pd.DataFrame([known[name]["fit"] for name in names])
    assert (found.names, found.notes) == (names, [])
    np.testing.assert_array_equal(found.df, -expected["df"].diff())
    np.testing.assert_allclose(found.chi_square, -expected["chisq"].diff(), atol=0.002)
    np.testing.assert_allclose([found.aic, found.bic], expected[["aic", "bic"]].T, atol=0.002)


def test_exploratory_factors_of_bfi_are_psychs(data_dir, known):
    expected, X = known["bfi_psych_efa"], pd.read_csv(data_dir / "bfi.csv").dropna()
    model = EFM(5, n_init=1, tol=1e-9).fit(X)
    ours = rotate(model.standardized_components_.T, "oblimin", normalize=False).loadings
    theirs = np.array(expected["estimates"]["standardised_loadings"])
    overlap = theirs.T @ ours
    own, order = optimize.linear_sum_assignment(-np.abs(overlap))
    assert_close(ours[:, order] * np.sign(overlap[own, order]), theirs)
    assert_close(model.communalities_, expected["estimates"]["communalities"])
    check_fit(model.fit_indices(X), expected["fit"])
