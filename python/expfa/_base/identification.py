"""The one way in which loadings are made unique."""

import numpy as np

from .arrays import Floats


def signs(loadings: Floats) -> Floats:
    """The sign of each column's entry of largest magnitude."""
    largest = loadings[np.argmax(np.abs(loadings), axis=0), np.arange(loadings.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)


def principal_axes(loadings: Floats) -> tuple[Floats, Floats, Floats]:
    """``loadings @ axes``, which is U D under the sign rule; the diagonal of D; and ``axes``."""
    _, values, axes = np.linalg.svd(loadings, full_matrices=False)
    axes = axes.T * signs(loadings @ axes.T)
    return loadings @ axes, values, axes
