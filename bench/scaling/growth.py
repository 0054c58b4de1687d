"""Time against rank, rows and columns, and of transform against fit."""

from functools import partial

from harness import workloads
from harness.manual import Results, Table
from harness.timing import interleave, median, timed, with_range
from peers.expfa import model_for

from expfa import EFM
from expfa.solvers import Variational

from .simulated import dense_counts


def rank() -> Results:
    rows = []
    for true_rank in (10, 50):
        X = dense_counts(3500, 1000, true_rank, 0.8 / true_rank**0.5)
        train, held_out = X[:3000], X[3000:]
        low, high = (EFM(q, family="poisson", n_threads=1) for q in (10, 50))
        full = EFM(50, family="poisson", solver=Variational("full"), n_threads=1)
        ten, fifty = interleave([partial(model.fit, train) for model in (low, high)]).seconds
        slow = timed(partial(full.fit, train))[0]
        gain = f"{full.score(held_out) - high.score(held_out):+.2f}"
        rows.append([true_rank, median(fifty), with_range(fifty / ten), median(slow), gain])
    header = ["True rank", "Rank 50, s", "Time over rank 10's", "Full covariances, s", "Their gain"]
    yield Table("scaling-rank", header, rows)


def rows_and_columns() -> Results:
    shapes = (5000, 500), (50_000, 500), (5000, 5000)
    model = EFM(5, family="poisson", n_threads=1)
    base, tall, wide = interleave([partial(model.fit, dense_counts(*s, 5)) for s in shapes]).seconds
    rows = [["Rows", with_range(tall / base)], ["Columns", with_range(wide / base)]]
    yield Table("scaling-growth", ["W1's recipe, with ten times the", "Time over W1's"], rows)


def transform() -> Results:
    shares = []
    for name in workloads.TITLES:
        problem = workloads.load(name).problem
        model = model_for(problem)
        fit, scoring = interleave([partial(f, problem.X) for f in (model.fit, model.transform)])[0]
        shares.append([name, with_range(scoring / fit)])
    yield Table("scaling-transform", ["Workload", "Time of `transform` over `fit`'s"], shares)
