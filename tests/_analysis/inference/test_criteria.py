"""AIC, BIC and the count of parameters."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from simulation import simulate
from sklearn.exceptions import NotFittedError

from expfa import EFM
from expfa import families as f

RATING = f.Ordinal((1, 2, 3, 4))


@pytest.mark.parametrize(
    ("family", "rank", "count"),
    [
        (f.Poisson(), 0, 8),
        (f.Poisson(), 3, 8 + 24 - 3),
        (f.Gaussian(), 2, 8 + 15 + 8),
        (f.Gaussian(dispersion="shared"), 2, 8 + 15 + 1),
        (f.NegativeBinomial(dispersion=0.3), 1, 8 + 8),
        (RATING, 1, 24 + 8),
        ([RATING] * 2 + [f.Gamma(dispersion="shared")] * 3 + [f.Binomial()] * 3, 1, 6 + 4 + 3 + 8),
    ],
)
def test_free_parameters_are_counted(family, rank, count):
    X = simulate(family, 120, 8).X
    model = EFM(rank, family=family, n_init=1).fit(X)
    deviance = -2 * model.score_samples(X).sum()
    assert model.aic(X) == pytest.approx(deviance + 2 * count)
    assert model.bic(X) == pytest.approx(deviance + np.log(120) * count)


def test_rank_zero_matches_the_criteria_of_separate_regressions():
    rng = np.random.default_rng(0)
    covariates, offset = rng.normal(size=(150, 2)), rng.normal(0, 0.3, 150)
    X = simulate(f.Poisson(), 150, 3, offset=offset[:, None]).X
    data = {"covariates": covariates, "offset": offset}
    model = EFM(0, family="poisson").fit(X, **data)
    design = sm.add_constant(covariates)
    fits = [sm.GLM(x, design, sm.families.Poisson(), offset=offset).fit() for x in X.T]
    assert model.aic(X, **data) == pytest.approx(sum(fit.aic for fit in fits))
    assert model.bic(X, **data) == pytest.approx(sum(fit.bic_llf for fit in fits))


def test_lsat_matches_the_reference(data_dir, reference):
    X = pd.read_csv(data_dir / "lsat.csv")
    model = EFM(1, family="bernoulli", loading_prior_sd=None).fit(X)
    expected = 20 - 2 * reference["cases"]["lsat_rank1"]["mle"]["loglik"]
    assert model.aic(X) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("size_factors", [None, "total"])
def test_empty_rows_and_containers_change_nothing(size_factors):
    X = simulate(f.Poisson(), 100, 10).X
    model = EFM(1, family="poisson", size_factors=size_factors, n_init=1).fit(X)
    expected = pytest.approx(model.bic(X))
    assert model.bic(np.vstack([X, np.full((50, 10), np.nan)])) == expected
    assert model.bic(np.vstack([X, X]), weights=np.repeat([1.0, 0.0], 100)) == expected
    assert model.bic(sparse.csr_array(X)) == expected
    assert model.bic(da.from_array(X, chunks=(30, 10))) == expected
    with pytest.raises(ValueError, match="no observed entry"):
        model.bic(np.full((2, 10), np.nan))


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_refusals(criterion):
    X = pd.DataFrame(simulate(f.Poisson(), 60, 3).X, columns=list("abc"))
    model = EFM(0, family=["poisson", "quasipoisson", "poisson"])
    with pytest.raises(NotFittedError):
        getattr(model, criterion)(X)
    with pytest.raises(ValueError, match="quasi family of column 'b'"):
        getattr(model.fit(X), criterion)(X)
