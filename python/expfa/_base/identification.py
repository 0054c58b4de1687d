"""The one way in which loadings are made unique."""

from .arrays import Floats
from .native import core


def signs(loadings: Floats) -> Floats:
    """The sign of each column's entry of largest magnitude."""
    return core.signs(loadings)


def principal_axes(loadings: Floats) -> tuple[Floats, Floats, Floats]:
    """``loadings @ axes``, which is U D under the sign rule; the diagonal of D; and ``axes``."""
    return core.principal_axes(loadings)
