"""The distribution of an entry, given the factors."""

from ._binomial import Binomial
from ._counts import NegativeBinomial, Poisson
from ._gaussian import Gaussian
from ._ordinal import Ordinal
from ._positive import Gamma, InverseGaussian, Tweedie
from ._quasi import Quasi

__all__ = [
    "Binomial",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Quasi",
    "Tweedie",
]
