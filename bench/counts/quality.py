"""How good each method's embedding is, and at what cost."""

import runpy
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scanpy as sc
from anndata import AnnData
from harness import CHECKOUT, DATA
from harness.manual import Headline, Picture, Results, Table
from harness.timing import interleave, median, with_range
from matplotlib.figure import Figure
from scipy import sparse, stats

from expfa import CountPCA, tl

from .matrices import NAMES, load, split
from .methods import METHODS, RANK, held_out_gain, log_pca, poisson, purity

OTHERS = list(METHODS)[1:]


def _compare(embedders: Sequence[Callable[..., np.ndarray]], rank: int) -> tuple[np.ndarray, ...]:
    """Purities (matrices, methods) and seconds (matrices, methods, rounds)."""
    for embed in embedders:  # scanpy compiles on its first call
        embed(load("text_bbc")[0][:300], 5)
    purities, seconds = [], []
    for X, rows in map(load, NAMES):
        timings = interleave([partial(embed, X, rank) for embed in embedders])
        purities.append([purity(embedding, rows.label) for embedding in timings.results])
        seconds.append(timings.seconds)
    return np.array(purities), np.array(seconds)


def _gains(name: str, values: np.ndarray) -> Table:
    """log-PCA's values, and the others' gains."""
    rows = [
        [matrix, row[0], *(f"{value - row[0]:+.3f}" for value in row[1:])]
        for matrix, row in zip([*NAMES, "**Mean**"], [*values, values.mean(axis=0)], strict=True)
    ]
    return Table(name, ["Matrix", *METHODS], rows)


def _draw(gains: np.ndarray, ratios: np.ndarray) -> Figure:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    colours = "#0072B2", "#56B4E9", "#D55E00", "#E69F00"
    for name, gain, ratio, colour, marker in zip(
        OTHERS, gains.T, ratios.T, colours, "osv^", strict=True
    ):
        axes.scatter(ratio, gain, 18, colour, marker=marker, alpha=0.6, linewidths=0)
        axes.scatter(
            stats.gmean(ratio), gain.mean(), 130, colour, marker=marker, edgecolors="k", label=name
        )
    axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.axvline(1, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xscale="log", xlabel="Time, over log-PCA's", ylabel="Purity, minus log-PCA's")
    axes.set_title("A small mark for each matrix, and a large one for their mean", fontsize=10)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=0.7)
    return figure


def methods() -> Results:
    purities, seconds = _compare(list(METHODS.values()), RANK)
    gains, ratios = purities[:, 1:] - purities[:, :1], seconds[:, 1:] / seconds[:, :1]
    yield _gains("counts-purity", purities)
    rows = [
        [name, median(own[0]), *map(with_range, ratio)]
        for name, own, ratio in zip(NAMES, seconds, ratios, strict=True)
    ]
    rows.append(["**Geometric mean**", "", *map(with_range, stats.gmean(ratios))])
    yield Table("counts-time", ["Matrix", "log-PCA, s", *OTHERS], rows)
    yield Picture("count-pca", _draw(gains, np.median(ratios, axis=2)), 110)
    own = gains[:, 0]
    verdict = f"Purer neighbours on {np.sum(own > 0)}, less pure on {np.sum(own < 0)}"
    yield Headline("Nine real count matrices", with_range(1 / stats.gmean(ratios[:, 0])), verdict)


def ranks() -> Results:
    columns = []
    for rank in 10, 50:
        purities, seconds = _compare([log_pca, poisson], rank)
        gains, ratios = purities[:, 1] - purities[:, 0], seconds[:, 1] / seconds[:, 0]
        columns.append([f"{gain:+.3f}" for gain in (*gains, gains.mean())])
        columns.append([with_range(ratio) for ratio in (*ratios, stats.gmean(ratios))])
    header = ["Matrix", "Rank 10: gain", "Time", "Rank 50: gain", "Time"]
    yield Table("counts-ranks", header, list(zip([*NAMES, "**Mean**"], *columns, strict=True)))


def umap() -> Results:
    """The worm's neurons by scanpy's default UMAP, from each embedding."""
    X, rows = load("worm_neuron")
    ours = AnnData(sparse.csr_matrix(X))
    theirs = AnnData(ours.X, obsm={"X_pca": log_pca(X, 50)})
    tl.pca(ours)
    figure = Figure(figsize=(8, 4), layout="constrained")
    both = {"PCA of log counts": theirs, "expfa.tl.pca": ours}
    for axes, (title, adata) in zip(figure.subplots(1, 2), both.items(), strict=True):
        sc.pp.neighbors(adata)
        sc.tl.umap(adata)
        places = adata.obsm["X_umap"]
        axes.scatter(*places.T, s=2, c=rows.label.factorize()[0], cmap="tab10", linewidths=0)
        axes.set(title=title, xticks=[], yticks=[])
    yield Picture("count-pca-umap", figure, 110)


def thinned() -> Results:
    """Purity, with a quarter of the counts."""
    values = []
    for X, rows in map(load, NAMES):
        quarter = split(X, 0.25)[0]
        values.append([purity(f(quarter, RANK), rows.label) for f in METHODS.values()])
    yield _gains("counts-thinned", np.array(values))


def held_out() -> Results:
    """Neighbours from half of the counts predict the other half."""
    values = [
        [held_out_gain(f(seen, RANK), held) for f in METHODS.values()]
        for seen, held in (split(load(name)[0], 0.5) for name in NAMES)
    ]
    yield _gains("counts-held-out", np.array(values))


def batches() -> Results:
    """The share of neighbours with the same batch, and with the same label."""
    table = []
    for name in ("kang_8donors", "mix_rnamix"):
        X, rows = load(name)
        # Neighbours have the row's label, and labels are not spread evenly over batches.
        both, label = (
            rows.groupby(keys).transform("size") for keys in (["label", "batch"], "label")
        )
        for covariate, known in ("none", None), ("batch", rows[["batch"]].astype(str)):
            embedding = CountPCA(RANK).fit_transform(X, covariates=known)
            same_batch, same_label = purity(embedding, rows.batch), purity(embedding, rows.label)
            table.append([name, covariate, same_batch, np.mean(both / label), same_label])
    header = ["Matrix", "Covariate", "Same batch", "If fully mixed", "Same label"]
    yield Table("counts-batches", header, table)


def merging() -> Results:
    """The errors that the tests hold within bounds."""
    measured = runpy.run_path(str(CHECKOUT / "tests/_fit/count_pca/test_count_merging.py"))[
        "measured"
    ]
    rows = []
    for name in "pbmc3k", "worm_neuron", "text_bbc":
        sides = measured(DATA / "counts" / f"{name}_counts.npz").values()
        rows.append([name, *(e for errors in sides for e in np.percentile(errors, [50, 99]))])
    header = ["Matrix", "A row's step: median", "99%", "A column's step: median", "99%"]
    yield Table("counts-merging", header, rows, 2)
