"""Default fits of the kinds of table on which they once went wrong."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special

from expfa import DMF, EFM
from expfa.solvers import EM, Variational

pytestmark = pytest.mark.filterwarnings("ignore:(Heywood|Overdispersion)")


@pytest.fixture(scope="module")
def read(data_dir):
    return lambda name: pd.read_csv(data_dir / f"{name}.csv")


def factanal_maximum(X, rank, starts):
    """Gaussian factor analysis by its profile likelihood in the uniquenesses, from many starts."""
    (n, p), R = X.shape, np.corrcoef(X.T)

    def discrepancy(log_noise):
        scale = np.exp(-log_noise / 2)
        values, vectors = np.linalg.eigh(R * np.outer(scale, scale))
        rest = (np.arange(p) < p - rank) | (values < 1)
        slope = vectors[:, rest] ** 2 @ (1 - values[rest])
        return np.sum(values[rest] - np.log(values[rest]) - 1), slope

    guesses = np.random.default_rng(0).uniform(-4, 0, (starts, p))
    least = min(
        optimize.minimize(discrepancy, guess, jac=True, bounds=[(-13, 0)] * p).fun
        for guess in guesses
    )
    return (
        -n / 2 * (p * np.log(2 * np.pi * np.e) + np.linalg.slogdet(np.cov(X.T, ddof=0))[1] + least)
    )


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_white_wine_reaches_the_highest_maximum(read, rank):
    X = read("tables/white_wine").drop(columns="quality").to_numpy()
    with pytest.warns(UserWarning, match="Heywood"):
        model = EFM(rank).fit(X)
    assert model.score(X) * len(X) == pytest.approx(factanal_maximum(X, rank, 60), abs=1)
    reached, tried = re.search(r"this maximum +(\d+) of (\d+)", str(model.summary(X))).groups()
    assert 1 <= int(reached) <= int(tried) > 1


@pytest.mark.parametrize("build", [EFM, DMF])
def test_overdispersed_counts_reach_the_best_of_many_starts(read, build):
    X, offset = read("tables/barents"), np.log(read("tables/barents_env").effort.to_numpy())
    with pytest.warns(UserWarning, match='Overdispersion.*"negative_binomial"'):
        default = build(2, family="poisson").fit(X, offset=offset)
    many, one = (build(2, family="poisson", n_init=n, random_state=1) for n in (30, 1))
    best = many.fit(X, offset=offset).objective_path_[-1]
    assert default.objective_path_[-1] > best - 1
    assert one.fit(X, offset=offset).objective_path_[-1] < best - 100  # so the search was needed


def test_modes_converge_under_huge_loadings(read):
    X, depth = read("tables/microcosm"), np.log(read("tables/microcosm_env").Offset.to_numpy())
    model = EFM(2, family="poisson", n_init=1).fit(X, offset=depth)
    assert np.abs(model.components_).max() > 100
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model.score_samples(X, offset=depth).sum() > model.objective_path_[-1]


def test_a_higher_rank_is_not_worse():
    rng = np.random.default_rng(0)
    X = rng.poisson(
        np.exp(rng.normal(0, 2, 28) + rng.normal(size=(40, 8)) @ rng.normal(0, 0.6, (8, 28)))
    )
    lower, higher = (EFM(q, family="poisson", n_init=1, tol=1e-5).fit(X) for q in (24, 25))
    assert higher.objective_path_[-1] > lower.objective_path_[-1] - 1


@pytest.mark.parametrize(("name", "rank"), [("lsat7", 2), ("models/sat12", 2), ("ability", 2)])
def test_the_finish_reaches_what_em_does(read, name, rank):
    X = read(name)
    auto, exact, bound = (
        EFM(rank, family="bernoulli", solver=solver).fit(X)
        for solver in ("auto", EM(15), "variational")
    )

    def log_posterior(model):
        return model.score_samples(X).sum() - np.sum(model.components_**2) / (2 * 2.5**2)

    assert log_posterior(auto) == pytest.approx(log_posterior(exact), abs=0.02)
    assert log_posterior(bound) < log_posterior(exact) - 0.02


@pytest.mark.parametrize("seed", range(4))
def test_quasi_dispersions_of_sparse_shares_do_not_collapse(seed):
    rng = np.random.default_rng(seed)
    eta = rng.normal(-5, 1.5, 15) + rng.normal(size=(200, 2)) @ rng.normal(0, 1, (2, 15))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No variation")
        warnings.filterwarnings("error", "Heywood|The fit did not")
        model = EFM(2, family="quasibinomial").fit(X := rng.binomial(80, special.expit(eta)) / 80)
    assert_allclose(np.log2(80 * model.dispersion_[X.any(axis=0)]), 0, atol=1)


@pytest.mark.parametrize("name", ["spider", "models/ants", "tables/barents"])
def test_quasi_poisson_converges_on_real_counts(read, name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = EFM(3, family="quasipoisson").fit(read(name))
    assert model.dispersion_.min() > 0.2
    assert 0.5 < np.abs(model.components_).max() < 10


def test_a_fit_leaves_single_precision_when_its_steps_drown_in_rounding(data_dir):
    # Many pixels are near the Poisson limit, where the slope in alpha is mostly rounding.
    faces = np.load(data_dir / "orl.npz")["images"].reshape(400, -1)
    model = EFM(5, family="negative_binomial", max_iter=100).fit(faces)
    assert model.converged_
    log_posterior = model.score_samples(faces).sum() - np.sum(model.components_**2) / (2 * 2.5**2)
    assert log_posterior == pytest.approx(model.objective_path_[-1], abs=0.05)


def test_a_large_table_keeps_the_tighter_bound_at_rank_30(data_dir):
    X = sparse.csr_matrix(sparse.load_npz(data_dir / "counts" / "text_bbc_counts.npz"))[::5]
    X = X[:, np.argsort(-X.getnnz(axis=0), kind="stable")[:800]]
    options = {"family": "poisson", "size_factors": "total", "n_init": 1}
    model = EFM(30, **options).fit(X)
    diagonal = EFM(30, solver=Variational("diagonal"), **options).fit(X)
    assert model.converged_
    assert model.objective_path_[-1] > diagonal.objective_path_[-1] + X.shape[0] / 2
