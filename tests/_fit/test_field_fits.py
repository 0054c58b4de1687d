"""Tables on which fits tend to diverge, stall or degenerate."""

import re
import warnings

import numpy as np
import pytest
from densities import marginal_log_likelihood
from numpy.testing import assert_allclose
from scipy import sparse
from simulation import (
    FAMILIES,
    SOLVERS,
    assert_finite,
    assert_rising,
    estimator,
    label,
    named,
    simulate,
)
from sklearn.exceptions import ConvergenceWarning

from expfa import DMF, EFM
from expfa import families as f
from expfa.solvers import Adam

KINDS = "sampling", "simulated"


def overdispersed_counts():
    rng = np.random.default_rng(0)
    return rng.poisson(simulate(f.Gamma(), 150, 60, 4, scale=1).X * rng.gamma(0.2, 25, (150, 60)))


def test_sparse_counts_at_rank_50_do_not_diverge():
    X = sparse.csr_array(simulate(f.Poisson(), 3000, 1000, 5, offset=-3.5).X, dtype=np.float32)
    model = EFM(50, family="poisson", tol=1e-5).fit(X)
    assert model.converged_
    assert_rising(model.objective_path_, np.float32)
    assert_finite(model, X[:100])


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("build", [EFM, DMF])
def test_overdispersed_counts_at_rank_20_do_not_diverge(build, family):
    X = overdispersed_counts()
    model = build(20, family=family, tol=1e-4).fit(X)
    assert model.converged_
    assert_rising(model.objective_path_)
    assert_finite(model, X)


# Twenty factors can reproduce a column of these, which takes Pearson's phi to its floor.
@pytest.mark.filterwarnings("ignore:(Heywood|The fit did not converge)")
@pytest.mark.parametrize("build", [EFM, DMF])
def test_quasipoisson_at_rank_20_does_not_diverge(build):
    X = overdispersed_counts()
    model = build(20, family="quasipoisson", max_iter=60).fit(X)
    assert model.objective_path_[-1] > model.objective_path_[0]
    assert_finite(model, X)


@pytest.mark.parametrize("solver", ["variational", "em", "laplace"])
@pytest.mark.parametrize("alpha", [0, 30])
def test_negative_binomial_at_either_end_of_its_dispersion(alpha, solver):
    rng = np.random.default_rng(0)
    mean = np.exp(simulate(f.Gaussian(), 1500, 8, 1).scores * np.linspace(0.3, 0.8, 8) + 3)
    X = rng.poisson(rng.gamma(1 / alpha, alpha * mean) if alpha else mean)
    model = EFM(1, family="negative_binomial", solver=solver, tol=1e-6).fit(X)
    assert model.converged_
    assert_allclose(model.dispersion_, alpha, rtol=0.3, atol=0.01)
    assert np.all(model.score_samples(X) < 0)


