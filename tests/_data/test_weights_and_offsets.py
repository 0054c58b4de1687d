"""Weights, offsets and size factors: their shapes and values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulation import SOLVERS, estimator, named, simulate
from small_counts import COUNTS, quick

from expfa import DMF, EFM
from expfa import families as f


@pytest.mark.parametrize(
    ("name", "value"),
    [*(("weights", v) for v in (-1, np.nan, np.inf)), *(("offset", v) for v in (np.nan, -np.inf))],
)
@pytest.mark.parametrize("shape", [(70, 9), (70, 1), (1, 9), (70,)])
@pytest.mark.parametrize("family", ["poisson", "gaussian", "ordinal"])
def test_a_bad_weight_or_offset_is_located(name, value, shape, family):
    array = np.ones(shape)
    array.flat[-1] = value
    row, column = (0 if shape == (1, 9) else 69), ("v8" if shape[-1] == 9 else "v0")
    with pytest.raises(
        ValueError, match=f"{name} must .* row {row}, column '{column}' has {value}"
    ):
        quick(family).fit(named(COUNTS), **{name: array})


@pytest.mark.memory_safety
@pytest.mark.parametrize("name", ["weights", "offset"])
@pytest.mark.parametrize("shape", [(70, 1), (1, 9), (70,)])
def test_weights_and_offsets_broadcast(name, shape):
    array = np.random.default_rng(0).uniform(0.5, 1.5, shape)
    full = np.broadcast_to(array.reshape(len(array), -1), COUNTS.shape).copy()
    found, expected = (quick().fit_transform(COUNTS, **{name: a}) for a in (array, full))
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("name", ["weights", "offset"])
@pytest.mark.parametrize("shape", [(9,), (9, 70), (69, 9), (70, 9, 1)])
def test_other_shapes_are_refused(name, shape):
    with pytest.raises(ValueError, match=f"{name} must have shape"):
        quick().fit(COUNTS, **{name: np.ones(shape)})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["offset", "covariates"])
def test_a_dropped_offset_or_covariate_is_an_error(solver, name):
    model = estimator(solver, family="poisson", tol=1e-2)
    scores = model.fit_transform(COUNTS, **{name: np.linspace(0, 1, 70)})
    methods = ["transform"] + ["score", "score_samples", "posterior"] * (solver != "dmf")
    for method in methods:
        with pytest.raises(ValueError, match=name):
            getattr(model, method)(COUNTS)
    with pytest.raises(ValueError, match=name):
        model.inverse_transform(scores)


@pytest.mark.parametrize("build", [EFM, DMF])
def test_size_factors_are_an_offset_that_new_rows_get_too(build):
    depth = np.random.default_rng(1).normal(0, 0.7, (200, 1))
    X = simulate(f.Poisson(), 200, 40, offset=depth).X
    offset = np.log(X.sum(axis=1) / X[:150].sum(axis=1).mean())
    implicit = build(family="poisson", size_factors="total", n_init=1, tol=1e-10).fit(X[:150])
    explicit = build(family="poisson", n_init=1, tol=1e-10).fit(X[:150], offset=offset[:150])
    assert_allclose(implicit.intercept_, explicit.intercept_, atol=1e-4)
    expected = explicit.transform(X[150:], offset=offset[150:])
    assert_allclose(implicit.transform(X[150:]), expected, atol=1e-4)
