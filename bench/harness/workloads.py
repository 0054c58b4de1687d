"""The six benchmark workloads, and the measures by which a fit of each is judged."""

import gzip
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from peers import Fit, Problem
from scipy import linalg, sparse, special
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from . import DATA, FASHION_MNIST

Array = NDArray[np.float64]

TITLES = {
    "W1": "Poisson",
    "W2": "Bernoulli",
    "W3": "Gaussian",
    "W4": "sparse Poisson",
    "W5": "images",
    "W6": "blood cells",
}


@dataclass(frozen=True)
class Workload:
    """A problem with its answer: true loadings (p, q) if simulated, row labels if real."""

    problem: Problem
    loadings: Array | None = None
    labels: NDArray[Any] | None = None

    def quality(self, fit: Fit) -> dict[str, float]:
        """Return every measure that applies to this workload, by name."""
        measures = {}
        if self.loadings is not None:
            measures["error"] = subspace_error(fit.loadings, self.loadings, fit.row_effect)
        if self.labels is not None and fit.scores is not None:
            measures["accuracy"] = neighbour_accuracy(fit.scores, self.labels)
            # PCA's scores carry the factors' sizes, and so do these.
            sized = fit.scores * np.linalg.norm(fit.loadings, axis=0)
            measures["scaled"] = neighbour_accuracy(sized, self.labels)
        if fit.mean is not None and fit.noise_variance is not None:
            measures["log-likelihood"] = gaussian_log_likelihood(
                self.problem.X, fit.mean, fit.loadings, fit.noise_variance
            )
        return measures


def load(name: str) -> Workload:
    rng = np.random.default_rng(0)
    match name:
        case "W1":
            V, eta = _predictor(rng, 5000, 500, 5, 0.3)
            return Workload(Problem(rng.poisson(np.exp(eta)), "poisson", 5), V)
        case "W2":
            V, eta = _predictor(rng, 5000, 50, 3, 0.8)
            answers = rng.binomial(1, special.expit(eta))
            # lavaan would spend far longer on the scores than on the fit.
            return Workload(Problem(answers, "bernoulli", 3, scores=False), V)
        case "W3":
            V, eta = _predictor(rng, 20000, 500, 10, 0.5)
            variance = np.exp(rng.uniform(np.log(0.25), np.log(4), 500))
            return Workload(Problem(rng.normal(eta, np.sqrt(variance)), "gaussian", 10), V)
        case "W4":
            V, eta = _predictor(rng, 10000, 2000, 10, 0.25, -3.4, 1.2)
            eta += rng.normal(0, 0.5, (10000, 1))
            counts = sparse.csr_matrix(rng.poisson(np.exp(eta)))
            return Workload(Problem(counts, "poisson", 10, size_factors=True), V)
        case "W5":
            images, labels = read_fashion_mnist(2000)
            return Workload(Problem(images, "negative_binomial", 3), labels=labels)
        case "W6":
            counts = sparse.load_npz(DATA / "pbmc_counts.npz")
            cells = np.loadtxt(DATA / "pbmc_cells.csv", str, delimiter=",", quotechar='"')
            labels = cells[1:, list(cells[0]).index("celltype")]
            return Workload(Problem(counts, "poisson", 10, size_factors=True), labels=labels)
    raise ValueError(f"name must be one of {', '.join(TITLES)}; got {name!r}.")


def subspace_error(fitted: Array, true: Array, row_effect: bool) -> float:
    """Return the sine of the largest principal angle between two column spaces."""
    if row_effect:  # it absorbs any constant added to a column of loadings
        fitted, true = fitted - fitted.mean(axis=0), true - true.mean(axis=0)
    if np.linalg.matrix_rank(fitted) < true.shape[1]:
        return 1.0  # a lost direction; SciPy would compare only those that are left
    return float(np.sin(linalg.subspace_angles(fitted, true).max()))


def neighbour_accuracy(scores: Array, labels: NDArray[Any]) -> float:
    """Return the accuracy of 15 nearest neighbours under five-fold cross-validation."""
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return float(cross_val_score(KNeighborsClassifier(15), scores, labels, cv=folds).mean())


def gaussian_log_likelihood(X: Array, mean: Array, loadings: Array, noise: Array) -> float:
    """Return the mean log-density of the rows of X under N(mean, V V' + diag(noise))."""
    root = linalg.cholesky(loadings @ loadings.T + np.diag(noise), lower=True)
    white = linalg.solve_triangular(root, (X - mean).T, lower=True)
    log_det = 2 * np.log(np.diag(root)).sum()
    return float(-(len(mean) * np.log(2 * np.pi) + log_det + (white**2).sum() / len(X)) / 2)


def _predictor(
    rng: np.random.Generator,
    n: int,
    p: int,
    rank: int,
    loading_sd: float,
    intercept_mean: float = 0.0,
    intercept_sd: float = 1.0,
) -> tuple[Array, Array]:
    # Reordering these draws would change every workload.
    V = rng.normal(0, loading_sd, (p, rank))
    b = rng.normal(intercept_mean, intercept_sd, p)
    return V, rng.normal(size=(n, rank)) @ V.T + b


def read_fashion_mnist(n: int) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    def read(name: str, header: int, count: int) -> NDArray[np.uint8]:
        with gzip.open(FASHION_MNIST / name) as file:
            return np.frombuffer(file.read(header + count), np.uint8, offset=header)

    images = read("train-images-idx3-ubyte.gz", 16, n * 784).reshape(n, 784)
    return images.astype(np.int64), read("train-labels-idx1-ubyte.gz", 8, n)
