"""Properties that hold for any family, link, solver, storage, weights and missingness."""

from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from simulation import (
    FAMILIES,
    SOLVERS,
    WITH_DENSITY,
    assert_finite,
    assert_rising,
    estimator,
    simulate,
)

from expfa import EFM
from expfa import families as f
from expfa._fit.optimiser import Optimiser

# Tiny random tables are often degenerate, and fits say so.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeds = st.integers(0, 2**16)


class Case(NamedTuple):
    family: Any
    rank: int
    seed: int
    shape: tuple[int, int]
    missing: float
    companions: frozenset[str]

    def build(self):
        n, p = self.shape
        X = simulate(self.family, n, p, max(self.rank, 1), seed=self.seed, scale=0.7).X
        rng = np.random.default_rng(self.seed + 1)
        X[1:][rng.random((n - 1, p)) < self.missing] = np.nan
        data = {
            "weights": rng.choice([0.5, 1, 1.5], (n, p)),
            "offset": rng.normal(0, 0.3, (n, p)),
            "covariates": rng.normal(size=(n, 1)),
        }
        return X, {name: data[name] for name in sorted(self.companions)}


@st.composite
def cases(draw, families=FAMILIES, rows=(3, 60), columns=(2, 9)):
    n, p = draw(st.integers(*rows)), draw(st.integers(*columns))
    family = st.sampled_from(families)
    return Case(
        draw(family | st.lists(family, min_size=p, max_size=p)),
        draw(st.integers(0, 2)),
        draw(seeds),
        (n, p),
        draw(st.sampled_from([0, 0.2])),
        draw(st.frozensets(st.sampled_from(["weights", "offset", "covariates"]))),
    )


@settings(max_examples=80)
@given(
    cases(),
    st.sampled_from(SOLVERS),
    st.sampled_from([np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_matrix]),
    st.sampled_from([np.float64, np.float32]),
)
def test_results_are_finite(case, solver, storage, dtype):
    X, data = case.build()
    X = storage(X.astype(dtype))
    steps = 2 if solver in ("sampling", "sml") else 12
    model = estimator(solver, case.rank, family=case.family, max_iter=steps).fit(X, **data)
    assert_finite(model, X, **data)


@settings(max_examples=80)
@given(
    arrays.arrays(
        float,
        arrays.array_shapes(min_dims=2, max_dims=2, max_side=7),
        elements=st.sampled_from([0, 1, 2, 3, 1e-30, 1e-5, 1e5, 1e30, np.nan]),
    ),
    st.sampled_from(["gaussian", "poisson", "negative_binomial", "gamma", "quasipoisson", "auto"]),
    st.sampled_from(["auto", "laplace", "dmf"]),
)
def test_wild_values_give_finite_results_or_a_clear_error(X, family, solver):
    try:
        model = estimator(solver, 1, family=family, max_iter=10).fit(X)
    except (ValueError, FloatingPointError) as error:
        refusal = str(error)
    else:
        return assert_finite(model, X)
    assert any(cause in refusal for cause in ("X has the value", "no observed entry", "overflows"))
    return None


@settings(max_examples=50)
@given(cases(WITH_DENSITY), st.sampled_from(["auto", "variational", "em", "dmf"]))
def test_deterministic_solvers_never_lower_the_objective(case, solver):
    X, data = case.build()
    runs, measured, run, measure = [], [], Optimiser.run, Optimiser.measure

    def recorded(self, objective, options, tilt=None, **names):
        solution = run(self, objective, options, tilt, **names)
        assert_rising(solution.path)
        if tilt is None:  # a tilted bound only proposes a point, which the finish then measures
            runs.append(solution.path)
        return solution

    def noted(self, *arguments):
        measured.append((found := measure(self, *arguments)).objective)
        return found

    with mock.patch.multiple(Optimiser, run=recorded, measure=noted):
        model = estimator(solver, case.rank, family=case.family, max_iter=20).fit(X, **data)
    # Another grid is another objective, so the path may fall between runs, but not within one.
    # It is the last runs, whole, with the values that an exact finish measured in their place.
    path, report = model.objective_path_.tolist(), model.fit_report_
    assert model.n_iter_ == len(path)
    if "exact finish" in report.name:
        place = report.name.index("exact finish")
        end = len(path) - sum(report.iterations[place + 1 :])
        rounds = slice(end - report.iterations[place], end)
        assert {*path[rounds]} <= {*measured}
        del path[rounds]
    assert_array_equal(path, np.concatenate(runs)[-len(path) :])
    assert len(path) in np.cumsum([len(own) for own in reversed(runs)])


