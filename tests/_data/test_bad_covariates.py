"""Covariates that cannot be used, and categories that new rows must keep."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_counts import COUNTS, quick

from expfa import DMF, EFM

DOSE, GROUP = np.linspace(0, 1, 70), np.arange(70) % 3


@pytest.mark.parametrize("build", [EFM, DMF])
@pytest.mark.parametrize(
    ("covariates", "culprit"),
    [
        (pd.DataFrame({"Intercept": 1.0, "dose": DOSE}), "Intercept"),
        (pd.DataFrame({"dose": DOSE, "site": "north"}), "site"),
        (pd.DataFrame({"dose": DOSE, "twice": 2e6 * DOSE + 5}), "twice"),
        (pd.get_dummies(GROUP, prefix="group"), "group_2"),
        (pd.DataFrame({"site": GROUP.astype(str), "region": (GROUP > 0).astype(str)}), "region"),
        (pd.DataFrame({"dose": np.where(GROUP, DOSE, np.nan)}), "dose"),
        (np.column_stack([DOSE, np.ones(70)]), "c1"),
    ],
)
def test_an_aliased_or_incomplete_covariate_is_named(build, covariates, culprit):
    with pytest.raises(ValueError, match=f"Covariate '{culprit}"):
        build(family="poisson").fit(COUNTS, covariates=covariates)


def test_categorical_covariates_keep_their_encoding():
    sites = pd.DataFrame({"site": np.array(["north", "east", "west"])[GROUP]})
    model = quick()
    scores = model.fit_transform(COUNTS, covariates=sites)
    assert_allclose(model.transform(COUNTS[2::3], covariates=sites[2::3]), scores[2::3], atol=1e-9)
    with pytest.raises(ValueError, match="'site' has the category 'south'"):
        model.transform(COUNTS[:1], covariates=pd.DataFrame({"site": ["south"]}))
