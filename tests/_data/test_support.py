"""Values that a family cannot take."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from simulation import assert_finite, named
from small_counts import COUNTS, quick

from expfa import families as f


@pytest.mark.parametrize("storage", [named, lambda X: named(X).astype(pd.SparseDtype(float, 0))])
@pytest.mark.parametrize(
    ("family", "value", "advice"),
    [
        ("poisson", -1, "gaussian"),
        ("negative_binomial", -3, "gaussian"),
        ("quasipoisson", -0.5, "gaussian"),
        (f.Tweedie(1.5), -2, "gaussian"),
        ("bernoulli", 2, "poisson"),
        ("quasibinomial", 1.5, "gamma"),
        (f.Binomial(3), 4, "trials"),
        ("gamma", 0, "Tweedie"),
        ("inverse_gaussian", 0, "Tweedie"),
        (f.Ordinal([0, 1]), 5, "levels"),
        *((name, np.inf, "NaN") for name in ("gaussian", "poisson", "ordinal", "auto")),
        ("gaussian", -np.inf, "NaN"),
    ],
)
@pytest.mark.filterwarnings("ignore:Heywood")  # factors can reproduce quasi-binary answers
def test_a_value_outside_the_support_is_located(family, value, advice, storage):
    X = COUNTS + 1 if family in ("gamma", "inverse_gaussian") else np.minimum(COUNTS, 1)
    model = quick(family, tol=1e-3).fit(storage(X))
    X[67, 4] = value
    for method in model.transform, model.score_samples, model.fit:
        with pytest.raises(ValueError, match=f"{value:g} in row 67, column 'v4'.*{advice}"):
            method(storage(X))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", f.Binomial(5)])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_normalised_counts_are_fitted_with_a_warning(family, storage):
    X = storage(np.log1p(COUNTS))
    with pytest.warns(UserWarning, match="not counts"):
        model = quick(family).fit(X)
    assert_finite(model, X)
