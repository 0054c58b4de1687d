"""What wide and tall tables cost CountPCA, and what the nine matrices cost the exact fit."""

from functools import partial

import numpy as np
from harness.manual import Results, Table
from harness.timing import interleave, median, seconds_and_memory, with_range
from scipy import stats

from expfa import EFM, CountPCA

from .matrices import NAMES, load, sampled_from_pbmc, widened
from .methods import RANK, log_pca, poisson


def wide() -> Results:
    """The same non-zeros, spread over ten times the columns."""
    rows = []
    for name in ("pbmc", "kang_8donors", "worm_neuron"):
        X = load(name)[0]
        plain, wider = interleave([partial(poisson, Y, RANK) for Y in (X, widened(X, 10))]).seconds
        rows.append([name, f"{X.shape[1]:,}", with_range(wider / plain)])
    yield Table("counts-wide", ["Matrix", "Columns", "Time with ten times as many"], rows)


def large() -> Results:
    X, rank = sampled_from_pbmc(200_000), 50
    jobs = [partial(CountPCA(rank, n_threads=count).fit_transform, X) for count in (1, 2)]
    memory = seconds_and_memory(jobs[0])[1]
    one, two = interleave(jobs).seconds
    peer_seconds, peer_memory = seconds_and_memory(partial(log_pca, X, rank))
    rows = [
        ["CountPCA", with_range(one), memory / 1e9, with_range(one / two)],
        ["log-PCA, one run", median(peer_seconds), peer_memory / 1e9, ""],
    ]
    header = ["Method", "Seconds", "GB above the input", "Times as fast on two threads"]
    yield Table("counts-large", header, rows, 2)


def _exact_fit(name: str, rank: int) -> tuple[np.ndarray, list[object]]:
    """Its times over log-PCA's, and its row of the table."""
    X, model = load(name)[0], EFM(rank, family="poisson", size_factors="total", n_threads=1)
    peer = partial(log_pca, X, rank)
    # log-PCA is so short that it is timed twice on each side of a fit.
    seconds = interleave([peer, peer, partial(model.fit_transform, X), peer, peer]).seconds
    ratios = seconds[2] / np.median(np.delete(seconds, 2, axis=0), axis=0)
    return ratios, [name, rank, with_range(ratios), f"{model.n_iter_:,}", model.converged_]


def exact() -> Results:
    """The Poisson EFM with size factors."""
    ratios, rows = zip(*(_exact_fit(name, 10) for name in NAMES), strict=True)
    mean = ["**Geometric mean**", 10, with_range(stats.gmean(ratios)), "", ""]
    header = ["Matrix", "Rank", "Time over log-PCA's", "Iterations", "Converged"]
    yield Table("counts-exact", header, [*rows, mean, _exact_fit("pbmc", RANK)[1]])