@settings(max_examples=50)
@given(cases(rows=(120, 160), columns=(14, 18)))
def test_ordinary_tables_converge_whatever_the_order_of_rows_and_columns(case):
    X, data = case.build()
    rng = np.random.default_rng(case.seed)
    rows, columns = rng.permutation(len(X)), rng.permutation(X.shape[1])
    moved = {k: a[rows] if k == "covariates" else a[rows][:, columns] for k, a in data.items()}
    family = [case.family[j] for j in columns] if isinstance(case.family, list) else case.family
    first = estimator("variational", case.rank, family=case.family, tol=1e-10).fit(X, **data)
    second = estimator("variational", case.rank, family=family, tol=1e-10)
    second.fit(X[rows][:, columns], **moved)
    assert first.converged_
    assert second.converged_
    products = [V.T @ V for V in (first.components_[:, columns], second.components_)]
    assert_allclose(*products, atol=0.01)
    assert_allclose(first.intercept_[columns], second.intercept_, atol=0.01)


@given(cases([f.Gaussian()], rows=(120, 160), columns=(14, 18)))
def test_gaussian_results_scale_with_the_columns_units(case):
    X, data = case.build()
    data.pop("offset", None)
    rng = np.random.default_rng(case.seed)
    units, origins = 10 ** rng.uniform(-6, 6, X.shape[1]), rng.normal(0, 1e3, X.shape[1])
    plain = estimator("auto", case.rank, tol=1e-10).fit(X, **data)
    scaled = estimator("auto", case.rank, tol=1e-10).fit((X + origins) * units, **data)
    products = [V.T @ V for V in (scaled.components_ / units, plain.components_)]
    assert_allclose(*products, atol=1e-3)
    assert_allclose(scaled.dispersion_ / units**2, plain.dispersion_, atol=1e-3)
    assert_allclose(scaled.intercept_ / units - origins, plain.intercept_, atol=1e-3)


def assert_same_fit(case, solver, first, second):
    results = []
    for X, data in (first, second):
        model = estimator(solver, case.rank, family=case.family, max_iter=2).fit(X, **data)
        results.append([model.objective_path_, model.intercept_, model.transform(X, **data)])
    for a, b in zip(*results, strict=True):
        assert_allclose(a, b, rtol=1e-7, atol=1e-7)


@pytest.mark.numerical
@given(cases(rows=(40, 150), columns=(6, 40)), st.sampled_from(SOLVERS[1:4] + SOLVERS[-1:]))
def test_sparse_equals_dense(case, solver):
    X, data = case.build()
    stored = {name: sparse.csr_array(array) for name, array in data.items()}
    assert_same_fit(case, solver, (X, data), (sparse.csr_array(X), stored))


@pytest.mark.numerical
@given(
    cases(rows=(40, 150), columns=(6, 20)),
    st.sampled_from(SOLVERS[1:4] + SOLVERS[-1:]),
    st.sampled_from([1.0, -7.5, 1e300, np.inf]),
)
def test_weight_zero_equals_nan(case, solver, junk):
    X, data = case._replace(missing=0.2, companions=case.companions | {"weights"}).build()
    hidden = {**data, "weights": np.where(np.isnan(X), 0, data["weights"])}
    assert_same_fit(case, solver, (X, data), (np.where(np.isnan(X), junk, X), hidden))


@given(cases(rows=(40, 150), columns=(6, 20)), st.sampled_from([1, 2, 7]))
def test_a_rows_results_do_not_depend_on_its_batch(case, stride):
    X, data = case.build()
    model = estimator("variational", case.rank, family=case.family, max_iter=10)
    scores = model.fit_transform(X, **data)
    assert_array_equal(model.transform(X, **data), scores)
    likelihoods = model.score_samples(X, **data)
    for rows in slice(3, 4), slice(None, None, -stride):
        part = {name: array[rows] for name, array in data.items()}
        assert_allclose(model.transform(X[rows], **part), scores[rows], atol=1e-9)
        assert_allclose(model.score_samples(X[rows], **part), likelihoods[rows], atol=1e-9)


@given(seeds, st.sampled_from([None, "varimax", "quartimax", "promax", "oblimin"]))
def test_the_largest_loading_of_each_factor_is_positive(seed, rotation):
    X = simulate(f.Poisson(), 100, 20, 3, seed=seed).X
    model = EFM(3, family="poisson", solver="variational", rotation=rotation, n_init=1).fit(X)
    assert np.all(model.components_.max(axis=1) > -model.components_.min(axis=1))
    assert np.all(np.diff(model.singular_values_) <= 0)
    if rotation is None:
        gram = model.components_ @ model.components_.T
        assert_allclose(gram, np.diag(model.singular_values_**2), atol=1e-9)
