"""scikit-learn's conventions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from simulation import FAMILIES, simulate
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import FactorAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks as checks

from expfa import DMF, EFM, CountPCA
from expfa import families as f
from expfa.solvers import Adam

ESTIMATORS = [
    EFM(n_init=1),
    EFM(family="poisson", n_init=1, tol=1e-5),
    CountPCA(2),
    DMF(),
    DMF(family="poisson", tol=1e-5),
]
# The checks' tables are tiny, and not counts.
tolerant = pytest.mark.filterwarnings(
    "ignore:.*(are not counts|not whole|Heywood case|No variation|did not converge)"
)


@tolerant
@checks.parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


@tolerant
@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        checks.check_dataframe_column_names_consistency,
        checks.check_get_feature_names_out_error,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_global_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_global_set_output_transform_polars,
    ],
)
def test_output_and_column_name_checks(estimator, check):
    check(type(estimator).__name__, estimator)


def test_gaussian_fit_is_factor_analysis():
    X = simulate(f.Gaussian()).X
    ours, theirs = EFM(tol=1e-12).fit(X), FactorAnalysis(2, tol=1e-10, svd_method="lapack").fit(X)
    assert_allclose(ours.dispersion_, theirs.noise_variance_, atol=1e-4)
    assert_allclose(ours.score_samples(X), theirs.score_samples(X), atol=1e-3)
    signal = theirs.transform(X) @ theirs.components_ + theirs.mean_
    assert_allclose(ours.inverse_transform(ours.transform(X)), signal, atol=1e-4)


def test_pipeline_predicts_from_scores():
    X, _, _, scores = simulate(f.Poisson(), p=40)
    pipeline = make_pipeline(EFM(family="poisson"), LogisticRegression())
    assert cross_val_score(pipeline, X, scores[:, 0] > 0, cv=3).mean() > 0.85


def test_grid_search_finds_the_rank():
    X = simulate(f.Poisson(), 400, 30).X
    model = EFM(family="poisson", solver="variational")
    search = GridSearchCV(model, {"n_components": [0, 1, 2, 5]}, cv=3).fit(X)
    assert search.best_params_ == {"n_components": 2}


def test_offsets_are_routed_through_a_pipeline():
    offset = np.random.default_rng(1).normal(size=(300, 1))
    X = simulate(f.Poisson(), offset=offset).X
    model = EFM(family="poisson", solver="variational")
    expected = clone(model).fit_transform(X, offset=offset)
    with config_context(enable_metadata_routing=True):
        model.set_fit_request(offset=True).set_transform_request(offset=True)
        pipeline = make_pipeline(model).fit(X, offset=offset)
        assert_array_equal(pipeline.transform(X, offset=offset), expected)


def test_set_output_keeps_the_index():
    frame = pd.DataFrame(simulate(f.Gaussian()).X, index=np.arange(300)[::-1]).add_prefix("item")
    model = EFM().set_output(transform="pandas")
    scores = model.fit_transform(frame)
    assert list(scores.columns) == ["efm0", "efm1"]
    assert scores.index.equals(frame.index)
    assert_allclose(model.inverse_transform(scores).mean(axis=0), frame.mean(), atol=1e-6)


def test_pickle_and_clone_keep_every_option():
    X, covariates = simulate(FAMILIES, p=len(FAMILIES)).X, np.arange(300.0) % 7
    model = EFM(family=FAMILIES, solver=Adam(batch_size=32), rotation="promax", tol=1e-3)
    scores = model.fit_transform(X, covariates=covariates)
    for copy in pickle.loads(pickle.dumps(model)), clone(model).fit(X, covariates=covariates):
        assert_array_equal(copy.transform(X, covariates=covariates), scores)


def test_a_second_fit_forgets_the_first():
    first = pd.DataFrame(simulate(f.Gaussian(), p=9).X).add_prefix("item")
    X = simulate(f.Gaussian(), seed=1).X
    model = EFM().fit(first, offset=np.ones(300)).fit(X)
    assert not hasattr(model, "feature_names_in_")
    assert_array_equal(model.transform(X), EFM().fit_transform(X))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("n_components", -1),
        ("n_components", 1.5),
        ("family", "normal"),
        ("family", ["poisson"]),
        ("family", f.Poisson),
        ("solver", "newton"),
        ("size_factors", "median"),
        ("size_factors", "total"),
        ("loading_prior_sd", 0),
        ("rotation", "equamax"),
        ("n_init", 0),
        ("max_iter", 0),
        ("tol", -1),
        ("tol", np.nan),
        ("dtype", "int32"),
        ("n_threads", 0),
        ("random_state", "seed"),
        ("verbose", -1),
    ],
)
def test_bad_options_are_named(option, value):
    with pytest.raises(ValueError, match=option):
        EFM(**{option: value}).fit(simulate(f.Gaussian()).X)


def test_progress_bar_is_shown_on_request(capsys):
    X = simulate(f.Gaussian()).X
    EFM().fit(X)
    assert capsys.readouterr() == ("", "")
    EFM(verbose=1).fit(X)
    assert "objective" in capsys.readouterr().err