@pytest.mark.parametrize("scale", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_large_counts(family, dtype, scale):
    X, loadings, _, _ = simulate(f.Poisson(), 400, 20, offset=np.log(scale))
    model = EFM(family=family).fit(X.astype(dtype))
    assert model.converged_
    assert_allclose(model.components_.T @ model.components_, loadings @ loadings.T, atol=0.25)
    # No count is likelier than at its own mean, and the true model has little else to pay.
    ceiling = -np.log(2 * np.pi * np.maximum(X, 1)).sum(axis=1).mean() / 2
    assert ceiling - 15 - 2 * np.log(scale) < model.score(X) < ceiling


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_covariates_units_change_nothing(solver):
    dose = np.random.default_rng(1).normal(size=(300, 1))
    X = simulate(f.NegativeBinomial(), offset=0.5 * dose).X
    plain = estimator(solver, family="negative_binomial", tol=1e-5).fit(X, covariates=dose)
    other = estimator(solver, family="negative_binomial", tol=1e-5)
    other.fit(X, covariates=1e9 * dose + 1e11)
    assert other.n_iter_ == plain.n_iter_
    assert_allclose(1e9 * other.coef_, plain.coef_, atol=1e-4)
    assert_allclose(other.components_, plain.components_, atol=1e-4)


@pytest.mark.parametrize("family", [f.Gaussian(), f.Gamma(), f.InverseGaussian()], ids=label)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_units_of_x_change_nothing(family, unit, dtype):
    X = simulate(family).X
    plain, scaled = (EFM(family=family, solver="variational", n_init=1) for _ in range(2))
    scores = scaled.fit_transform((unit * X).astype(dtype))
    assert_allclose(scores, plain.fit_transform(X), atol=0.02)
    assert scaled.score(unit * X) + 12 * np.log(unit) == pytest.approx(plain.score(X), abs=1e-4)


def test_stopping_does_not_depend_on_the_number_of_rows():
    X = simulate(f.NegativeBinomial(), 200).X
    once, often = (
        EFM(family="negative_binomial", solver="variational", loading_prior_sd=None).fit(rows)
        for rows in (X, np.tile(X, (50, 1)))
    )
    assert once.score(X) == pytest.approx(often.score(X), abs=1e-4)
    assert often.n_iter_ <= 2 * once.n_iter_


@pytest.mark.parametrize("solver", SOLVERS)
def test_stopping_short_warns_and_leaves_a_usable_model(solver):
    X = simulate(f.NegativeBinomial()).X
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = estimator(solver, family="negative_binomial", max_iter=2).fit(X)
    assert not model.converged_
    assert model.n_iter_ == 2
    assert_finite(model, X)


@pytest.mark.parametrize(
    "solver",
    ["auto", "em", "dmf", "laplace", *(Adam(kind, batch_size=8, n_samples=10) for kind in KINDS)],
)
def test_two_thousand_binary_answers_do_not_underflow(solver):
    X, _, _, truth = simulate(f.Binomial(), 40, 2000, 1, scale=1)
    model = estimator(solver, 1, family="bernoulli", tol=1e-3, dtype="float32").fit(X)
    assert abs(np.corrcoef(model.transform(X)[:, 0], truth[:, 0])[0, 1]) > 0.97
    if solver == "auto":
        expected = marginal_log_likelihood(model, X[0], points=561)
        assert expected < np.log(1e-308)
        assert model.score(X[:1]) == pytest.approx(expected, abs=1e-4)


def with_empty_margins(family):
    X = simulate(family, 120, 11).X
    positive = isinstance(getattr(family, "base", family), f.Gamma | f.InverseGaussian | f.Ordinal)
    least = 1.0 if positive else 0.0
    X[0] = least
    X[:, 0], X[:, 1], X[:, 2] = least, 1.0, np.nan
    X[1] = np.nan
    return X


@pytest.mark.parametrize(
    ("family", "solver"),
    [
        *((family, solver) for family in FAMILIES for solver in ("variational", "dmf")),
        *((family, s) for family in FAMILIES[:6] for s in ("auto", "em", "laplace", "sampling")),
    ],
    ids=lambda value: value if isinstance(value, str) else label(value),
)
def test_empty_margins(family, solver):
    X = named(with_empty_margins(family))
    model = estimator(solver, 1, family=family, tol=1e-5)
    with pytest.warns(UserWarning, match="columns 'v0', 'v1', 'v2':") as caught:
        model.fit(X)
    assert len(caught) == 1
    assert model.components_.shape == (1, 11)
    assert_allclose(model.components_[:, :3], 0, atol=0.3)
    assert_finite(model, X)
    assert_allclose(model.transform(X)[1], 0, atol=1e-9)
    if solver != "dmf":
        assert_allclose(model.posterior(X)[1][1], 1)
        assert model.score_samples(X)[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("family", ["gaussian", "poisson", "negative_binomial", "ordinal"])
def test_a_table_of_zeros(family, solver):
    X = np.zeros((20, 5))
    with pytest.warns(UserWarning, match="No variation"):
        model = estimator(solver, family=family).fit(X)
    assert_finite(model, X)
    assert_allclose(model.inverse_transform(model.transform(X)), 0, atol=0.01)


def test_a_table_without_observations_is_refused():
    with pytest.raises(ValueError, match="no observed entry"):
        EFM().fit(np.full((9, 4), np.nan))


def test_empty_rows_get_size_factors():
    X = simulate(f.Poisson()).X
    X[0], X[1] = 0, np.nan
    model = EFM(family="poisson", size_factors="total", solver="variational").fit(X)
    assert_finite(model, X)
    assert_allclose(model.transform(X)[1], 0, atol=1e-9)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "bernoulli"])
