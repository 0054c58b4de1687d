"""Latent faces, and the restoration of cropped faces, beside eigenfaces."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from workloads import Array

from expfa import EFM, families

from .tables import print_table

RANK, SIDE, CROPS, SHOWN = 41, 32, 5, 8
FAMILIES = {
    "EFM": families.NegativeBinomial(dispersion="shared"),
    "EFM, the paper's dispersion": families.NegativeBinomial(dispersion=1 / 0.651),
}


def crop_masks(count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """(pixels, count) rectangles with sides of 8 to 16 pixels, anywhere in the picture."""
    sides = rng.integers(8, 17, (2, count))
    corners = rng.integers(0, SIDE - sides + 1)
    along = np.arange(SIDE)[:, None, None]
    inside = (along >= corners) & (along < corners + sides)
    return np.reshape(inside[:, None, 0] & inside[None, :, 1], (SIDE * SIDE, count))


def least_squares(basis: Array, cropped: Array) -> Array:
    """Each column predicted from its observed pixels."""
    fits = [np.linalg.lstsq(basis[~np.isnan(x)], x[~np.isnan(x)])[0] for x in cropped.T]
    return basis @ np.transpose(fits)


def restore(train: Array, cropped: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each method's latent faces, and its prediction of every pixel of the cropped ones."""
    latent, restored = {}, {}
    for name, family in FAMILIES.items():
        model = EFM(RANK, family=family, tol=1e-5)
        latent[name] = scores = model.fit_transform(train)
        restored[name] = model.fit_columns(scores, cropped).inverse_transform(scores)
        print(f"{name}: alpha = {model.dispersion_[0]:.4f}\n")
    # Like the model, the eigenfaces get an intercept for each picture.
    eigenfaces = np.linalg.svd(train - train.mean(axis=0), full_matrices=False)[0][:, :RANK]
    restored["Eigenfaces"] = least_squares(np.column_stack([np.ones(SIDE**2), eigenfaces]), cropped)
    restored["Mean face"] = np.broadcast_to(train.mean(axis=1, keepdims=True), cropped.shape)
    return {"EFM": latent["EFM"], "Eigenfaces": eigenfaces}, restored


def draw(latent: dict[str, Array], pictures: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(8.5, 6.4), layout="constrained")
    rows = [(f"{name}\nfactors", faces[:, :SHOWN], None, None) for name, faces in latent.items()]
    rows += [(name, faces[:, :SHOWN], 0, 255) for name, faces in pictures.items()]
    for axes, (name, faces, low, high) in zip(figure.subplots(len(rows), SHOWN), rows, strict=True):
        for ax, face in zip(axes, faces.T, strict=True):
            ax.imshow(face.reshape(SIDE, SIDE), cmap="gray", vmin=low, vmax=high)
            ax.set(xticks=[], yticks=[], facecolor="C0")
        axes[0].set_ylabel(name)
    return figure


def run(folder: Path) -> Figure:
    with np.load(folder / "orl.npz") as file:
        X, subjects = file["images"].reshape(-1, SIDE * SIDE).T.astype(float), file["subject"]
    rng = np.random.default_rng(0)
    held = [rng.choice(np.flatnonzero(subjects == subject)) for subject in np.unique(subjects)]
    truth = np.tile(X[:, held], CROPS)
    masks = crop_masks(truth.shape[1], rng)
    cropped = np.where(masks, np.nan, truth)
    latent, restored = restore(np.delete(X, held, axis=1), cropped)

    def errors(guess: Array, where: NDArray[np.bool_]) -> Array:
        return np.asarray(np.sqrt(np.mean((guess.clip(0, 255) - truth) ** 2, axis=0, where=where)))

    inside = {name: errors(guess, masks) for name, guess in restored.items()}
    rows = [
        [name, inside[name].mean(), errors(guess, ~masks).mean()]
        for name, guess in restored.items()
    ]
    print_table(["Method", "RMSE inside the crop", "RMSE outside it"], rows, 2)
    excess = inside["EFM"] - inside["Eigenfaces"]
    by_face = excess.reshape(CROPS, -1).mean(axis=0)
    print(
        f"EFM is closer in {np.sum(excess < 0)} of {len(excess)} crops. Its RMSE less that of "
        f"eigenfaces is {excess.mean():.2f}, with a standard error of "
        f"{by_face.std(ddof=1) / np.sqrt(len(by_face)):.2f} over faces."
    )
    pictures = {name: restored[name] for name in latent}
    return draw(latent, {"Held out": truth, "Cropped": cropped, **pictures})
