"""scikit-learn's PCA of log(1 + counts), with each row first scaled to the median total."""

import numpy as np
from harness.timing import timed
from scipy import sparse
from sklearn.decomposition import PCA

from . import Fit, Problem


def decompose(X: sparse.csr_array, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The loadings and the scores."""
    totals = X.sum(axis=1)
    scales = np.repeat(np.median(totals) / np.maximum(totals, 1), np.diff(X.indptr))
    logs = sparse.csr_array((np.log1p(X.data * scales), X.indices, X.indptr), shape=X.shape)
    model = PCA(rank, svd_solver="arpack", random_state=0)
    scores = model.fit_transform(logs)
    return model.components_.T, scores


def fit(problem: Problem) -> Fit:
    X = sparse.csr_array(problem.X, dtype=np.float32)
    seconds, found = timed(lambda: decompose(X, problem.rank))
    return Fit("log-PCA", seconds, *found)
