"""Links. Each maps the whole real line into a mean's range."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats


class Link(NamedTuple):
    mean: Callable[[Floats], Floats]
    predictor: Callable[[Floats], Floats]


def _exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -300, 300))


LINKS = {
    "identity": Link(np.asarray, np.asarray),
    "log": Link(_exp, np.log),
    "softplus": Link(
        lambda eta: np.logaddexp(0, np.maximum(eta, -300)), lambda mu: mu + np.log(-np.expm1(-mu))
    ),
    "logit": Link(special.expit, special.logit),
    "probit": Link(special.ndtr, special.ndtri),
    "cloglog": Link(lambda eta: -np.expm1(-_exp(eta)), lambda mu: np.log(-np.log1p(-mu))),
}
POSITIVE_LINKS = ("log", "softplus")
