"""How well three-dimensional embeddings of Fashion-MNIST separate its ten classes."""

from pathlib import Path
from typing import Any

import numpy as np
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
from workloads import Array, read_fashion_mnist

from expfa import DMF, EFM, families

from .tables import print_table

RANK, IMAGES = 3, 2000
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


def areas(embedding: Array, labels: NDArray[Any]) -> list[float]:
    """Each classifier's multiclass AUC, averaged over ten splits into halves."""
    halves = StratifiedShuffleSplit(10, test_size=0.5, random_state=0)
    return [
        float(cross_val_score(model, embedding, labels, cv=halves, scoring=hand_till).mean())
        for model in CLASSIFIERS.values()
    ]


def embed(train: NDArray[Any], test: NDArray[Any]) -> dict[str, Array]:
    """Embeddings of the test images. Only t-SNE, which cannot map new rows, is fitted to them."""
    # This alpha and prior were chosen on images 4,001 to 6,000, which the study does not use.
    tuned = families.NegativeBinomial(dispersion=0.1)
    models = {
        "EFM, tuned": EFM(RANK, family=tuned, loading_prior_sd=0.02, tol=1e-5),
        "EFM, default": EFM(RANK, family="negative_binomial", tol=1e-5),
        "DMF": DMF(RANK, family="negative_binomial", tol=1e-4),
        "NMF": NMF(RANK, max_iter=1000, random_state=0),
    }
    embeddings = {name: model.fit(train).transform(test) for name, model in models.items()}
    pca = PCA(RANK, random_state=0).fit(np.log1p(train))
    embeddings["PCA of log1p"] = pca.transform(np.log1p(test))
    embeddings["t-SNE"] = TSNE(RANK, max_iter=500, random_state=0).fit_transform(test / 255)
    return {name: points.astype(float) for name, points in embeddings.items()}


def draw(embeddings: dict[str, Array], labels: NDArray[Any]) -> Figure:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    for ax, (name, points) in zip(figure.subplots(2, 3).flat, embeddings.items(), strict=True):
        dots = ax.scatter(*points[:, :2].T, c=labels, cmap="tab10", s=5, linewidths=0)
        ax.set(title=name, xticks=[], yticks=[])
    figure.legend(dots.legend_elements(num=None)[0], CLASSES, loc="outside right center")
    return figure


def run(folder: Path) -> Figure:
    images, labels = read_fashion_mnist(folder, 2 * IMAGES)
    embeddings = embed(images[:IMAGES], images[IMAGES:])
    rows = [[name, *areas(points, labels[IMAGES:])] for name, points in embeddings.items()]
    print_table(["Embedding", *CLASSIFIERS], rows)
    return draw(embeddings, labels[IMAGES:])
