"""Networks with several layers of edges on one set of nodes.

`aggregate_layers` prepares such a network for a weighted Bernoulli `expfa.EFM`, and
`spectral_embedding` gives the usual linear embeddings to compare it with.
"""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigs, eigsh
from sklearn.utils import check_array

from ._base.arrays import Floats
from ._base.identification import signs

__all__ = ["aggregate_layers", "spectral_embedding"]

_METHODS = ("average", "unfolded", "omnibus")
_DENSE_LIMIT = 200  # up to this order a full eigendecomposition costs next to nothing


def aggregate_layers(
    layers: Iterable[Any], *, layer_weights: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Merge layers into one binary adjacency matrix, with a weight for each entry.

    Every layer is divided by its largest eigenvalue, so an edge counts for more in a thin layer
    than in a crowded one, and an edge's weight is its sum over the layers. Pairs without an edge
    get the smallest weight that an edge has. Self-loops are ignored: the diagonal has weight 0.

    Parameters
    ----------
    layers : sequence of {array-like, sparse matrix} of shape (n_nodes, n_nodes)
        Non-negative adjacency matrices, directed or not, with the nodes in the same order.
    layer_weights : array-like of shape (n_layers,), optional
        A further non-negative factor for each layer, for instance to discount the older graphs
        of a time series. A layer with weight 0 is left out.

    Returns
    -------
    adjacency : ndarray of shape (n_nodes, n_nodes)
        1 where some layer has an edge, and otherwise 0.
    weights : ndarray of shape (n_nodes, n_nodes)
        For ``EFM(family="bernoulli").fit(adjacency, weights=weights)``. Both results are dense
        even for sparse layers, because absent edges have weight too.

    Examples
    --------
    >>> from expfa.network import aggregate_layers
    >>> triangle = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    >>> pair = [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
    >>> adjacency, weights = aggregate_layers([triangle, pair])
    >>> weights
    array([[0. , 1.5, 0.5],
           [1.5, 0. , 0.5],
           [0.5, 0.5, 0. ]])
    """
    matrices = _check_layers(layers)
    factors = _check_layer_weights(layer_weights, len(matrices))
    total = sparse.csr_array(matrices[0].shape)
    for index, (matrix, factor) in enumerate(zip(matrices, factors, strict=True)):
        edges = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
        edges.eliminate_zeros()
        if factor == 0 or edges.nnz == 0:
            continue
        radius = _spectral_radius(edges)
        if radius == 0:
            raise ValueError(
                f"layers[{index}] is directed and has no cycle, so its largest eigenvalue is 0 "
                "and cannot scale it. Make it symmetric first, with A + A.T."
            )
        total = total + edges * (factor / radius)
    if total.nnz == 0:
        raise ValueError("No layer with a positive weight has an edge between two nodes.")

    weights = total.toarray()
    present = weights > 0
    weights[~present] = weights[present].min()
    np.fill_diagonal(weights, 0)
    return present.astype(np.float64), weights


def spectral_embedding(
    layers: Iterable[Any], n_components: int, *, method: str = "average"
) -> Floats:
    """Embed the nodes by a truncated decomposition of the layers' adjacency matrices.

    Parameters
    ----------
    layers : sequence of {array-like, sparse matrix} of shape (n_nodes, n_nodes)
        Non-negative adjacency matrices, with the nodes in the same order. Large sparse ones are
        not made dense.
    n_components : int
        The dimension of the embedding, from 1 to n_nodes.
    method : {"average", "unfolded", "omnibus"}, default="average"
        The matrix to decompose: the mean of the layers; the layers side by side; or the block
        matrix whose block (k, l) is the mean of layers k and l. Only ``"unfolded"`` accepts
        directed layers.

    Returns
    -------
    ndarray of shape (n_nodes, n_components)
        U sqrt(D), for the largest singular values D and their left vectors U; so a negative
        eigenvalue counts by its magnitude. ``"omnibus"`` places each node once per layer, and
        the first layer's positions are returned. In each column the entry of largest magnitude
        is positive.

    Examples
    --------
    >>> from expfa.network import spectral_embedding
    >>> triangle = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    >>> spectral_embedding([triangle], 1).round(3)
    array([[0.816],
           [0.816],
           [0.816]])
    """
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}; got {method!r}.")
    matrices = _check_layers(layers)
    k, n = len(matrices), matrices[0].shape[0]
    requested: object = n_components
    if not isinstance(requested, Integral) or not 1 <= n_components <= n:
        raise ValueError(f"n_components must be an integer from 1 to {n}; got {n_components!r}.")
    for index, matrix in enumerate(matrices):
        if method != "unfolded" and not _is_symmetric(matrix):
            raise ValueError(
                f"method={method!r} needs symmetric layers, and layers[{index}] is not. "
                "Use method='unfolded' for directed networks."
            )
    if not any(matrix.count_nonzero() for matrix in matrices):
        return np.zeros((n, n_components))

    def multiply(X: Floats) -> Any:
        if method == "average":
            return sum(A @ X for A in matrices) / k
        if method == "unfolded":  # M M', whose eigenvalues are the squared singular values
            return sum(A @ (A.T @ X) for A in matrices)
        # Block i of the product is (A_i sum_l X_l + sum_l A_l X_l) / 2: no k^2 blocks needed.
        blocks = np.split(X, k)
        summed = sum(blocks)
        shared = sum(A @ block for A, block in zip(matrices, blocks, strict=True))
        return np.concatenate([A @ summed + shared for A in matrices]) / 2

    order = k * n if method == "omnibus" else n
    if order <= max(_DENSE_LIMIT, 2 * n_components):
        values, vectors = np.linalg.eigh(multiply(np.eye(order)))
    else:
        operator = LinearOperator((order, order), multiply, dtype=np.float64)
        values, vectors = eigsh(operator, n_components, v0=_start_vector(order))
    top = np.argsort(-np.abs(values), kind="stable")[:n_components]
    embedding = vectors[:n, top] * np.abs(values[top]) ** (0.25 if method == "unfolded" else 0.5)
    return embedding * signs(embedding)


def _check_layers(layers: Iterable[Any]) -> list[sparse.csr_array]:
    if isinstance(layers, Mapping):
        raise TypeError("layers must be a sequence of matrices; pass list(layers.values()).")
    if getattr(layers, "ndim", None) == 2:
        raise ValueError("layers must be a sequence of matrices; for a single layer A, pass [A].")
    matrices: list[sparse.csr_array] = []
    for index, layer in enumerate(layers):
        name, shape = f"layers[{index}]", np.shape(layer)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(f"{name} must be a square matrix; got shape {shape}.")
        if matrices and shape != matrices[0].shape:
            raise ValueError(f"{name} has shape {shape}, but layers[0] has {matrices[0].shape}.")
        checked = check_array(layer, accept_sparse="csr", dtype=np.float64, input_name=name)
        matrices.append(sparse.csr_array(checked, copy=True))  # SciPy tidies indices in place
        if matrices[-1].min() < 0:
            raise ValueError(f"{name} has negative entries.")
    if not matrices:
        raise ValueError("layers must hold at least one matrix.")
    return matrices


def _check_layer_weights(layer_weights: ArrayLike | None, n_layers: int) -> Floats:
    if layer_weights is None:
        return np.ones(n_layers)
    factors = np.asarray(layer_weights, dtype=np.float64)
    if factors.shape != (n_layers,):
        raise ValueError(f"layer_weights must have shape ({n_layers},); got {factors.shape}.")
    if not np.all(np.isfinite(factors) & (factors >= 0)):
        raise ValueError("layer_weights must be finite and non-negative.")
    return factors


def _is_symmetric(A: sparse.csr_array) -> bool:
    return bool(abs(A - A.T).max() <= 1e-10 * A.max())


def _start_vector(order: int) -> Floats:
    # Seeded, so that results repeat; positive, so never orthogonal to a Perron vector.
    return np.random.default_rng(0).uniform(0.5, 1.5, order)


def _spectral_radius(A: sparse.csr_array) -> float:
    """Return the largest eigenvalue of a non-negative matrix with a zero diagonal."""
    n = A.shape[0]
    if n > _DENSE_LIMIT and _is_symmetric(A):
        return float(eigsh(A, 1, which="LA", v0=_start_vector(n))[0][0])
    # The spectrum is that of the strongly connected parts. Edges outside every cycle add only
    # defective zero eigenvalues, which rounding would turn into sizeable ones.
    _, part = connected_components(A, connection="strong")
    radius = 0.0
    for label in np.flatnonzero(np.bincount(part) > 1):
        nodes = np.flatnonzero(part == label)
        block = A[nodes][:, nodes]
        if len(nodes) <= 5 * _DENSE_LIMIT:  # Arnoldi is slow on graphs close to one long cycle
            values = np.linalg.eigvals(block.toarray())
        else:
            values = eigs(block, 1, which="LR", v0=np.ones(len(nodes)))[0]
        radius = max(radius, float(values.real.max()))
    return radius
