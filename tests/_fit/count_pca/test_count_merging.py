"""The error of merged rows and merged columns on real counts, in standard errors.

Each side's step is taken with the merged other side, as in a fit. NumPy then finds the Newton step
that the exact sums still ask for, and divides it by the standard errors from the exact curvature.
"""

from functools import cache

import numpy as np
import pytest
from scipy import sparse, special

from expfa import CountPCA
from expfa._data.block import Block
from expfa._data.matrix import Matrix
from expfa._fit.count_pca import column_step

RANK = 10


def errors(counts, estimates, features, log_weights, variances, precision):
    """For each row of ``counts``, the root mean square over its coefficients."""
    shares = special.softmax(log_weights + estimates @ features.T, axis=1)
    totals, means = counts.sum(axis=1)[:, None], shares @ features
    penalty = precision + totals * (shares @ variances)
    gradient = counts @ features - totals * means - penalty * estimates
    squares = (shares @ np.einsum("ka,kb->kab", features, features).reshape(-1, RANK**2)).reshape(
        -1, RANK, RANK
    )
    curvature = totals[..., None] * (squares - np.einsum("ia,ib->iab", means, means))
    covariance = np.linalg.inv(curvature + penalty[..., None] * np.eye(RANK))
    steps = np.einsum("iab,ib->ia", covariance, gradient)
    return np.sqrt(np.mean(steps**2 / np.einsum("iaa->ia", covariance), axis=1))


@cache
def measured(path):
    X, seen = sparse.csr_array(sparse.load_npz(path)), []
    original = column_step.standardise
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            column_step, "standardise", lambda *all: seen.append(original(*all)) or seen[-1]
        )
        whole = CountPCA(RANK).fit(X)._fitted
    X, model = X[:, whole.columns], whole.rows
    posterior, fitted, block = seen[-1][0], model.columns, Block(Matrix(X, "X"))
    rows, variances, _ = model.step(block, model.solve(block), 30)
    i = np.arange(0, X.shape[0], X.shape[0] // 300)
    of_rows = errors(
        X[i], rows.scores[i], fitted.coefficients, fitted.intercepts, posterior.variances, 1
    )

    sums = column_step.sum_rows(block, fitted, rows, variances, fitted.typical_sizes, 0.0)
    totals = X.sum(axis=0).astype(float)
    loadings = column_step.update(posterior, sums, totals, 30, 1)[0].columns.coefficients
    j = np.arange(0, X.shape[1], X.shape[1] // 1000)
    sizes = np.log(rows.sizes) + rows.levels
    of_columns = errors(X.T[j], loadings[j], rows.scores, sizes, variances, 1 / posterior.prior)
    return {"rows": of_rows, "columns": of_columns}


@pytest.mark.parametrize("name", ["pbmc3k", "worm_neuron", "text_bbc"])
@pytest.mark.parametrize("side", ["rows", "columns"])
def test_merging_errs_by_a_fraction_of_a_standard_error(data_dir, name, side):
    found = measured(data_dir / "counts" / f"{name}_counts.npz")[side]
    median, worst = np.percentile(found, [50, 99])
    print(f"{name}, {side}: median {median:.2f}, 99th percentile {worst:.2f}")
    assert median < 0.3
    assert worst < 1
