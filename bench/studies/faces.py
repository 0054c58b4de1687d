"""Latent faces, and the restoration of cropped faces, beside eigenfaces."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from harness import DATA
from harness.manual import Picture, Results, Table
from harness.workloads import Array
from matplotlib.figure import Figure
from numpy.typing import NDArray

from expfa import EFM, CountPCA, families

RANK, SIDE, CROPS, SHOWN, WHITE = 41, 32, 5, 8, 255
RIDGES = (0, 1, 2, 4, 8, 16, 32, 64)  # multiples of the penalty that probabilistic PCA would give


class Restoration(NamedTuple):
    latent: Array  # faces, a column each
    restored: Array  # every pixel of the cropped faces


def crop_masks(count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """(pixels, count) rectangles with sides of 8 to 16 pixels, anywhere in the picture."""
    sides = rng.integers(8, 17, (2, count))
    corners = rng.integers(0, SIDE - sides + 1)
    along = np.arange(SIDE)[:, None, None]
    inside = (along >= corners) & (along < corners + sides)
    return np.reshape(inside[:, None, 0] & inside[None, :, 1], (SIDE * SIDE, count))


def regress(basis: Array, cropped: Array, penalties: Array | float = 0.0) -> Array:
    """Each column predicted from its observed pixels, with an intercept as in the models."""
    terms = np.column_stack([np.ones(len(basis)), basis])
    ridge = np.diag(np.append(0, np.broadcast_to(penalties, RANK)))
    fits = [
        np.linalg.solve(terms[seen].T @ terms[seen] + ridge, terms[seen].T @ x[seen])
        for x, seen in zip(cropped.T, ~np.isnan(cropped.T), strict=True)
    ]
    return terms @ np.transpose(fits)


def by_efm(train: Array, cropped: Array, unit: float = 1, **options: Any) -> Restoration:
    model = EFM(RANK, tol=1e-5, **options)
    scores = model.fit_transform(train / unit)
    means = model.fit_columns(scores, cropped / unit).inverse_transform(scores)
    return Restoration(scores, unit * means)


def by_count_pca(train: Array, cropped: Array) -> Restoration:
    basis = CountPCA(RANK, size_factors=None).fit_transform(train)
    return Restoration(basis, np.expm1(regress(basis, np.log1p(cropped))))


def by_eigenfaces(train: Array, cropped: Array, ridge: float = 0) -> Restoration:
    faces, values, _ = np.linalg.svd(train - train.mean(axis=0), full_matrices=False)
    noise = np.sum(values[RANK:] ** 2) / (len(train) - RANK)
    basis = faces[:, :RANK]
    return Restoration(basis, regress(basis, cropped, ridge * noise / values[:RANK] ** 2))


def candidates() -> dict[str, Callable[[Array, Array], Restoration]]:
    shared = families.NegativeBinomial(dispersion="shared")
    papers = families.NegativeBinomial(dispersion=1 / 0.651)
    return {
        "Negative binomial, one estimated dispersion": partial(by_efm, family=shared),
        "Negative binomial, the paper's dispersion": partial(by_efm, family=papers),
        "Negative binomial, learned prior": partial(
            by_efm, family=shared, loading_prior_sd="learned"
        ),
        "Beta, learned prior": partial(
            by_efm, unit=WHITE, family=families.Beta(), loading_prior_sd="learned"
        ),
        "Gaussian, learned prior": partial(by_efm, loading_prior_sd="learned"),
        "CountPCA": by_count_pca,
    }


def draw(latent: dict[str, Array], pictures: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(8.5, 6.4), layout="constrained")
    rows = [(f"{name}\nfactors", faces[:, :SHOWN], None, None) for name, faces in latent.items()]
    rows += [(name, faces[:, :SHOWN], 0, WHITE) for name, faces in pictures.items()]
    for axes, (name, faces, low, high) in zip(figure.subplots(len(rows), SHOWN), rows, strict=True):
        for ax, face in zip(axes, faces.T, strict=True):
            ax.imshow(face.reshape(SIDE, SIDE), cmap="gray", vmin=low, vmax=high)
            ax.set(xticks=[], yticks=[], facecolor="C0")
        axes[0].set_ylabel(name)
    return figure


def run() -> Results:
    with np.load(DATA / "orl.npz") as file:
        X, subjects = file["images"].reshape(-1, SIDE * SIDE).T.astype(float), file["subject"]
    rng = np.random.default_rng(0)
    people = [np.flatnonzero(subjects == subject) for subject in np.unique(subjects)]
    # Two pictures of each person are held out: one to be scored, and one to choose a model.
    held = np.transpose([rng.choice(pictures, 2, replace=False) for pictures in people])
    train, truth = np.delete(X, held.ravel(), axis=1), X[:, np.tile(held, CROPS).ravel()]
    masks = crop_masks(truth.shape[1], rng)
    cropped = np.where(masks, np.nan, truth)

    def errors(guess: Array, where: NDArray[np.bool_]) -> Array:
        """Of the scored crops, and of those for choosing."""
        squares = np.mean((guess.clip(0, WHITE) - truth) ** 2, axis=0, where=where)
        return np.sqrt(squares).reshape(2, CROPS, -1)

    def choosing_error(found: Restoration) -> float:
        return float(errors(found.restored, masks)[1].mean())

    results = {name: method(train, cropped) for name, method in candidates().items()}
    chosen = min(results, key=lambda name: choosing_error(results[name]))
    ridges = [by_eigenfaces(train, cropped, ridge) for ridge in RIDGES]
    peers = {"Eigenfaces": ridges[0], "Eigenfaces with a ridge": min(ridges, key=choosing_error)}
    mean_face = Restoration(train[:, :0], train.mean(axis=1, keepdims=True))
    results |= peers | {"Mean face": mean_face}

    inside = {name: errors(found.restored, masks)[0] for name, found in results.items()}
    rows = [
        [
            f"**{name}**" if name == chosen else name,
            choosing_error(found),
            inside[name].mean(),
            errors(found.restored, ~masks)[0].mean(),
        ]
        for name, found in results.items()
    ]
    header = ["Method", "For choosing: inside the crop", "Inside the crop", "Outside it"]
    yield Table("studies-faces", header, rows, 2)
    contrasts = []
    for peer in peers:
        excess = inside[chosen] - inside[peer]
        error = excess.mean(axis=0).std(ddof=1) / np.sqrt(len(people))
        closer = f"{np.sum(excess < 0)} of {excess.size}"
        contrasts.append([peer, closer, f"{excess.mean():+.2f} ± {error:.2f}"])
    header = ["The chosen model, beside", "Closer in", "Its error, less theirs"]
    yield Table("studies-faces-contrasts", header, contrasts)
    drawn = {"expfa": results[chosen], "Eigenfaces": results["Eigenfaces"]}
    pictures = {name: found.restored for name, found in drawn.items()}
    latent = {name: found.latent for name, found in drawn.items()}
    yield Picture("study-faces", draw(latent, {"Held out": truth, "Cropped": cropped, **pictures}))
