"""Scores, reliabilities, information, standardised loadings and fit indices, beside lavaan, mirt
and psych."""

import json
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import expfa

ONE_FACTOR = ["lsat_2pl", "lsat7_2pl", "sat12_2pl", "science_graded"]
SCORED = ONE_FACTOR


class Fit(NamedTuple):
    case: dict
    model: object
    X: pd.DataFrame
    data: dict
    scale: np.ndarray  # takes our factors to the peer's


@pytest.fixture(scope="module")
def fitted(data_dir):
    cases = json.loads((data_dir / "models" / "reference-models.json").read_text())["cases"]

    @cache
    def fit(name):
        case = cases[name]
        own = data_dir / "models" / case["data"]
        X = pd.read_csv(own if own.exists() else data_dir / case["data"])[case["columns"]]
        family = {"gaussian": "gaussian", "binary": "bernoulli", "graded": "ordinal"}[case["kind"]]
        model = expfa.EFM(1, family=family, loading_prior_sd=None).fit(X)
        return Fit(case, model, X, {}, np.ones(1))

    fit.cases = cases
    return fit


def assert_close(found, expected):
    """Within 1%, or 0.002."""
    assert np.asarray(found) == pytest.approx(np.asarray(expected), rel=0.01, abs=0.002)


@pytest.mark.parametrize("name", SCORED)
def test_scores_and_reliability(fitted, name):
    case, model, X, _, scale = fitted(name)
    patterns = pd.DataFrame(case["scores"]["patterns"], columns=X.columns, dtype=float)
    means, deviations = model.expected_scores(patterns)
    assert_close(means * scale, case["scores"]["eap"])
    assert_close(deviations * np.abs(scale), case["scores"]["eap_se"])
    assert_close(model.transform(patterns) * scale, case["scores"]["map"])
    assert_close(model.reliability(X), case["reliability"]["empirical_eap"])
    expected = case["information"]
    found = model.information(np.array(expected["theta"])[:, None] / scale) / scale**2
    assert_close(found[:, :, 0].T, expected["items"])
    assert_close(model.standardized_components_.T, case["estimates"]["standardised_loadings"])
    assert_close(model.communalities_, case["estimates"]["communalities"])
    found, expected = model.fit_indices(X), case["fit"]
    assert (found.statistic, found.df) == (expected["statistic"], expected["df"])
    assert_close(
        [
            found.chi_square,
            found.p_value,
            found.rmsea,
            *found.rmsea_interval,
            found.srmr,
            found.tli,
            found.cfi,
        ],
        [expected[k] for k in ("M2", "p", "RMSEA", "RMSEA_5", "RMSEA_95", "SRMSR", "TLI", "CFI")],
    )
