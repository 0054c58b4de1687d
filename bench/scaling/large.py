"""Large tables: in memory, on disk and on Dask."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from distributed import Client, LocalCluster
from harness.manual import Results, Table
from harness.timing import apart, interleave, median, seconds_and_memory, with_range
from harness.workloads import subspace_error
from scipy import sparse, special

from expfa import EFM

from .simulated import predictors, sparse_counts

_like_w4 = partial(EFM, 10, family="poisson", size_factors="total", n_threads=1)


def _error(model: EFM, truth: np.ndarray) -> float:
    return subspace_error(model.components_.T, truth, model.size_factors is not None)


def _fit(model: EFM, read: Callable[[], Any], truth: np.ndarray) -> list[object]:
    seconds, memory = seconds_and_memory(partial(model.fit, read()))
    return [median(seconds), f"{memory / 1e6:,.0f}", model.converged_, _error(model, truth)]


def _fit_apart(model: EFM, read: Callable[[], Any], truth: np.ndarray) -> list[object]:
    return apart(partial(_fit, model, read, truth))


def _million(folder: Path) -> list[list[object]]:
    truth, X = sparse_counts(1_000_000)
    sparse.save_npz(folder / "X.npz", X, compressed=False)
    del X
    read = partial(sparse.load_npz, folder / "X.npz")
    return [
        ["W4's recipe with 1,000,000 rows", *_fit_apart(_like_w4(), read, truth)],
        ["The same with `tol=1e-9`", *_fit_apart(_like_w4(tol=1e-9), read, truth)],
    ]


def _dense(
    path: Path,
    model: EFM,
    shape: tuple[int, int],
    loading_sd: float,
    draw: Callable[[np.ndarray], np.ndarray],
    mapped: bool = False,
) -> list[object]:
    truth, blocks = predictors(*shape, model.n_components, loading_sd)
    np.save(path, np.vstack([draw(eta) for eta in blocks]))
    name = "{:,} x {}, `{}`, rank {}".format(*shape, model.family, model.n_components)
    name += f", a memory map of {path.stat().st_size / 1e6:,.0f} MB" * mapped
    read = partial(np.load, path, mmap_mode="r" if mapped else None)
    return [name, *_fit_apart(model, read, truth)]


def run() -> Results:
    rng = np.random.default_rng(1)

    def answers(eta: np.ndarray) -> np.ndarray:
        return rng.random(eta.shape) < special.expit(eta)

    def bursts(eta: np.ndarray) -> np.ndarray:
        return rng.poisson(rng.gamma(2, np.exp(eta) / 2))

    def counts(eta: np.ndarray) -> np.ndarray:
        return rng.poisson(np.exp(eta)).astype(np.float64)

    model = partial(EFM, n_threads=1)
    with tempfile.TemporaryDirectory() as folder:
        dense = partial(_dense, Path(folder, "X.npy"))
        rows = [
            dense(model(2, family="bernoulli"), (574_773, 208), 0.8, answers),
            dense(model(24, family="negative_binomial"), (20_000, 150), 0.2, bursts),
            dense(model(5, family="poisson"), (400_000, 500), 0.3, counts, mapped=True),
            *_million(Path(folder)),
        ]
    header = ["Table", "Seconds", "MB above the input", "Converged", "Error"]
    yield Table("scaling-large", header, rows, 4)


def on_dask() -> Results:
    truth, X = sparse_counts(100_000)
    local, remote = _like_w4(), _like_w4()
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        parts = client.scatter([X[k : k + 25_000] for k in range(0, 100_000, 25_000)])
        blocks = [
            dask.array.from_delayed(dask.delayed(part), (25_000, 2000), X.dtype) for part in parts
        ]
        lazy = dask.array.concatenate(blocks)
        times = interleave([partial(local.fit, X), partial(remote.fit, lazy)]).seconds
    names = "In memory, one thread", "Two workers, four chunks"
    rows = [
        [name, with_range(seconds), _error(model, truth)]
        for name, model, seconds in zip(names, (local, remote), times, strict=True)
    ]
    yield Table("scaling-dask", ["100,000 rows of W4's recipe", "Seconds", "Error"], rows, 4)
