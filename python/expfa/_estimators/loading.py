"""`load`, and the table of the estimators that a file can hold."""

import os
from typing import Any

from .._storage import saving
from .cfa import CFA
from .count_pca import CountPCA
from .dmf import DMF
from .efm import EFM

_KINDS = {kind.__name__: kind for kind in (EFM, CFA, DMF, CountPCA)}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    estimator
        Fitted, with the options that it was saved with.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved model, or has a newer format than this release.

    Examples
    --------
    >>> import expfa
    >>> from sklearn.datasets import load_iris
    >>> expfa.EFM(1, family="gamma").fit(load_iris().data).save("iris.npz")
    >>> expfa.load("iris.npz")
    EFM(family='gamma', n_components=1)
    """
    return saving.load(path, _KINDS)
