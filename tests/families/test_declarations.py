"""What a family declares of its distribution: its support, and the slope of its mean."""

import numpy as np
import pytest
from compound import CASES, OTHER_OPTIONS
from numpy.testing import assert_allclose

from expfa import families as f
from expfa.families._columns import ColumnFamilies

pytestmark = pytest.mark.numerical

FAMILIES = [
    f.Gaussian(),
    f.Poisson(),
    f.Gamma(link="softplus"),
    f.NegativeBinomial(link="softplus"),
    f.Tweedie(1.5),
    *(f.Binomial(3, link=link) for link in ("logit", "probit", "cloglog")),
    *(f.Ordinal((1, 2, 5), link=link) for link in ("logit", "probit")),
    *(case.family for case in CASES + OTHER_OPTIONS),
]
ETA = np.linspace(-3, 2, 41)[:, None]


def column(family):
    families = ColumnFamilies([family])
    return families, np.linspace(-0.6, 0.4, families.width)[None]


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_the_slope_of_the_mean_is_its_central_difference(family):
    families, params = column(family)
    rise = families.mean(ETA + 1e-5, params) - families.mean(ETA - 1e-5, params)
    assert_allclose(families.mean_slope(ETA, params), rise / 2e-5, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_draws_lie_in_the_declared_support(family):
    families, params = column(family)
    (is_discrete,), ((lowest, highest),) = families.native.support()
    law = family._distribution(ETA, params, np.ones(ETA.shape))
    x = law.draw(np.random.default_rng(0))
    below, through = law.interval(x)
    assert is_discrete == np.all(through > below)
    assert lowest <= x.min() <= x.max() <= highest
