"""With factors, a quasi dispersion solves Pearson's equation under its prior."""

import numpy as np
import pandas as pd
import pytest
from densities import variance_function
from numpy.testing import assert_allclose
from scipy import optimize, special
from simulation import MEANS, QUASI, estimator, label, simulate

from expfa import CFA, EFM
from expfa import families as f
from expfa._data.block import Block
from expfa._data.matrix import Matrix
from expfa._model.parameters import Parameters, Sums
from expfa.families._columns import ColumnFamilies

NODES, WEIGHTS = special.roots_hermitenorm(60)
WEIGHTS /= WEIGHTS.sum()
SOFTPLUS = [f.Quasi(base, link="softplus") for base in (f.Poisson(), f.InverseGaussian())]


def at_nodes(family, eta, sd):
    """The means and variances, with the nodes on a last axis."""
    mu = MEANS[family.link](eta[..., None] + sd[..., None] * NODES)
    mu *= getattr(family.base, "trials", 1)
    return mu, variance_function(family.base, mu)


@pytest.mark.numerical
@pytest.mark.parametrize("family", QUASI + SOFTPLUS, ids=label)
@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("widest", [0.05, 1])
def test_pearsons_statistic_is_averaged_over_each_rows_gaussian(family, precision, widest):
    rng, X = np.random.default_rng(0), simulate(family, 50, 3, 1).X
    m, s = rng.normal(size=50), rng.uniform(0, widest, 50)
    b, v, log_phi = rng.normal(0, 0.5, 3), np.array([0.2, -0.6, 1]), rng.normal(0, 0.3, 3)
    parameters = Parameters(ColumnFamilies([family] * 3), np.c_[b, v], log_phi[:, None], 1)
    sweep = parameters.on(Block(Matrix(X, "X")), averaged=True)
    found = Sums(sweep.sum_columns(np.c_[m, s].astype(precision)), parameters).statistics[:, 0]

    mu, variance = at_nodes(family, b + np.outer(m, v), np.outer(np.sqrt(s), v))
    pearson = ((X[..., None] - mu) ** 2 / variance @ WEIGHTS).sum(axis=0)
    # Nodes end at 5.5 standard deviations, and mu^-3 moves the integrand's peak to 3.
    rtol = 5e-3 if family == SOFTPLUS[1] and widest == 1 else 1e-4
    assert_allclose(2 * found + len(X), pearson / np.exp(log_phi), rtol=rtol)


def pearson_of_row(family, x, b, v, phi):
    """Under the Gaussian that maximises the row's bound, for one factor and the log link."""

    def slopes(state):
        mu, variance = at_nodes(family, b + state[0] * v, np.exp(state[1]) * v)
        score = v / phi @ ((x[:, None] - mu) * mu / variance) * WEIGHTS
        sd = np.exp(state[1])
        return [score.sum() - state[0], sd * (score @ NODES - sd) + 1]

    def mean_at(log_sd):
        return optimize.brentq(lambda mean: slopes([mean, log_sd])[0], -12, 12)

    log_sd = optimize.brentq(lambda log_sd: slopes([mean_at(log_sd), log_sd])[1], -6, 0.1)
    mu, variance = at_nodes(family, b + mean_at(log_sd) * v, np.exp(log_sd) * v)
    return (x[:, None] - mu) ** 2 / variance @ WEIGHTS


def assert_solves_the_equation(family, X):
    model = estimator("variational", 1, family=family, tol=1e-10).fit(X)
    phi, nonzeros, n = model.dispersion_, np.count_nonzero(X, axis=0), len(X)
    b, v = model.intercept_, model.components_[0]
    pearson = sum(pearson_of_row(family, x, b, v, phi) for x in X) / phi

    ceiling = X.var(axis=0) / variance_function(family.base, X.mean(axis=0))
    common = np.minimum(np.average(np.log(phi), weights=nonzeros), np.log(ceiling))
    precision = 4 + n - nonzeros
    excess = (pearson - n) / 2 - precision * (np.log(phi) - common)
    wanted = phi * np.exp(excess / (pearson / 2 + precision))
    assert_allclose(phi, np.minimum(wanted, ceiling), rtol=2e-3)


def test_rows_of_skewed_amounts_settle_first():
    family = f.Quasi(f.InverseGaussian())
    assert_solves_the_equation(family, simulate(family, 120, 8, 1, seed=2427).X)


@pytest.mark.parametrize("name", ["spider", "tables/barents", "tables/oaks"])
def test_outliers_in_real_counts_do_not_keep_it_swinging(data_dir, name):
    X = pd.read_csv(data_dir / f"{name}.csv").to_numpy(float)
    assert_solves_the_equation(f.Quasi(f.Poisson()), X)


def test_tol_reaches_it_under_em():
    family = f.Quasi(f.InverseGaussian())
    X = simulate(family, 120, 8, 1, seed=2427).X
    bound, exact = (estimator(name, 1, family=family, tol=1e-10) for name in ("variational", "em"))
    assert_allclose(exact.fit(X).dispersion_, bound.fit(X).dispersion_, 1e-3)


def scaled_counts(rng, eta, phi):
    """Counts in steps of phi, whose variance is phi times their mean."""
    return phi * rng.poisson(np.exp(eta) / phi)


@pytest.mark.parametrize("solver", ["auto", "variational", "em"])
def test_a_row_effect_is_not_taken_for_noise(solver):
    rng = np.random.default_rng(1)
    factor, effect = rng.normal(size=(2, 300, 1))
    X = scaled_counts(rng, 2.5 + factor * np.linspace(-0.8, 0.8, 14) + 0.7 * effect, 2)
    model = EFM(1, family="quasipoisson", row_effect="random", solver=solver).fit(X)
    assert_allclose(model.dispersion_, 2, rtol=0.25)
    assert model.row_effect_sd_ == pytest.approx(0.7, rel=0.1)


def two_groups(dispersions):
    """The second group's intercepts are higher in the first column alone."""
    rng, groups = np.random.default_rng(2), np.arange(700) % 2
    eta = 3 + rng.normal(size=(700, 1)) * np.linspace(0.3, 0.6, 8)
    eta[:, 0] += groups
    return scaled_counts(rng, eta, np.take(dispersions, groups)[:, None]), groups


@pytest.mark.parametrize("invariance", ["configural", "metric", "scalar"])
def test_each_group_has_its_own(invariance):
    (X, groups), factors = two_groups([1, 6]), {"all": range(8)}
    model = CFA(factors, family="quasipoisson", invariance=invariance, free={0: "intercept"})
    found = model.fit(X, groups=groups).dispersion_
    assert_allclose(found, np.repeat([[1], [6]], 8, axis=1), rtol=0.25)
    if invariance == "configural":
        alone = [CFA(factors, family="quasipoisson").fit(X[groups == k]) for k in (0, 1)]
        assert_allclose(found, [own.dispersion_ for own in alone], rtol=0.01)


def test_groups_that_share_it_do_not_take_a_freed_intercept_for_noise():
    X, groups = two_groups([2, 2])
    model = CFA(
        {"all": range(8)}, family="quasipoisson", invariance="strict", free={0: "intercept"}
    )
    first, second = model.fit(X, groups=groups).dispersion_
    assert_allclose(first, second, rtol=1e-12)
    assert_allclose(first, 2, rtol=0.2)
