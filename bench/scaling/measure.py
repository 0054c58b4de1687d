"""Stopwatches, a memory gauge, and simulated tables."""

import argparse
import statistics
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from expfa import EFM

Rows = list[list[str]]


def median_seconds(
    jobs: Sequence[Callable[[], Any]], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The jobs take turns."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, seconds in zip(jobs, times, strict=True):
            start = clock()
            job()
            seconds.append(clock() - start)
    return [statistics.median(seconds) for seconds in times]


def print_tables(description: str, parts: dict[str, Callable[[int], Rows]]) -> None:
    """Measures the parts that the command line names, or all, and prints each in Markdown."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}")
    for name in args.parts or parts:
        header, *rows = parts[name](args.repeats)
        print(f"\n{name}\n")
        for row in (header, ["---"] * len(header), *rows):
            print(f"| {' | '.join(row)} |", flush=True)


def _private_bytes() -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("RssAnon:")[2].split()[0])


def seconds_and_memory(job: Callable[[], Any]) -> tuple[float, int, int]:
    """The job's time, and the process's private memory before it and at its peak."""
    before = peak = _private_bytes()
    done = threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, _private_bytes())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        (seconds,) = median_seconds([job], 1)
    finally:
        done.set()
        watcher.join()
    return seconds, before, peak


def model_for(problem: Any, **options: Any) -> EFM:
    size_factors = "total" if problem.size_factors else None
    options = {"n_threads": 1, **options}
    return EFM(problem.rank, family=problem.family, size_factors=size_factors, **options)


def predictors(
    n: int, p: int, rank: int, loading_sd: float, mean: float = 0.0, sd: float = 1.0
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """The workloads' recipe: true loadings, and the linear predictor in blocks of rows."""
    rng = np.random.default_rng(0)
    loadings, intercepts = rng.normal(0, loading_sd, (p, rank)), rng.normal(mean, sd, p)
    step = max(1, 2**22 // p)
    lengths = (min(step, n - start) for start in range(0, n, step))
    return loadings, (rng.normal(size=(k, rank)) @ loadings.T + intercepts for k in lengths)


def dense_counts(n: int, p: int, rank: int, loading_sd: float = 0.3) -> np.ndarray:
    rng = np.random.default_rng(1)
    return np.vstack([rng.poisson(np.exp(eta)) for eta in predictors(n, p, rank, loading_sd)[1]])


def sparse_counts(n: int) -> tuple[np.ndarray, sparse.csr_matrix]:
    """W4's recipe at any number of rows, in float32."""
    rng = np.random.default_rng(1)
    loadings, blocks = predictors(n, 2000, 10, 0.25, -3.4, 1.2)
    means = (np.exp(eta + rng.normal(0, 0.5, (len(eta), 1))) for eta in blocks)
    parts = [sparse.csr_matrix(rng.poisson(mu).astype(np.float32)) for mu in means]
    return loadings, sparse.vstack(parts, format="csr")
