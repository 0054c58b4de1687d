"""Each function measures one table. Its argument is the number of timed runs."""

import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import scanpy as sc
from anndata import AnnData
from matplotlib.figure import Figure
from scaling.measure import Rows, median_seconds, seconds_and_memory
from scipy import sparse, stats

from expfa import EFM, CountPCA, tl

from . import matrices
from .matrices import NAMES, load
from .methods import METHODS, held_out_gain, log_pca, poisson, purity

RANK = 30
FIGURES = Path(__file__).parents[2] / "docs" / "figures"
OTHERS = list(METHODS)[1:]


def _timed(jobs: list[Callable[[], object]], repeats: int) -> tuple[np.ndarray, list]:
    """Each job's seconds, and its last result."""
    results: dict[int, object] = {}

    def run(k: int) -> None:
        results[k] = jobs[k]()

    seconds = median_seconds([partial(run, k) for k in range(len(jobs))], repeats)
    return np.array(seconds), list(results.values())


def _warm_up() -> None:
    """scanpy compiles on its first call."""
    for method in METHODS.values():
        method(load("text_bbc")[0][:300], 5)


def _draw(gains: np.ndarray, ratios: np.ndarray) -> None:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    colours = "#0072B2", "#56B4E9", "#D55E00", "#E69F00"
    for name, gain, ratio, colour, marker in zip(
        OTHERS, gains.T, ratios.T, colours, "osv^", strict=True
    ):
        axes.scatter(ratio, gain, 18, colour, marker, alpha=0.6, linewidths=0)
        axes.scatter(
            stats.gmean(ratio), gain.mean(), 130, colour, marker, edgecolors="k", label=name
        )
    axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.axvline(1, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xscale="log", xlabel="Time, over log-PCA's", ylabel="Purity, minus log-PCA's")
    axes.set_title("A small mark for each matrix, and a large one for their mean", fontsize=10)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=0.7)
    figure.savefig(FIGURES / "count-pca.png", dpi=110)


def methods(repeats: int) -> Rows:
    """Each cell has the gain in purity over log-PCA, and the time over log-PCA's."""
    _warm_up()
    purities, seconds = np.empty((2, len(NAMES), len(METHODS)))
    for k, name in enumerate(NAMES):
        X, rows = load(name)
        seconds[k], embeddings = _timed([partial(f, X, RANK) for f in METHODS.values()], repeats)
        purities[k] = [purity(embedding, rows.label) for embedding in embeddings]
    gains, ratios = purities[:, 1:] - purities[:, :1], seconds[:, 1:] / seconds[:, :1]
    _draw(gains, ratios)
    cells = partial(map, "{:+.3f}, {:.2f}x".format)
    body = [
        [name, f"{purities[k, 0]:.3f}, {seconds[k, 0]:.2f} s", *cells(gains[k], ratios[k])]
        for k, name in enumerate(NAMES)
    ]
    return [["Matrix", *METHODS], *body, ["Mean", "", *cells(gains.mean(0), stats.gmean(ratios))]]


def umap(_: int) -> Rows:
    """Draws the worm's neurons by scanpy's default UMAP, from each embedding."""
    X, rows = load("worm_neuron")
    ours = AnnData(sparse.csr_matrix(X))
    theirs = AnnData(ours.X, obsm={"X_pca": log_pca(X, 50)})
    tl.pca(ours)
    figure, table = Figure(figsize=(8, 4), layout="constrained"), [["Embedding", "UMAP's purity"]]
    both = {"PCA of log counts": theirs, "expfa.tl.pca": ours}
    for axes, (title, adata) in zip(figure.subplots(1, 2), both.items(), strict=True):
        sc.pp.neighbors(adata)
        sc.tl.umap(adata)
        places = adata.obsm["X_umap"]
        axes.scatter(*places.T, s=2, c=rows.label.factorize()[0], cmap="tab10", linewidths=0)
        axes.set(title=title, xticks=[], yticks=[])
        table.append([title, f"{purity(places, rows.label):.3f}"])
    figure.savefig(FIGURES / "count-pca-umap.png", dpi=110)
    return table


def ranks(repeats: int) -> Rows:
    """CountPCA's cells of `methods`, at two other ranks."""
    gains, ratios = np.empty((2, len(NAMES), 2))
    for k, name in enumerate(NAMES):
        X, rows = load(name)
        for r, rank in enumerate((10, 50)):
            seconds, both = _timed([partial(f, X, rank) for f in (poisson, log_pca)], repeats)
            ratios[k, r] = seconds[0] / seconds[1]
            gains[k, r] = purity(both[0], rows.label) - purity(both[1], rows.label)
    cells = partial(map, "{:+.3f}, {:.2f}x".format)
    body = [[name, *cells(gains[k], ratios[k])] for k, name in enumerate(NAMES)]
    mean = ["Mean", *cells(gains.mean(axis=0), stats.gmean(ratios))]
    return [["Matrix", "Rank 10", "Rank 50"], *body, mean]


