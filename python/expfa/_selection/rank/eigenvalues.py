"""Two rules that tell factors from noise in the descending eigenvalues of a correlation matrix."""

import numpy as np

from ..._base.arrays import Floats

EDGE_POINTS = 5
_ROUNDING = 1e-10


def eigengap_rank(spectrum: Floats, max_rank: int) -> int:
    """Onatski's rule: the last gap that is over twice the slope at the edge of the noise."""
    gaps, rank = -np.diff(spectrum[: max_rank + 1]), max_rank
    tried = set()
    while rank not in tried:
        tried.add(rank)
        edge = np.arange(rank, rank + EDGE_POINTS)
        slope = np.polyfit(edge ** (2 / 3), spectrum[edge], 1)[0]
        wide = np.flatnonzero(gaps >= max(2 * abs(slope), _ROUNDING))
        rank = int(wide[-1]) + 1 if len(wide) else 0
    return rank


def noise_ceiling(n_rows: int, n_columns: int) -> float:
    """The largest eigenvalue of independent columns: the Marchenko-Pastur edge, with room for
    the largest one's scatter about it."""
    edge = (1 + np.sqrt(n_columns / n_rows)) ** 2
    return float(edge * (1 + 2 * min(n_rows, n_columns) ** (-2 / 3)))


def thresholded_rank(spectrum: Floats, n_rows: int, max_rank: int) -> tuple[int, Floats]:
    """Fan, Guo and Zheng's rule, and the eigenvalues with their sampling bias removed."""
    p, adjusted = len(spectrum), np.empty(max_rank)
    for j in range(1, max_rank + 1):
        value = max(spectrum[j - 1], _ROUNDING)
        distances = np.minimum(spectrum[j:] - value, -_ROUNDING)
        stieltjes = (np.sum(1 / distances) + 4 / distances[0]) / (p - j)
        ratio = (p - j) / (n_rows - 1)
        adjusted[j - 1] = -1 / (ratio * stieltjes - (1 - ratio) / value)
    return int(np.sum(adjusted > 1 + np.sqrt(p / n_rows))), adjusted
