"""`save` and `load`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from sklearn.utils.validation import check_is_fitted

from .._estimator import FactorModel
from . import archive, layout

if TYPE_CHECKING:
    from .. import DMF, EFM

_INCONSISTENT = (ArithmeticError, AttributeError, IndexError, RecursionError, TypeError, ValueError)


class Saving(FactorModel):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file, which every later release of `expfa.load` opens.

        The file is an .npz archive of arrays and JSON, with no pickle and none of the data's rows.
        If the write fails, a file already at ``path`` is left whole.

        Parameters
        ----------
        path : str or path
            Used as given: no suffix is added.
        """
        check_is_fitted(self)
        header, arrays = layout.describe(self)
        layout.rebuild(header, arrays)  # what would not open is not written
        archive.write(Path(path).expanduser(), header, arrays)


def load(path: str | os.PathLike[str]) -> "EFM | DMF":
    """Read a model that `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    EFM or DMF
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
        model: EFM | DMF = layout.rebuild(header, arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: {error} is missing or unknown.") from error
    except _INCONSISTENT as error:
        raise ValueError(f"{path} does not hold a valid model: {error}") from error
    return model
