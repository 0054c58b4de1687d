"""How well three-dimensional embeddings of Fashion-MNIST separate its ten classes.

Models are fitted to the first 2,000 images and scored on the next. The third 2,000 choose a model.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from harness.manual import Picture, Results, Table
from harness.workloads import Array, read_fashion_mnist
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.decomposition import NMF, PCA
from sklearn.linear_model import LogisticRegression
from sklearn.manifold import TSNE
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from expfa import DMF, EFM, CountPCA, families

Method = tuple[Any, Callable[[NDArray[Any]], NDArray[Any]]]

RANK, IMAGES, WHITE = 3, 2000, 255
CLASSES = "T-shirt Trouser Pullover Dress Coat Sandal Shirt Sneaker Bag Boot".split()  # noqa: SIM905
CLASSIFIERS = {
    # After rpart's defaults: a split must remove 1% of the root's impurity, which is 0.9.
    "Pruned tree": DecisionTreeClassifier(
        min_samples_split=20, min_samples_leaf=7, ccp_alpha=0.009, random_state=0
    ),
    "Tree, leaves of 20": DecisionTreeClassifier(min_samples_leaf=20, random_state=0),
    "Multinomial": make_pipeline(
        StandardScaler(), LogisticRegression(C=1e4, solver="newton-cholesky")
    ),
    "15 neighbours": KNeighborsClassifier(15),
}


def hand_till(classifier: Any, points: Array, labels: NDArray[Any]) -> float:
    """The mean over ordered pairs of classes of the AUC of the first's probability.

    It is scikit-learn's "roc_auc_ovo", which is far slower.
    """
    chances, members = classifier.predict_proba(points), labels == classifier.classes_[:, None]
    areas = []
    for own, chance in zip(members, chances.T, strict=True):
        beaten = np.mean(np.sign(chance[own, None] - chance) + 1, axis=0) / 2
        areas.append((members @ beaten / members.sum(axis=1))[~members[:, own][:, 0]])
    return float(np.mean(areas))


def area(classifier: Any, embedding: Array, labels: NDArray[Any]) -> float:
    """The multiclass AUC, averaged over ten splits into halves."""
    halves = StratifiedShuffleSplit(10, test_size=0.5, random_state=0)
    scores = cross_val_score(classifier, embedding, labels, cv=halves, scoring=hand_till)
    return float(scores.mean())


def candidates() -> dict[str, Method]:
    """The models of this library, each with the form in which it takes the grey levels."""

    def efm(family: Any, **options: Any) -> EFM:
        return EFM(RANK, family=family, tol=1e-5, **options)

    tuned = families.NegativeBinomial(dispersion=0.1)
    own_cutpoints = families.OrderedBeta(dispersion="per_column", cutpoints="per_column")
    return {
        "Negative binomial": (efm("negative_binomial"), np.asarray),
        "Negative binomial, tuned": (efm(tuned, loading_prior_sd=0.02), np.asarray),
        "Negative binomial, learned prior": (
            efm("negative_binomial", loading_prior_sd="learned"),
            np.asarray,
        ),
        "Zero-inflated negative binomial": (
            efm(families.ZeroInflated(families.NegativeBinomial())),
            np.asarray,
        ),
        "Beta-binomial": (efm(families.BetaBinomial(WHITE)), np.asarray),
        "Ordered beta": (efm(families.OrderedBeta()), lambda images: images / WHITE),
        "Ordered beta, per column": (efm(own_cutpoints), lambda images: images / WHITE),
        "Bernoulli, of non-zero pixels": (efm("bernoulli"), np.sign),
        "CountPCA": (CountPCA(RANK), np.asarray),
    }


def peers() -> dict[str, Method]:
    return {
        "DMF": (DMF(RANK, family="negative_binomial", tol=1e-4), np.asarray),
        "NMF": (NMF(RANK, max_iter=1000, random_state=0), np.asarray),
        "PCA of log1p": (PCA(RANK, random_state=0), np.log1p),
    }


def embed(model: Any, train: NDArray[Any], others: NDArray[Any]) -> Array:
    return np.asarray(model.fit(train).transform(others), float)


def t_sne(images: NDArray[Any]) -> Array:
    """It cannot map new rows, so it is fitted to those that are scored."""
    return np.asarray(TSNE(RANK, max_iter=500, random_state=0).fit_transform(images / WHITE), float)


def draw(embeddings: dict[str, Array], labels: NDArray[Any]) -> Figure:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    for ax, (name, points) in zip(figure.subplots(2, 3).flat, embeddings.items(), strict=False):
        dots = ax.scatter(*points[:, :2].T, c=labels, cmap="tab10", s=5, linewidths=0)
        ax.set(title=name, xticks=[], yticks=[])
    figure.legend(dots.legend_elements(num=None)[0], CLASSES, loc="outside right center")
    return figure


def run() -> Results:
    images, labels = read_fashion_mnist(3 * IMAGES)
    _, scored_labels, choosing_labels = np.split(labels, 3)
    embeddings, merits = {}, {}
    for name, (model, form) in (candidates() | peers()).items():
        points = embed(model, form(images[:IMAGES]), form(images[IMAGES:]))
        embeddings[name], choosing = np.split(points, 2)
        merits[name] = area(CLASSIFIERS["Multinomial"], choosing, choosing_labels)
    embeddings["t-SNE"] = t_sne(images[IMAGES : 2 * IMAGES])
    chosen, rows = max(candidates(), key=merits.__getitem__), []
    for name, Z in embeddings.items():
        areas = [area(classifier, Z, scored_labels) for classifier in CLASSIFIERS.values()]
        rows.append([f"**{name}**" if name == chosen else name, merits.get(name, ""), *areas])
    yield Table("studies-fashion-mnist", ["Embedding", "For choosing", *CLASSIFIERS], rows)
    drawn = dict.fromkeys(["Negative binomial", chosen, "CountPCA", "NMF", "PCA of log1p", "t-SNE"])
    figure = draw({name: embeddings[name] for name in drawn}, scored_labels)
    yield Picture("study-fashion-mnist", figure)