def _beside_log_pca(values: list[list[float]]) -> Rows:
    table = np.vstack([values, np.mean(values, axis=0)])
    body = [
        [name, f"{row[0]:.3f}", *(f"{value - row[0]:+.3f}" for value in row[1:])]
        for name, row in zip([*NAMES, "Mean"], table, strict=True)
    ]
    return [["Matrix", *METHODS], *body]


def thinned(_: int) -> Rows:
    """Purity, with a quarter of the counts."""
    values = []
    for X, rows in map(load, NAMES):
        quarter = matrices.split(X, 0.25)[0]
        values.append([purity(f(quarter, RANK), rows.label) for f in METHODS.values()])
    return _beside_log_pca(values)


def held_out(_: int) -> Rows:
    """Neighbours from half of the counts predict the other half."""
    halves = (matrices.split(load(name)[0], 0.5) for name in NAMES)
    return _beside_log_pca(
        [[held_out_gain(f(seen, RANK), held) for f in METHODS.values()] for seen, held in halves]
    )


def batches(_: int) -> Rows:
    """The share of neighbours with the same batch, and with the same label."""
    table = [["Matrix", "Covariate", "Same batch", "If fully mixed", "Same label"]]
    for name in ("kang_8donors", "mix_rnamix"):
        X, rows = load(name)
        # Neighbours have the row's label, and labels are not spread evenly over batches.
        mixed = rows.groupby(["label", "batch"]).transform("size") / rows.groupby(
            "label"
        ).transform("size")
        for covariate in ("none", "batch"):
            known = rows[["batch"]].astype(str) if covariate == "batch" else None
            embedding = CountPCA(RANK).fit_transform(X, covariates=known)
            shares = purity(embedding, rows.batch), mixed.mean(), purity(embedding, rows.label)
            table.append([name, covariate, *(f"{share:.3f}" for share in shares)])
    return table


def wide(repeats: int) -> Rows:
    """The same non-zeros, spread over ten times the columns."""
    table = [["Matrix", "Columns", "Seconds", "With ten times the columns"]]
    for name in ("pbmc", "kang_8donors", "worm_neuron"):
        X = load(name)[0]
        seconds = _timed(
            [partial(poisson, Y, RANK) for Y in (X, matrices.widened(X, 10))], repeats
        )[0]
        table.append(
            [name, f"{X.shape[1]:,}", f"{seconds[0]:.2f}", f"{seconds[1] / seconds[0]:.2f}x"]
        )
    return table


_large_table = cache(partial(matrices.sampled_from_pbmc, 200_000))


def large(repeats: int) -> Rows:
    """200,000 cells at rank 50."""
    X, table = _large_table(), [["Method", "Seconds", "GB above the input"]]
    for name in ("CountPCA", "log-PCA"):
        runs = [seconds_and_memory(partial(METHODS[name], X, 50)) for _ in range(repeats)]
        seconds, before, peak = np.array(runs).T
        table.append([name, f"{np.median(seconds):.1f}", f"{(peak.max() - before[0]) / 1e9:.2f}"])
    return table


def threads(repeats: int) -> Rows:
    """CountPCA on the table of `large`."""
    jobs = [partial(CountPCA(50, n_threads=k).fit_transform, _large_table()) for k in (1, 2)]
    seconds, (one, two) = _timed(jobs, repeats)
    row = [*(f"{s:.1f}" for s in seconds), f"{seconds[0] / seconds[1]:.2f}x"]
    header = ["One thread, s", "Two threads, s", "Speed-up", "Same bits"]
    return [header, [*row, str(np.array_equal(one, two))]]


def _exact_fit(name: str, rank: int, repeats: int) -> tuple[float, list[str]]:
    """Its processor time over log-PCA's, and its row of the table."""
    X, model = load(name)[0], EFM(rank, family="poisson", size_factors="total", n_threads=1)
    peer = partial(log_pca, X, rank)
    # log-PCA is so short that it is timed several times on each side of a fit.
    jobs = [peer, peer, partial(model.fit_transform, X), peer, peer]
    with warnings.catch_warnings(action="ignore"):
        seconds = median_seconds(jobs, repeats, time.process_time)
    own = seconds.pop(2)
    ratio = float(own / np.median(seconds))
    course = model.n_iter_, model.converged_, f"{model.objective_path_[-1]:,.1f}"
    return ratio, [name, str(rank), f"{own:.1f}", f"{ratio:.0f}x", *map(str, course)]


def exact(repeats: int) -> Rows:
    """The Poisson EFM with size factors."""
    ratios, rows = zip(*(_exact_fit(name, 10, repeats) for name in NAMES), strict=True)
    mean = ["Geometric mean", "10", "", f"{stats.gmean(ratios):.0f}x", "", "", ""]
    header = ["Matrix", "Rank", "Seconds", "Over log-PCA's", "Iterations", "Converged", "Objective"]
    return [header, *rows, mean, _exact_fit("pbmc", RANK, repeats)[1]]