@pytest.mark.parametrize("prior", ["auto", None])
@pytest.mark.parametrize("solver", ["auto", "variational"])
def test_a_species_absent_from_one_treatment(family, prior, solver):
    treated = np.arange(200) % 2
    X = simulate(f.Binomial() if family == "bernoulli" else f.NegativeBinomial(), 200, rank=1).X
    X[treated == 1, 3] = 0
    model = EFM(1, family=family, loading_prior_sd=prior, solver=solver, n_init=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(named(X), covariates=treated)
    assert model.converged_
    assert -60 < model.coef_[3, 0] < -4
    assert_finite(model, named(X), covariates=treated)
    assert any(re.match("Separation in columns? 'v3'", str(w.message)) for w in caught)


@pytest.mark.parametrize("solver", ["auto", "variational", "em"])
def test_an_item_that_one_person_got_wrong(solver):
    X, loadings, _, scores = simulate(f.Binomial(), 150, 40, 1, scale=2)
    X[:, 3] = 1
    X[0] = loadings[:, 0] < 0  # the weakest person by far
    X[0, 3] = 0
    X = named(X[(np.abs(scores[:, 0]) < 1) | (np.arange(150) == 0)])
    bounded = EFM(1, family="bernoulli", solver=solver, n_init=1).fit(X)
    assert np.abs(bounded.components_).max() < 7
    free = EFM(1, family="bernoulli", solver=solver, n_init=1, loading_prior_sd=None)
    with pytest.warns(UserWarning, match="'v3'"):
        free.fit(X)
    assert_finite(free, X)


@pytest.mark.parametrize("unit", [1.0, 1e-8])
@pytest.mark.parametrize("gap", [0.0, 1e-6])
@pytest.mark.parametrize("missing", [False, True])
def test_heywood_case(unit, gap, missing):
    X = simulate(f.Gaussian()).X
    X[:, 5] = X[:, 2] + gap * np.random.default_rng(1).normal(size=300)
    X[0, 0] = np.nan if missing else 0
    X = named(unit * X)
    with pytest.warns(UserWarning, match="Heywood case in columns 'v2', 'v5':"):
        model = EFM(3).fit(X)
    assert model.converged_
    share = model.dispersion_ / X.var().to_numpy()
    assert np.all((share[[2, 5]] > 1e-9) & (share[[2, 5]] < 1e-4))
    assert_finite(model, X)


@pytest.mark.parametrize(
    "family", [f.Gaussian(dispersion="shared"), f.Poisson(), f.Binomial(6), f.Gamma()], ids=label
)
def test_surplus_factors_stay_small(family):
    X = simulate(family, 2000, 30, 1, scale=0.8).X
    model = EFM(5, family=family, tol=1e-6).fit(X)
    assert model.converged_
    assert np.all(model.singular_values_[1:] < 0.15 * model.singular_values_[0])
    assert_finite(model, X[:50])


@pytest.mark.parametrize("build", [EFM, DMF])
def test_surplus_factors_of_noiseless_data_vanish(build):
    _, loadings, _, scores = simulate(f.Gaussian(), 60, 10, 1)
    X = scores @ loadings.T
    model = build(5, family=f.Gaussian(dispersion=0.01)).fit(X)
    assert np.all(model.singular_values_[1:] < 0.01)
    assert_finite(model, X)


@pytest.mark.parametrize("build", [EFM, DMF])
@pytest.mark.parametrize("shape", [(3, 10), (10, 3)])
def test_a_rank_above_the_tables_size_is_refused(build, shape):
    with pytest.raises(ValueError, match="n_components=4 exceeds"):
        build(4).fit(simulate(f.Gaussian(), *shape).X)


@pytest.mark.parametrize("solver", ["auto", "em", "laplace", "dmf"])
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_declared_levels_are_kept_and_others_refused(solver, link):
    X = simulate(f.Ordinal((1, 2, 3, 4)), 200, 8, 1, scale=1).X
    new = named(X.copy())
    new.iloc[0, 1], X[X[:, 1] == 3, 1], X[X[:, 2] == 4, 2], X[X[:, 3] == 1, 3] = 3, 2, 3, 2
    declared = estimator(solver, 1, family=f.Ordinal([1, 2, 3, 4], link=link), tol=1e-5)
    declared.fit(named(X))
    assert np.all(np.diff(declared.thresholds_) > 0)
    assert np.shape(declared.thresholds_) == (8, 3)
    assert_finite(declared, new)
    learnt = estimator(solver, 1, family=f.Ordinal(link=link), tol=1e-5).fit(named(X))
    with pytest.raises(ValueError, match=r"value 3 in row 0, column 'v1'.*levels 1, 2, 4"):
        learnt.transform(new)


@pytest.mark.filterwarnings("ignore:Heywood")
@pytest.mark.parametrize("dispersion", ["shared", "per_column"])
@pytest.mark.parametrize("seed", [3, 7, 11])
def test_surplus_factors_on_noiseless_data_keep_the_objective_true(seed, dispersion):
    rng = np.random.default_rng(seed)
    exact = rng.normal(size=(400, 1)) @ rng.normal(size=(1, 8))
    gappy = exact.copy()
    gappy[0, 0] = np.nan
    for X in exact[:20], gappy:
        model = EFM(4, family=f.Gaussian(dispersion=dispersion), n_init=1).fit(X)
        assert model.converged_
        assert model.objective_path_[-1] == pytest.approx(model.score_samples(X).sum(), abs=0.01)
