"""The shortcuts that a sweep can take give the sums of the general path."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

from expfa import EFM
from expfa import families as f
from expfa._data.block import Block
from expfa._data.matrix import Matrix
from expfa._fit.objectives import Bound, ClosedForm, Joint, Trial
from expfa._model.parameters import Parameters, Sums
from expfa.families._columns import ColumnFamilies

pytestmark = pytest.mark.numerical

STORAGES = {
    "floats": lambda X: X.astype(float),
    "singles": lambda X: X.astype(np.float32),
    "bytes": lambda X: X.astype(np.uint8),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "csr": sparse.csr_array,
}


def parameters_of(family, p, known, rank, rng):
    shapes = rng.normal(0, 0.3, (p, family._parameter_count))
    coefficients = rng.normal(0, 0.3, (p, 1 + known + rank))
    return Parameters(ColumnFamilies([family] * p), coefficients, shapes, rank)


def unit_weights(block):
    """Weights rule out every shortcut."""
    return replace(block, weights=Matrix(np.ones((1, 1)), "weights", block.values.shape))


@pytest.mark.parametrize("objective", [Bound(), Bound(diagonal=True), Joint()], ids=repr)
@pytest.mark.parametrize(("precision", "error"), [(np.float64, 1e-10), (np.float32, 2e-4)])
@given(
    n=st.sampled_from([1, 7, 45, 64, 131]),
    p=st.sampled_from([5, 32, 57, 256, 300]),
    known=st.integers(0, 1),
    rank=st.sampled_from([0, 1, 3, 6]),
    storage=st.sampled_from(list(STORAGES)),
    every=st.integers(1, 2),
)
def test_the_fused_poisson_sweep(objective, precision, error, n, p, known, rank, storage, every):
    rng = np.random.default_rng([n, p])
    block = Block(
        Matrix(STORAGES[storage](rng.poisson(1, (n, p))), "X"),
        row_offsets=rng.normal(0, 0.3, n),
        covariates=rng.normal(size=(n, known)),
        complete=True,
    ).take(slice(None, None, every))
    parameters = parameters_of(f.Poisson(), p, known, rank, rng)
    # One step a row, so that rounding cannot change how many are taken.
    trial = Trial(parameters, None, precision, np.inf)
    states, (sums, value) = objective.sweep(trial, block, None)
    expected = objective.sweep(trial._replace(precision=np.float64), unit_weights(block), None)
    assert_allclose(states, expected[0], atol=error)
    assert_allclose(sums, expected[1][0], rtol=error, atol=error * n)
    assert_allclose(value, expected[1][1], rtol=error)


@pytest.mark.parametrize("family", [f.Poisson(), f.Gamma()], ids=repr)
def test_rows_of_a_wide_table_are_summed_in_panels(family):
    """Eight rows are a wide table, but not among 300."""
    rng = np.random.default_rng(0)
    block = Block(Matrix(rng.integers(1, 4, (300, 4100), np.uint8), "X"))
    parameters = parameters_of(family, 4100, 0, 2, rng)
    few, many = (np.empty((n, parameters.state_size())) for n in (8, 300))
    for states in few, many:
        model = parameters.on(block.take(slice(len(states))), averaged=True)
        model.update_rows(states, None, None, np.inf, 1, 1.0)
    assert_allclose(few, many[:8], rtol=1e-9)


def test_the_fused_sums_are_the_formulas():
    rng = np.random.default_rng(0)
    X, parameters = rng.poisson(1, (70, 40)), parameters_of(f.Poisson(), 40, 0, 2, rng)
    V, means, roots = parameters.loadings, rng.normal(size=(70, 2)), rng.normal(0, 0.4, (70, 2, 2))
    S = roots @ roots.transpose(0, 2, 1)
    states = np.ascontiguousarray(np.hstack([means, S[:, [0, 1, 1], [0, 0, 1]]]))
    flat = parameters.on(Block(Matrix(X, "X")), averaged=True).sum_columns(states)

    eta = parameters.fixed.T + means @ V.T
    mu = np.exp(eta + np.einsum("ja,iab,jb->ij", V, S, V) / 2)
    sums = Sums(flat, parameters)
    assert_allclose(sums.values, np.sum(X * eta - mu, axis=0))
    in_loadings = (X - mu).T @ means - np.einsum("ij,iab,jb->ja", mu, S, V)
    assert_allclose(sums.gradient, np.column_stack([np.sum(X - mu, axis=0), in_loadings]))


@pytest.mark.parametrize("family", [f.Gaussian(), f.Quasi(f.Gaussian())], ids=repr)
@pytest.mark.parametrize("known", [0, 2])
def test_the_closed_form_gaussian_sweep(family, known):
    rng = np.random.default_rng(0)
    block = Block(
        Matrix(rng.normal(size=(20, 9)), "X"),
        covariates=rng.normal(size=(20, known)),
        frequencies=rng.uniform(1, 3, 20),
    )
    parameters = parameters_of(family, 9, known, 3, rng)
    trial = Trial(parameters, None, np.float64, 1e-12)
    (found, value), (expected, bound) = (
        objective.sweep(trial, block, None)[1] for objective in (ClosedForm(), Bound())
    )
    assert_allclose(value, bound)
    for part in "values", "gradient", "curvature", "statistics", "moments":
        assert_allclose(*(getattr(Sums(sums, parameters), part) for sums in (found, expected)))


def test_tabulated_and_computed_factorials_are_scipys():
    X = np.r_[np.arange(1100), np.arange(40) * 60].reshape(-1, 1)
    model = EFM(0, family="poisson").fit(X)
    assert_allclose(model.score_samples(X), stats.poisson.logpmf(X[:, 0], X.mean()), rtol=1e-11)
