"""The optimiser under constraints and priors, against general-purpose maximisers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulation import simulate

from expfa import EFM
from expfa import families as f
from expfa._data.inputs import Inputs
from expfa._fit.objectives import Bound
from expfa._fit.optimiser import Optimiser
from expfa._fit.pipeline import problem_of
from expfa._model.parameter_map import FIXED, FREE, ParameterMap
from expfa._model.priors import FamilyPrior, LoadingPrior

pytestmark = pytest.mark.numerical


def posed(X, rank, family, covariates=None):
    model = EFM(rank, family=family, tol=1e-13)
    data = model._read(Inputs(X, covariates=covariates), rank)
    problem = problem_of(data, rank, LoadingPrior(np.zeros(X.shape[1])))
    return problem, model._solver_options(data)


def gaussian_loss(X, loadings, log_noise):
    covariance = loadings @ loadings.T + np.diag(np.exp(log_noise))
    return -stats.multivariate_normal.logpdf(X, X.mean(axis=0), covariance).sum()


@pytest.mark.parametrize("role", ["zero", "one", "equal"])
def test_fixed_and_shared_loadings(role):
    """The second factor's first three loadings are held at 0, held at 1, or equal."""
    X = simulate(f.Gaussian(), 150, 7, scale=1).X
    problem, options = posed(X, 2, "gaussian")
    roles, start = np.full((7, 3), FREE), np.random.default_rng(0).uniform(0.3, 1, (7, 2))
    roles[:3, 2], start[:3, 1] = (0 if role == "equal" else FIXED), float(role != "zero")
    shared = np.ones((1, 1)) if role == "equal" else np.empty((0, 0))
    problem = replace(problem, constraints=ParameterMap(roles, problem.map.family_roles, shared))
    found = Optimiser(problem, problem.start.with_loadings(start)).run(Bound(), options)

    def loss(vector):
        held = np.full(3, vector[18] if role == "equal" else start[0, 1])
        return gaussian_loss(X, np.c_[vector[:7], np.r_[held, vector[7:11]]], vector[11:18])

    V, noise = found.parameters.loadings, found.parameters.family_params[:, 0]
    best = optimize.minimize(loss, np.r_[V[:, 0], V[3:, 1], noise, V[0, 1]] + 0.02)
    assert found.converged
    assert found.path[-1] == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(V[:3, 1], V[0, 1] if role == "equal" else start[0, 1], rtol=1e-12, atol=0)
    assert problem.map.n_unknowns == 7 + 11 + 7 + (role == "equal")


def test_slopes_that_are_linear_in_shared_unknowns():
    rng = np.random.default_rng(0)
    covariate, traits = rng.normal(size=80), np.c_[np.ones(11), rng.normal(size=11)]
    X = rng.poisson(np.exp(0.5 + np.outer(covariate, traits @ [0.4, -0.3])))
    problem, options = posed(X, 0, "poisson", covariate)
    roles = np.c_[np.full(11, FREE), np.arange(11)]
    problem = replace(problem, constraints=ParameterMap(roles, problem.map.family_roles, traits))
    found = Optimiser(problem, problem.start).run(Bound(), options)

    def coefficients(vector):
        return np.c_[vector[:11], traits @ vector[11:]]

    def loss(vector):
        eta = problem.table.whole.fixed_terms @ coefficients(vector).T
        return -stats.poisson.logpmf(X, np.exp(eta)).sum()

    best = optimize.minimize(loss, np.zeros(13))
    assert_allclose(found.parameters.coefficients, coefficients(best.x), atol=1e-5)
    assert len(found.path) < 10  # it is Newton's step in all unknowns together


def test_a_prior_on_the_families_parameters(monkeypatch):
    X = simulate(f.Gaussian(), 12, 3).X
    problem, options = posed(X, 0, "gaussian")
    prior = FamilyPrior(np.full((3, 1), 1.5), np.array([[0.0], [2.0], [30.0]]))
    monkeypatch.setattr(FamilyPrior, "of", lambda *_: prior)
    found = Optimiser(problem, problem.start).run(Bound(), options)

    def loss(own):
        return (
            gaussian_loss(X, np.zeros((3, 1)), own) + prior.precisions[:, 0] @ (own - 1.5) ** 2 / 2
        )

    best = optimize.minimize(loss, np.zeros(3))
    assert_allclose(found.parameters.family_params[:, 0], best.x, atol=1e-5)
    assert found.path[-1] == pytest.approx(-best.fun, abs=1e-8)
