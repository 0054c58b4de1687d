"""The nine labelled count matrices, and tables made from them."""

import numpy as np
import pandas as pd
from harness import DATA
from scipy import sparse

from expfa import CountPCA

NAMES = (
    "pbmc",
    "pbmc3k",
    "worm_neuron",
    "baron_mouse1",
    "kang_8donors",
    "mix_cellmix",
    "mix_rnamix",
    "otu_hmp_4sites",
    "text_bbc",
)


def load(name: str) -> tuple[sparse.csr_array, pd.DataFrame]:
    """The counts in float32, and the rows' `label` and perhaps `batch`."""
    if name == "pbmc":
        path = DATA / "pbmc_counts.npz"
        rows = pd.read_csv(DATA / "pbmc_cells.csv").rename(columns={"celltype": "label"})
    else:
        path = DATA / "counts" / f"{name}_counts.npz"
        rows = pd.read_csv(DATA / "counts" / f"{name}_rows.csv")
    return sparse.csr_array(sparse.load_npz(path), dtype=np.float32), rows


def split(X: sparse.csr_array, share: float) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Each count goes to the first part with this probability, and otherwise to the second."""
    first = X.copy()
    first.data[:] = np.random.default_rng(0).binomial(X.data.astype(int), share)
    first.eliminate_zeros()
    return first, X - first


def widened(X: sparse.csr_array, factor: int) -> sparse.csr_array:
    """Each column becomes several, and each of its non-zeros goes to one of them."""
    shifts = np.random.default_rng(0).integers(factor, size=X.nnz, dtype=np.int32)
    shape = X.shape[0], X.shape[1] * factor
    return sparse.csr_array((X.data, X.indices * factor + shifts, X.indptr), shape=shape)


def sampled_from_pbmc(n_rows: int) -> sparse.csr_array:
    """Poisson counts. Each row's means are a random mixture of two similar cells' fitted means."""
    X, rng = load("pbmc")[0], np.random.default_rng(0)
    model = CountPCA(50)
    by_first_component = np.argsort(model.fit_transform(X)[:, 0])
    means = model.denoise(X[by_first_component]).astype(np.float64)
    first = rng.integers(len(means) - 20, size=n_rows)
    second, share = first + rng.integers(1, 21, size=n_rows), rng.random(n_rows)
    # A Poisson row is a Poisson number of draws from its proportions.
    cells, rates = np.r_[first, second], np.r_[share, 1 - share]
    draws = rng.poisson(rates * means.sum(axis=1)[cells])
    starts = np.r_[0, np.cumsum(draws)]
    columns = np.empty(starts[-1], np.int32)
    for cell, row in enumerate(means):
        own = np.flatnonzero(cells == cell)
        drawn = np.repeat(np.arange(len(row)), rng.multinomial(draws[own].sum(), row / row.sum()))
        places = [np.arange(starts[k], starts[k + 1]) for k in own]
        columns[np.concatenate([np.empty(0, int), *places])] = rng.permutation(drawn)
    parts = np.ones(len(columns), np.float32), columns, starts.astype(np.int32)
    halves = sparse.csr_array(parts, shape=(2 * n_rows, X.shape[1]))
    result = halves[:n_rows] + halves[n_rows:]
    result.sum_duplicates()
    return result
