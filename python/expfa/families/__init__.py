"""The distribution of an entry, given the factors."""

from ._beta import Beta, BetaBinomial, OrderedBeta
from ._binomial import Binomial
from ._categorical import Nominal, PartialCredit
from ._counts import NegativeBinomial, Poisson
from ._gaussian import Gaussian
from ._ordinal import Ordinal
from ._positive import Gamma, InverseGaussian, Tweedie
from ._quasi import Quasi
from ._zero_inflated import ZeroInflated

__all__ = [
    "Beta",
    "BetaBinomial",
    "Binomial",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "NegativeBinomial",
    "Nominal",
    "OrderedBeta",
    "Ordinal",
    "PartialCredit",
    "Poisson",
    "Quasi",
    "Tweedie",
    "ZeroInflated",
]
