"""One thread against two, on an idle machine and on a busy one."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import workloads
from peers import Problem

from .measure import Rows, dense_counts, median_seconds, model_for


def _row(name: str, problem: Problem, repeats: int) -> list[str]:
    models = [model_for(problem, n_threads=count) for count in (1, 2)]
    one, two = median_seconds([partial(model.fit, problem.X) for model in models], repeats)
    same = np.array_equal(models[0].components_, models[1].components_)
    return [name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", "yes" if same else "no"]


_HEADER = ["Workload", "One thread, s", "Two threads, s", "Ratio", "Same bits"]


def _machine_row(repeats: int) -> list[str]:
    """What the two cores can give at best: OpenBLAS's GEMM."""
    from threadpoolctl import threadpool_limits

    square = np.ones((2500, 2500), np.float32)

    def multiply(threads: int) -> None:
        with threadpool_limits(threads):
            square @ square

    one, two = median_seconds([partial(multiply, count) for count in (1, 2)], 3 * repeats)
    return ["OpenBLAS sgemm", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", ""]


def speed_up(repeats: int) -> Rows:
    problems = {name: workloads.load(name).problem for name in ("W4", "W6")}
    problems["300 x 50,000 Poisson, rank 10"] = Problem(
        dense_counts(300, 50_000, 10), "poisson", 10
    )
    rows = [_row(name, problem, repeats) for name, problem in problems.items()]
    return [_HEADER, *rows, _machine_row(repeats)]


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
