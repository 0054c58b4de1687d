"""Large tables: in memory, on disk and on Dask."""

import multiprocessing
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import workloads
from scipy import sparse, special

from expfa import EFM

from .measure import (
    Rows,
    median_seconds,
    model_for,
    predictors,
    seconds_and_memory,
    sparse_counts,
)


def _megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f}"


def _million_fit(path: Path, tol: float) -> tuple[float, int, np.ndarray]:
    X = sparse.load_npz(path)
    model = EFM(10, family="poisson", size_factors="total", n_threads=1, tol=tol)
    seconds, before, peak = seconds_and_memory(partial(model.fit, X))
    return seconds, peak - before, model.components_.T


def million_rows(repeats: int) -> Rows:
    small = workloads.load("W4").problem
    truth, X = sparse_counts(1_000_000)
    rows = [["tol", "Seconds", "W4, s", "Ratio", "MB above the input", "Error"]]
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "X.npz"), X, compressed=False)
        del X
        for tol in (EFM().tol, 1e-9):
            (base,) = median_seconds([partial(model_for(small).fit, small.X)], repeats)
            # A fresh process, so that memory freed here cannot hide the fit's own.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, extra, found = pool.apply(_million_fit, (Path(folder, "X.npz"), tol))
            error = workloads.subspace_error(found - found.mean(0), truth - truth.mean(0))
            times = (f"{figure:.1f}" for figure in (seconds, base, seconds / base))
            rows.append([f"{tol:g}", *times, _megabytes(extra), f"{error:.4f}"])
    return rows


def reported_shapes(repeats: int) -> Rows:
    rng = np.random.default_rng(1)
    cases = [
        ("bernoulli", 574_773, 208, 2, 0.8, lambda eta: rng.random(eta.shape) < special.expit(eta)),
        (
            "negative_binomial",
            20_000,
            150,
            24,
            0.2,
            lambda eta: rng.poisson(rng.gamma(2, np.exp(eta) / 2)),
        ),
    ]
    rows = [["Table", "Seconds", "Iterations", "Converged", "MB above the input", "Error"]]
    for family, n, p, rank, loading_sd, draw in cases:
        truth, blocks = predictors(n, p, rank, loading_sd)
        X, model = np.vstack([draw(eta) for eta in blocks]), EFM(rank, family=family, n_threads=1)
        seconds, before, peak = seconds_and_memory(partial(model.fit, X))
        error = workloads.subspace_error(model.components_.T, truth)
        name, outcome = f"{n:,} x {p} {family}, rank {rank}", (model.n_iter_, model.converged_)
        rows.append(
            [name, f"{seconds:.1f}", *map(str, outcome), _megabytes(peak - before), f"{error:.3f}"]
        )
    return rows


def _disk_fit(path: Path) -> tuple[float, int, bool]:
    model = EFM(5, family="poisson", n_threads=1)
    seconds, _, peak = seconds_and_memory(partial(model.fit, np.load(path, mmap_mode="r")))
    return seconds, peak, model.converged_


def on_disk(repeats: int) -> Rows:
    rng, shape, start = np.random.default_rng(1), (400_000, 500), 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "X.npy")
        X = np.lib.format.open_memmap(path, "w+", np.float64, shape)
        for eta in predictors(*shape, 5, 0.3)[1]:
            X[start : start + len(eta)] = rng.poisson(np.exp(eta))
            start += len(eta)
        X.flush()
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak, converged = pool.apply(_disk_fit, (path,))
    return [
        ["Memory map", "Data, MB", "Peak private memory, MB", "Seconds", "Converged"],
        ["400,000 x 500", _megabytes(X.nbytes), _megabytes(peak), f"{seconds:.1f}", str(converged)],
    ]


def on_dask(repeats: int) -> Rows:
    import dask.array
    from distributed import Client, LocalCluster

    truth, X = sparse_counts(100_000)
    local, remote = (EFM(10, family="poisson", size_factors="total", n_threads=1) for _ in range(2))
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        parts = client.scatter([X[k : k + 25_000] for k in range(0, 100_000, 25_000)])
        blocks = [
            dask.array.from_delayed(dask.delayed(part), (25_000, 2000), X.dtype) for part in parts
        ]
        lazy = dask.array.concatenate(blocks)
        times = median_seconds([partial(local.fit, X), partial(remote.fit, lazy)], repeats)
    rows = [["100,000 rows of W4's recipe", "Seconds", "Error"]]
    names = "In memory, one thread", "Two workers, four chunks"
    for name, model, seconds in zip(names, (local, remote), times, strict=True):
        found = model.components_.T
        error = workloads.subspace_error(found - found.mean(0), truth - truth.mean(0))
        rows.append([name, f"{seconds:.1f}", f"{error:.4f}"])
    return rows
