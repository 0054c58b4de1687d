"""One thread against two, on an idle machine and on a busy one; and the wait after Ctrl-C."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import workloads
from peers import Problem
from threadpoolctl import threadpool_limits

from .measure import Rows, dense_counts, median_seconds, model_for

_HEADER = [
    "Workload",
    "One thread, s",
    "Two threads, s",
    "Ratio",
    "Cores busy",
    "GEMM's ratio",
    "Same bits",
]


def _multiply(threads: int) -> None:
    """Independent matrix products, which show what the cores can give at that moment."""
    square = np.ones((800, 800), np.float32)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: square @ square, range(16)))


def _row(name: str, problem: Problem, repeats: int) -> list[str]:
    models = [model_for(problem, n_threads=count) for count in (1, 2)]
    used: list[float] = []

    def on_two() -> None:
        start = time.process_time()
        models[1].fit(problem.X)
        used.append(time.process_time() - start)

    jobs = partial(models[0].fit, problem.X), on_two, partial(_multiply, 1), partial(_multiply, 2)
    one, two, *gemm = median_seconds(jobs, repeats)
    same = np.array_equal(models[0].components_, models[1].components_)
    figures = one, two, one / two, np.median(used) / two, gemm[0] / gemm[1]
    return [name, *(f"{figure:.2f}" for figure in figures), "yes" if same else "no"]


def speed_up(repeats: int) -> Rows:
    problems = {name: workloads.load(name).problem for name in ("W4", "W6")}
    problems["300 x 50,000 Poisson, rank 10"] = Problem(
        dense_counts(300, 50_000, 10), "poisson", 10
    )
    return [_HEADER, *(_row(name, problem, repeats) for name, problem in problems.items())]


@contextmanager
def _busy_cores() -> Iterator[None]:
    spinners = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"])
        for _ in range(os.cpu_count() or 1)
    ]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def contention(repeats: int) -> Rows:
    problems = {name: workloads.load(name).problem for name in ("W1", "W2", "W4")}
    with _busy_cores():
        return [_HEADER, *(_row(name, problem, repeats) for name, problem in problems.items())]


def _seconds_to_stop(problem: Problem, threads: int, after: float) -> float:
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    sent = time.perf_counter() + after
    try:
        signal.setitimer(signal.ITIMER_REAL, after)
        model_for(problem, n_threads=threads).fit(problem.X)
    except KeyboardInterrupt:
        return time.perf_counter() - sent
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    raise RuntimeError("The fit ended before it was interrupted.")


def interrupt(repeats: int) -> Rows:
    problem, moments = workloads.load("W6").problem, np.linspace(0.1, 3, 2 * repeats)
    rows = [["Threads", "Longest wait after Ctrl-C on W6, s"]]
    for threads in (1, 2):
        waits = [_seconds_to_stop(problem, threads, after) for after in moments]
        rows.append([str(threads), f"{max(waits):.2f}"])
    return rows
