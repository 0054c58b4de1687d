"""What wide and tall tables cost CountPCA."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness.manual import Results, Table
from harness.timing import ROUNDS, apart, interleave, median, seconds_and_memory, with_range
from scipy import sparse

from expfa import CountPCA

from .matrices import load, sampled_from_pbmc, widened
from .methods import RANK, log_pca, poisson


def wide() -> Results:
    """The same non-zeros, spread over ten times the columns."""
    rows = []
    for name in ("pbmc", "kang_8donors", "worm_neuron"):
        X = load(name)[0]
        plain, wider = interleave([partial(poisson, Y, RANK) for Y in (X, widened(X, 10))]).seconds
        rows.append([name, f"{X.shape[1]:,}", with_range(wider / plain)])
    yield Table("counts-wide", ["Matrix", "Columns", "Time with ten times as many"], rows)


def seconds_and_bytes(
    embed: Callable[[sparse.csr_array], np.ndarray], path: Path
) -> tuple[float, int]:
    return seconds_and_memory(partial(embed, sparse.load_npz(path)))


def large() -> Results:
    rank = 50
    methods = {
        "log-PCA": partial(log_pca, rank=rank),
        "CountPCA": CountPCA(rank, n_threads=1).fit_transform,
        "CountPCA, two threads": CountPCA(rank, n_threads=2).fit_transform,
    }
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(path := Path(folder, "X.npz"), sampled_from_pbmc(200_000), compressed=False)
        jobs = [partial(seconds_and_bytes, embed, path) for embed in methods.values()]
        seconds, memory = np.transpose([[apart(job) for job in jobs] for _ in range(ROUNDS)])
    gains = ["", *map(with_range, seconds[:-1] / seconds[1:])]
    rows = list(zip(methods, map(median, seconds), gains, memory.max(axis=1) / 1e9, strict=True))
    header = ["Method", "Seconds", "Times as fast as the row above", "GB above the input"]
    yield Table("counts-large", header, rows, 2)
