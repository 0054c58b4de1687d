"""Only `fit` changes a fit: no later change of an option does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from simulation import simulate

import expfa
from expfa import CFA, EFM, families

COUNTS = pd.DataFrame(simulate(families.Poisson(), 80, 6, 2).X, columns=[*"abcdef"])


def reopened(model, folder):
    model.save(folder / "model")
    return expfa.load(folder / "model")


def results(model):
    scores, errors = model.transform(COUNTS), model.standard_errors(COUNTS)
    further = model.fit_columns(scores, COUNTS[["a"]])
    return scores, errors.components, further.components_, str(model.summary(COUNTS))


@pytest.mark.parametrize(
    "change",
    [
        {"loading_prior_sd": 0.01},
        {"rotation": None},
        {"rotation": "promax"},
        {"dtype": "float32"},
        {"family": "gaussian", "n_components": 1, "max_iter": 1},
    ],
    ids=str,
)
def test_set_params_changes_no_result(tmp_path, change):
    model = EFM(2, family="poisson", rotation="varimax", n_init=1).fit(COUNTS)
    before = results(model)
    loaded = reopened(model.set_params(**change), tmp_path)
    assert loaded.get_params() == model.get_params()
    for changed in model, loaded:
        for now, then in zip(results(changed), before, strict=True):
            assert_array_equal(now, then, strict=True)


def test_editing_the_factors_does_not_relabel_them(tmp_path):
    factors = {"early": [*"abc"], "late": [*"def"]}
    model = CFA(factors, family="poisson").fit(COUNTS)
    factors["first"] = factors.pop("early")
    for own in model, reopened(model, tmp_path):
        assert own.get_feature_names_out().tolist() == ["early", "late"]
        assert_array_equal(own.components_ != 0, np.repeat(np.eye(2), 3, axis=1))


@pytest.mark.parametrize(
    "container",
    [pd.Index, pd.Series, np.array, set, frozenset, lambda names: dict.fromkeys(names).keys()],
)
def test_columns_in_any_container_are_saved(tmp_path, container):
    factors = {"early": container([*"abc"]), "late": container([*"def"])}
    model = CFA(factors, family="poisson").fit(COUNTS)
    loaded = reopened(model, tmp_path)
    assert sorted(loaded.factors["late"]) == [*"def"]
    assert_array_equal(loaded.transform(COUNTS), model.transform(COUNTS))
