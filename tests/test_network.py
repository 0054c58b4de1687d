"""Layer aggregation and spectral embeddings, against dense textbook computations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from expfa.network import aggregate_layers, spectral_embedding

METHODS = ["average", "unfolded", "omnibus"]


def graph(n, *edges):
    A = np.zeros((n, n))
    for i, j in edges:
        A[i, j] = A[j, i] = 1
    return A


def random_layers(n, seed=0, directed=False):
    rng = np.random.default_rng(seed)
    layers = [rng.random((n, n)) < density for density in (0.2, 0.4, 0.6)]
    upper = [np.triu(A, 1) for A in layers]
    return [1.0 * A for A in layers] if directed else [1.0 * (A | A.T) for A in upper]


TRIANGLE = graph(4, (0, 1), (0, 2), (1, 2))  # largest eigenvalue 2
PAIRS = graph(4, (0, 1), (2, 3))  # largest eigenvalue 1


def test_aggregation_of_a_worked_example():
    adjacency, weights = aggregate_layers([TRIANGLE, PAIRS])
    assert_array_equal(adjacency, graph(4, (0, 1), (0, 2), (1, 2), (2, 3)))
    assert_allclose(2 * weights, [[0, 3, 1, 1], [3, 0, 1, 1], [1, 1, 0, 2], [1, 1, 2, 0]])


def test_layer_weights_multiply():
    _, weights = aggregate_layers([TRIANGLE, PAIRS], layer_weights=[6, 2])
    assert_allclose(weights, [[0, 5, 3, 2], [5, 0, 3, 2], [3, 3, 0, 2], [2, 2, 2, 0]])


def test_loops_empty_layers_and_zero_weights_add_nothing():
    layers = [TRIANGLE + np.eye(4), np.zeros((4, 4)), PAIRS]
    assert_allclose(aggregate_layers(layers, layer_weights=[1, 1, 0]), aggregate_layers([TRIANGLE]))


@pytest.mark.parametrize(("n", "directed"), [(20, False), (20, True), (250, False), (1010, True)])
def test_a_layer_is_scaled_to_largest_eigenvalue_one(n, directed):
    layer = random_layers(n, directed=directed)[0]
    adjacency, weights = aggregate_layers([sparse.coo_matrix(layer)])
    x = np.ones(n)
    for _ in range(60):  # power iteration
        previous, x = x, (adjacency * weights) @ x
    assert x.sum() / previous.sum() == pytest.approx(1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), order=st.permutations(range(8)), scale=st.floats(1e-6, 1e6))
def test_aggregation_ignores_node_order_units_and_storage(seed, order, scale):
    layers = random_layers(8, seed)
    shuffle = np.ix_(order, order)
    changed = aggregate_layers(sparse.csc_array(scale * A[shuffle]) for A in layers)
    assert_allclose(changed, [M[shuffle] for M in aggregate_layers(np.array(layers))])


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("n", [12, 210])  # the direct and the iterative solver
@pytest.mark.parametrize("method", METHODS)
def test_embedding_matches_the_svd_of_the_explicit_matrix(method, n, storage):
    layers = random_layers(n, directed=method == "unfolded")
    matrix = {
        "average": np.mean(layers, axis=0),
        "unfolded": np.hstack(layers),
        "omnibus": np.block([[(A + B) / 2 for B in layers] for A in layers]),
    }[method]
    U, d, _ = np.linalg.svd(matrix, full_matrices=False)
    expected = U[:n, :3] * np.sqrt(d[:3])
    expected *= np.sign([max(column, key=abs) for column in expected.T])
    embedding = spectral_embedding([storage(A) for A in layers], 3, method=method)
    assert_allclose(embedding, expected, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_graph_too_large_to_make_dense(method):
    n = 200_000
    members = sparse.coo_array((np.ones(50), (range(50), [0] * 30 + [1] * 20)), shape=(n, 2))
    cliques = members @ members.T
    embedding = spectral_embedding([cliques], 2, method=method)
    assert_allclose(embedding, members.toarray(), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_graph_without_edges_embeds_at_the_origin(method):
    embedding = spectral_embedding([sparse.csr_array((300, 300))], 2, method=method)
    assert_array_equal(embedding, np.zeros((300, 2)))


@pytest.mark.parametrize("function", [aggregate_layers, lambda x: spectral_embedding(x, 1)])
@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([], "at least one"),
        (PAIRS, r"pass \[A\]"),
        (sparse.csr_array(PAIRS), r"pass \[A\]"),
        ({"work": PAIRS}, r"layers.values\(\)"),
        ([PAIRS[:3]], r"layers\[0\] must be a square"),
        ([PAIRS, np.eye(3)], r"layers\[1\] has shape \(3, 3\)"),
        ([PAIRS, -PAIRS], r"layers\[1\] has negative"),
        ([PAIRS * np.nan], r"layers\[0\] contains NaN"),
    ],
)
def test_bad_layers(function, layers, message):
    with pytest.raises((TypeError, ValueError), match=message):
        function(layers)


@pytest.mark.parametrize(
    ("layer", "layer_weights", "message"),
    [
        (PAIRS, [1, 1], r"layer_weights must have shape \(1,\)"),
        (PAIRS, [-1], "non-negative"),
        (PAIRS, [np.inf], "finite"),
        (PAIRS, [0], "No layer"),
        (np.eye(4), None, "No layer"),
        (np.triu(TRIANGLE), None, "has no cycle"),
    ],
)
def test_bad_aggregation(layer, layer_weights, message):
    with pytest.raises(ValueError, match=message):
        aggregate_layers([layer], layer_weights=layer_weights)


@pytest.mark.parametrize(
    ("layer", "n_components", "method", "message"),
    [
        (PAIRS, 1, "mean", "method must be one of"),
        (PAIRS, 0, "average", "from 1 to 4"),
        (PAIRS, 5, "average", "from 1 to 4"),
        (PAIRS, 1.5, "average", "an integer"),
        (np.triu(PAIRS), 1, "average", "needs symmetric"),
        (np.triu(PAIRS), 1, "omnibus", "needs symmetric"),
    ],
)
def test_bad_embedding(layer, n_components, method, message):
    with pytest.raises(ValueError, match=message):
        spectral_embedding([layer], n_components, method=method)
