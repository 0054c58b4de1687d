"""Symmetric matrices from their lower triangles, which are all that the core computes."""

import numpy as np

from .arrays import Floats


def symmetric(lower: Floats) -> Floats:
    """What lies above the diagonal is ignored."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


def unpacked(triangles: Floats, size: int) -> Floats:
    """A matrix for each row of ``triangles``, which lists its lower triangle row by row."""
    rows, columns = np.tril_indices(size)
    matrices = np.empty((len(triangles), size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
    return matrices
