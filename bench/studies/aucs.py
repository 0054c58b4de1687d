"""Research groups recovered from five layers of ties between 61 people."""

from typing import Any

import numpy as np
import pandas as pd
from harness import DATA
from harness.manual import Picture, Results, Table
from harness.workloads import Array
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from expfa import EFM, network

RANK, GROUPS, SEEDS = 3, 8, range(10)


def load() -> tuple[list[Array], NDArray[Any]]:
    """The layers, and each actor's group: empty unless there is exactly one."""
    actors, edges = (pd.read_csv(DATA / f"aucs_{name}.csv") for name in ("actors", "edges"))
    position = pd.Index(actors["actor"]).get_indexer
    layers = []
    for _, ties in edges.groupby("layer"):
        layer = np.zeros((len(actors),) * 2)
        layer[position(ties["source"]), position(ties["target"])] = 1
        layers.append(np.maximum(layer, layer.T))
    groups = actors["group"].fillna("")
    return layers, groups.where(groups.str.fullmatch(r"G\d"), "").to_numpy(str)


def agreement(embedding: Array, groups: NDArray[Any]) -> list[float]:
    """The median, least and greatest adjusted Rand index of k-means over its seeds."""
    known = groups != ""
    clusterings = (KMeans(GROUPS, n_init=50, random_state=seed) for seed in SEEDS)
    indices = [
        adjusted_rand_score(groups[known], kmeans.fit_predict(embedding[known]))
        for kmeans in clusterings
    ]
    return [float(summary(indices)) for summary in (np.median, np.min, np.max)]


def draw(embeddings: dict[str, Array], groups: NDArray[Any]) -> Figure:
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    axes = figure.subplots(1, len(embeddings), subplot_kw={"projection": "3d"})
    for ax, (name, points) in zip(axes, embeddings.items(), strict=True):
        for group in np.unique(groups[groups != ""]):
            ax.scatter(*points[groups == group].T, label=group, depthshade=False)
        ax.set(title=name, xticklabels=[], yticklabels=[], zticklabels=[])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def run() -> Results:
    layers, groups = load()
    adjacency, weights = network.aggregate_layers(layers)
    model = EFM(RANK, family="bernoulli")
    embeddings = {"Weighted EFM": model.fit_transform(adjacency, weights=weights)}
    for method in ("average", "unfolded", "omnibus"):
        embeddings[f"Spectral, {method}"] = network.spectral_embedding(layers, RANK, method=method)
    unweighted = model.fit_transform(adjacency, weights=weights > 0)
    compared = {**embeddings, "EFM with equal weights": unweighted}
    rows = [[name, *agreement(points, groups)] for name, points in compared.items()]
    header = ["Embedding", "Adjusted Rand index, median", "Least", "Greatest"]
    yield Table("studies-aucs", header, rows, 2)
    yield Picture("study-aucs", draw(embeddings, groups))
