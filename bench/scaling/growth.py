"""Time against rank, rows and columns, and of transform against fit."""

from functools import partial

import workloads

from expfa import EFM
from expfa.solvers import Variational

from .measure import Rows, dense_counts, median_seconds, model_for


def rank(repeats: int) -> Rows:
    rows = [["True rank", "Rank 10, s", "Rank 50, s", "Ratio", "Full, s", "Held-out", "Full's"]]
    for true_rank in (50, 10):
        X = dense_counts(3500, 1000, true_rank, 0.8 / true_rank**0.5)
        low, high = (EFM(q, family="poisson", n_threads=1) for q in (10, 50))
        full = EFM(50, family="poisson", solver=Variational("full"), n_threads=1)
        ten, fifty = median_seconds([partial(m.fit, X[:3000]) for m in (low, high)], repeats)
        (slow,) = median_seconds([partial(full.fit, X[:3000])], 1)
        figures = ten, fifty, fifty / ten, slow, high.score(X[3000:]), full.score(X[3000:])
        rows.append([str(true_rank), *(f"{figure:.2f}" for figure in figures)])
    return rows


def rows_and_columns(repeats: int) -> Rows:
    shapes = (5000, 500), (50_000, 500), (5000, 5000)
    model = EFM(5, family="poisson", n_threads=1)
    times = median_seconds([partial(model.fit, dense_counts(*s, 5)) for s in shapes], repeats)
    return [
        ["W1's recipe at", "Seconds", "Ratio"],
        *(
            [f"{n:,} x {p:,}", f"{seconds:.2f}", f"{seconds / times[0]:.1f}"]
            for (n, p), seconds in zip(shapes, times, strict=True)
        ),
    ]


def transform(repeats: int) -> Rows:
    rows = [["Workload", "fit, s", "transform, s"]]
    for name in workloads.TITLES:
        problem = workloads.load(name).problem
        model = model_for(problem)
        (fit,) = median_seconds([partial(model.fit, problem.X)], 1)
        (scoring,) = median_seconds([partial(model.transform, problem.X)], repeats)
        rows.append([name, f"{fit:.3f}", f"{scoring:.3f}"])
    return rows
