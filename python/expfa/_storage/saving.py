"""`save` and `load`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import archive, factor_models, layout
from .values import decode, encode

_INCONSISTENT = (ArithmeticError, AttributeError, IndexError, RecursionError, TypeError, ValueError)


def _kinds() -> dict[str, tuple[Any, Callable[[layout.Entries], Any]]]:
    """Each estimator, with the function that rebuilds what its ``_adopt`` takes."""
    from .. import CFA, DMF, EFM, CountPCA
    from .._fit.count_pca.model import rebuild as rebuild_count_pca

    return {
        "CountPCA": (CountPCA, lambda entries: [rebuild_count_pca(entries)]),
        "EFM": (EFM, partial(factor_models.rebuild, kind="exploratory")),
        "CFA": (CFA, partial(factor_models.rebuild, kind="confirmatory")),
        "DMF": (DMF, partial(factor_models.rebuild, kind="joint")),
    }


def _rebuild(header: archive.Header, arrays: archive.Arrays) -> Any:
    (kind, rebuild), entries = _kinds()[header["estimator"]], layout.Entries(header, arrays)
    estimator = kind(**{name: decode(value) for name, value in header["options"].items()})
    estimator._check_options()
    estimator._adopt(*rebuild(entries))
    return estimator.set_output(transform=entries.value("output", str | None))


def save(estimator: Any, contents: layout.Contents, path: str | os.PathLike[str]) -> None:
    name = type(estimator).__name__
    if _kinds().get(name, [None])[0] is not type(estimator):
        raise TypeError(f"Only expfa's own estimators can be saved, not the subclass {name}.")
    options = estimator.get_params(deep=False)
    options["dtype"] = None if estimator.dtype is None else np.dtype(estimator.dtype).name
    header = {
        "estimator": name,
        "options": {option: encode(value) for option, value in options.items()},
        "output": getattr(estimator, "_sklearn_output_config", {}).get("transform"),
        **{entry: encode(value) for entry, value in contents.values.items()},
    }
    _rebuild(header, contents.arrays)  # what would not open is not written
    archive.write(Path(path).expanduser(), header, contents.arrays)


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
    header, arrays = archive.read(Path(path).expanduser())
    try:
        return _rebuild(header, arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: {error} is missing or unknown.") from error
    except _INCONSISTENT as error:
        raise ValueError(f"{path} does not hold a valid model: {error}") from error
