"""The parts of CountPCA, each against NumPy or SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

from expfa._base.native import core
from expfa._data.block import Block
from expfa._data.matrix import Matrix
from expfa._fit.count_pca import points as merging
from expfa._fit.count_pca.points import Points, Tree
from expfa._fit.count_pca.products import Recoding, narrowed, times, transposed_times
from expfa._fit.count_pca.regression import merged_points

pytestmark = pytest.mark.numerical
PRECISIONS = pytest.mark.parametrize(("dtype", "error"), [(np.float32, 2e-3), (np.float64, 1e-6)])
seeds = st.integers(0, 2**16)
LAYOUTS = [np.asarray, np.asfortranarray, sparse.csr_array]


@given(
    seeds,
    st.sampled_from([(1, 1), (37, 5), (300, 70), (3, 9000)]),
    st.sampled_from([1, 7, 17, 90]),
    st.sampled_from(LAYOUTS),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([np.uint8, np.int64, np.float32]),
)
def test_products_match_dense_ones(seed, shape, width, layout, dtype, stored):
    rng = np.random.default_rng(seed)
    whole = rng.poisson(0.4, shape).astype(stored)
    selection = rng.permutation(len(whole))[: len(whole) // 2 + 1]
    block, X = Block(Matrix(layout(whole), "X"), selection=selection), 1.0 * whole[selection]
    if seed % 2:
        chosen = np.union1d(np.flatnonzero(rng.random(shape[1]) < 0.6), shape[1] // 2)
        block, X = narrowed(chosen, block), X[:, chosen]
    n, p = X.shape
    left, right = rng.normal(size=(n, width)), rng.normal(size=(p, width))
    scales, u, v = rng.uniform(0.1, 9, n), rng.normal(size=(n, 19)), rng.normal(0, 0.3, (p, 19))
    odds = np.exp(u @ v.T)
    cases = [
        (Recoding(), X),
        (Recoding(row_scales=scales), np.log1p(X * scales[:, None])),
        (Recoding(row_terms=u, column_terms=v), X / (1 + odds)),
    ]
    close = {"atol": 3000 * np.finfo(dtype).eps, "rtol": 100 * np.finfo(dtype).eps}
    for recoding, Y in cases:
        assert_allclose(times(block, right.astype(dtype), recoding), Y @ right, **close)
        found = transposed_times(block, left.astype(dtype), recoding)
        assert_allclose(found[:, :width], Y.T @ left, **close)
    moments = [np.sum(X * factor / (1 + odds) ** 2, axis=0) for factor in (X - 1.0, odds)]
    assert_allclose(found[:, width:].T, moments, **close)


@pytest.mark.parametrize("filled", [1, 4, 50])
def test_threads_share_unevenly_filled_columns_and_change_no_bit(filled):
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.poisson(2.0 * (np.arange(50) < filled), (1000, 50)))
    left = rng.normal(size=(1000, 20))
    one, several = (transposed_times(Block(Matrix(X, "X"), threads=k), left) for k in (1, 5))
    assert_allclose(one, X.T @ left, atol=1e-10)
    assert_array_equal(several, one)


def cloud(rng, n, width, dtype=np.float64, variance=0.0):
    features = rng.normal(size=(n, width)).astype(dtype)
    variances = np.full((n, width), variance, dtype)
    weights, levels = rng.uniform(0.5, 2, n), rng.normal(0, 0.3, n)
    no_focus = np.empty((n, 0))
    return Points.single(np.ones(width), weights, levels, features, no_focus, variances, np.ones(n))


def moments(points):
    second = (points.features.T * points.weights) @ points.features
    second += (points.weights @ points.spread) * points.scatter
    return np.r_[points.weights.sum(), points.weights @ points.features, second.ravel()]


@given(seeds, st.integers(1, 400), st.integers(1, 20), st.integers(1, 60))
def test_merging_keeps_weight_mean_and_covariance(seed, n, width, clusters):
    points = cloud(np.random.default_rng(seed), n, width)
    tree = Tree.grow(points, 4 * clusters)
    assert len(tree.leaves) == min(n, 4 * clusters)
    assert len(tree.level(clusters)) == min(n, clusters)
    assert_allclose(moments(tree.level(clusters)), moments(points), atol=1e-9)


def test_blocks_gather_to_a_bounded_size(monkeypatch):
    monkeypatch.setattr(merging, "MOST_GATHERED", 100)
    parts = [cloud(np.random.default_rng(seed), 70, 3) for seed in range(9)]
    total = sum(parts[1:], parts[0])
    assert len(total) <= 100
    assert_allclose(moments(total), sum(map(moments, parts)), atol=1e-9)


def test_a_rare_cluster_is_not_merged_into_a_common_one():
    points = cloud(np.random.default_rng(0), 3000, 8)
    points.features[:6, 0] += 25
    assert Tree.grow(points, 16).leaves.features[:, 0].max() > 23


def test_equal_points_are_one_cluster():
    order, cuts = core.bisect(np.ones((64, 3)), np.ones(3), np.ones(64), 9)
    assert sorted(order) == list(range(64))
    assert len(cuts) == 0


@PRECISIONS
@pytest.mark.parametrize("fits_rate", [True, False])
@pytest.mark.parametrize("size", [8, 150])
def test_a_regression_reaches_scipys_maximum(dtype, error, fits_rate, size):
    rng = np.random.default_rng(0)
    points, free = cloud(rng, 150, 6, dtype, variance=0.02), 4
    truth, rates = rng.normal(0, 0.5, (19, 6)), np.geomspace(3, 3000, 19)
    shares = points.weights / points.weights.sum() * np.exp(points.levels)
    X = rng.poisson(rates[:, None] * shares * np.exp(truth @ points.features.T))
    sums = np.column_stack([X @ points.features[:, :free], X.sum(axis=1)])
    start, prior = truth * (np.arange(6) >= free), np.array([1, 2, 3, 4.0])
    (design,) = merged_points(Tree.grow(points, size), [size], free)
    options = {"steps": 60, "tolerance": 1e-14, "threads": 1}
    found = design.regress(sums, start, prior, rates=None if fits_rate else rates, **options)

    spread, features, constants = np.split(design.points.astype(float), [1, 7], axis=1)
    for k in range(0, 19, 3):
        estimate = found.coefficients[k]

        def log_total(c, k=k):
            c = np.r_[c, start[k, free:]]
            bend = spread[:, 0] * (c @ design.scatter @ c) / 2
            return np.log(np.exp(constants[:, 0] + features @ c + bend).sum())

        total = sums[k, -1] if fits_rate else rates[k] * np.exp(log_total(estimate))

        def loss(c, k=k, ridge=prior + 0.02 * total, log_total=log_total):
            cost = sums[k, -1] * log_total(c) if fits_rate else rates[k] * np.exp(log_total(c))
            return (cost - sums[k, :-1] @ c + ridge @ c**2 / 2) / rates[k]

        best = optimize.minimize(loss, truth[k, :free], jac="3-point", tol=1e-10).x
        assert_allclose(estimate, best, atol=error)
        assert_allclose(found.log_totals[k], log_total(best), atol=error)


@PRECISIONS
def test_projection_and_greatest_product(dtype, error):
    rng = np.random.default_rng(0)
    rows, columns, axes = rng.normal(size=(37, 9)), rng.normal(size=(205, 9)), rng.random((205, 14))
    eta = rows @ columns.T
    found = core.project(rows.astype(dtype), columns, axes, 1)
    assert_allclose(found, np.logaddexp(0, eta) @ axes, atol=error)
    assert_array_equal(core.greatest_product(rows.astype(dtype), columns, 1)[:, 0], eta.argmax(1))


@pytest.mark.memory_safety
def test_the_core_refuses_arrays_of_the_wrong_size():
    (design,) = merged_points(Tree.grow(cloud(np.random.default_rng(0), 30, 3), 8), [8], 3)
    arguments = np.ones((5, 4)), np.zeros((5, 3)), np.ones(3)
    changes = [{name: array[:-1]} for name, array in design._asdict().items()]
    for change in [*changes, {"group_ends": np.array([7, 2, 5, 8])}]:
        with pytest.raises(ValueError, match=r"wrong shape|do not divide"):
            design._replace(**change).regress(*arguments, steps=1, tolerance=0, threads=1)
    with pytest.raises(ValueError, match="wrong shape"):
        times(Block(Matrix(np.ones((3, 4)), "X")), np.ones((3, 2)))
