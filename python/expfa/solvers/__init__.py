"""The algorithms that fit an `EFM`, with their options."""

from ._adam import Adam
from ._em import EM
from ._variational import Variational

__all__ = ["EM", "Adam", "Variational"]
