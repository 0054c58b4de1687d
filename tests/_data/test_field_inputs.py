"""Awkward containers, values that a family cannot take, and arguments that do not fit."""

import copy
import mmap

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from simulation import SOLVERS, assert_finite, estimator, named, simulate

from expfa import DMF, EFM
from expfa import families as f
from expfa._base.native import core
from expfa._data.block import Block
from expfa._data.matrix import Matrix
from expfa._model.validation import Validator
from expfa.families._columns import ColumnFamilies

COUNTS = simulate(f.Poisson(), 70, 9).X
COUNTS.flags.writeable = False


def quick(family="poisson", tol=1e-4):
    return estimator("variational", family=family, tol=tol)


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


def field_of_records(X):
    records = np.zeros(X.shape, [("value", "f8"), ("tag", "i4")])
    records["value"] = X
    return records["value"]


def with_duplicates(X):
    rows, columns = np.tile(np.nonzero(X), 2)
    return sparse.coo_array((X[rows, columns] / 2, (rows, columns)), shape=X.shape)


def csr_with_duplicates(X):
    half = sparse.csr_array(X / 2)
    return sparse.csr_array((half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr), X.shape)


def unsorted(X):
    mirror = sparse.csr_array(X[:, ::-1])
    return sparse.csr_array((mirror.data, X.shape[1] - 1 - mirror.indices, mirror.indptr), X.shape)


def wide_indices(X):
    matrix = sparse.csr_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def with_stored_zeros(X):
    matrix = sparse.csr_array(X + 1)
    matrix.data -= 1
    return matrix


CONTAINERS = {
    "list": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "strided": lambda X: X.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": unaligned,
    "records": field_of_records,
    "masked": np.ma.masked_invalid,
    **{
        dtype: lambda X, dtype=dtype: X.astype(dtype)
        for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", ">f8", ">i2", "g", "O")
    },
    **{
        kind: lambda X, kind=kind: sparse.csr_array(X).asformat(kind)
        for kind in ("csr", "csc", "coo", "bsr", "lil", "dok")
    },
    "csr_matrix": lambda X: sparse.csr_matrix(X.astype(np.uint8)),
    "coo duplicates": with_duplicates,
    "csr duplicates": csr_with_duplicates,
    "unsorted": unsorted,
    "int64 indices": wide_indices,
    "stored zeros": with_stored_zeros,
    "pandas": named,
    "pandas nullable": lambda X: named(X).astype("Int64").astype({"v0": "Float64"}),
    "pandas objects": lambda X: named(X).astype(object),
    "pandas sparse": lambda X: named(X).astype(pd.SparseDtype(float, 0)),
    "polars": lambda X: pl.DataFrame(X.astype(np.int16), orient="row"),
}


def stored_arrays(container):
    """What a careless reader would sort, sum or fill in place."""
    if not sparse.issparse(container):
        return [np.asarray(container)]
    parts = [getattr(container, name, None) for name in ("data", "indices", "indptr", "row", "col")]
    return [part for part in parts if part is not None] or [container.toarray()]


@pytest.mark.memory_safety
@pytest.mark.parametrize("kind", CONTAINERS)
def test_any_container_gives_the_clean_arrays_result_and_is_left_alone(kind):
    X = CONTAINERS[kind](COUNTS)
    before = copy.deepcopy(stored_arrays(X))
    assert_allclose(quick().fit_transform(X), quick().fit_transform(COUNTS), atol=1e-9)
    expected = quick().fit_transform(COUNTS, weights=COUNTS, offset=COUNTS % 2)
    found = quick().fit_transform(X, weights=X, offset=CONTAINERS[kind](COUNTS % 2))
    assert_allclose(found, expected, atol=1e-9)
    for now, then in zip(stored_arrays(X), before, strict=True):
        assert_array_equal(now, then)


@pytest.mark.memory_safety
@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        sparse.csr_array,
        lambda X: named(X).astype("boolean"),
        lambda X: named(X).astype({"v0": float, "v1": np.uint8}),
        lambda X: pl.DataFrame(X, orient="row"),
        lambda X: X.astype(np.float16),
    ],
)
def test_booleans(wrap):
    X = COUNTS > 1
    expected = quick("bernoulli").fit_transform(X.astype(float))
    assert_allclose(quick("bernoulli").fit_transform(wrap(X)), expected, atol=1e-9)


@pytest.mark.memory_safety
@pytest.mark.parametrize(
    "wrap",
    [
        lambda X: np.ma.array(np.nan_to_num(X, nan=-1).astype(int), mask=np.isnan(X)),
        lambda X: named(X).astype("Int64"),
        lambda X: pl.DataFrame(X, orient="row").fill_nan(None).cast(pl.Int32),
        lambda X: np.where(np.isnan(X), None, X).tolist(),
        sparse.csc_array,
    ],
)
def test_every_way_to_say_missing(wrap):
    X = np.where(np.random.default_rng(0).random(COUNTS.shape) < 0.1, np.nan, COUNTS)
    assert_allclose(quick().fit_transform(wrap(X)), quick().fit_transform(X), atol=1e-9)


@pytest.mark.parametrize(
    "frame",
    [
        named(COUNTS).assign(site="north"),
        named(COUNTS).assign(site=pd.Categorical([1, 2] * 35)),
        named(COUNTS).assign(site=pd.Timestamp(0)),
        pl.DataFrame(COUNTS, orient="row").with_columns(site=pl.lit("north")),
    ],
)
def test_a_column_that_is_not_numeric_is_named(frame):
    with pytest.raises(ValueError, match="'site'"):
        quick().fit(frame)


@pytest.mark.parametrize("labels", [list("abcdefghi"), list(range(10, 19))])
def test_reordered_columns_are_refused(labels):
    frame = pd.DataFrame(COUNTS, columns=labels)
    model = quick().fit(frame)
    for method in model.transform, model.score_samples, model.posterior:
        with pytest.raises(ValueError, match="same order"):
            method(frame[labels[::-1]])


def corrupted(layout, part, position, value):
    matrix = sparse.csr_array(COUNTS).asformat(layout)
    matrix.has_canonical_format = True
    if value is None:
        setattr(matrix, part, getattr(matrix, part)[:position])
    else:
        getattr(matrix, part)[position] = value
    return matrix


@pytest.mark.memory_safety
@pytest.mark.parametrize(
    ("layout", "part", "position", "value"),
    [
        *(
            (layout, *damage)
            for layout in ("csr", "csc", "bsr")
            for damage in [
                ("indices", 5, -1),
                ("indices", -1, 70),
                ("indices", 0, 2**31 - 1),
                ("indices", -3, None),
                ("indptr", 0, -1),
                ("indptr", 3, 0),
                ("indptr", 3, 10**6),
                ("indptr", -1, 10**6),
                ("indptr", -1, None),
                ("data", -3, None),
            ]
        ),
        ("coo", "row", 4, 70),
        ("coo", "col", 4, -1),
        ("coo", "data", -3, None),
    ],
)
def test_a_malformed_sparse_matrix_is_refused(layout, part, position, value):
    matrix = corrupted(layout, part, position, value)
    with pytest.raises(ValueError, match="X is a malformed sparse"):
        quick().fit(matrix)
    for name in "weights", "offset":
        with pytest.raises(ValueError, match=f"{name} is a malformed sparse"):
            quick().fit(COUNTS, **{name: matrix})


def untouched(length, dtype):
    """Zeros that take no memory until they are written."""
    try:
        return np.frombuffer(mmap.mmap(-1, length * np.dtype(dtype).itemsize), dtype)
    except (OSError, OverflowError):
        pytest.skip("this system does not overcommit memory")


@pytest.mark.memory_safety
@pytest.mark.parametrize("transposed", [False, True])
def test_dense_positions_past_two_to_the_32(transposed):
    counts = COUNTS.T if transposed else COUNTS
    stride = 2**32 // (len(counts) - 1) + 1
    X = as_strided(untouched(2**32 + 1000, np.uint8), counts.shape, (stride, 1))
    X[:] = counts
    X = X.T if transposed else X
    assert_allclose(quick().fit_transform(X), quick().fit_transform(COUNTS), atol=1e-9)


@pytest.mark.memory_safety
def test_rows_of_a_table_with_more_than_two_to_the_32_entries():
    n, p = 2**17, 2**16
    last = np.random.default_rng(0).poisson(0.01, (2, p))
    tail = sparse.csr_array(last)
    indptr = np.r_[np.zeros(n - 2, tail.indptr.dtype), tail.indptr]
    X = sparse.csr_array((tail.data, tail.indices, indptr), shape=(n, p))
    block = Block(Matrix(X, "X"), selection=np.array([n - 2, n - 1]))
    facts = Validator(ColumnFamilies([f.Poisson()] * p)).row_stats(block)
    assert_array_equal(facts.total, last.sum(axis=1))
    assert_allclose(facts.constant, stats.poisson.logpmf(last, 1).sum(axis=1) + p)


@pytest.mark.memory_safety
def test_the_core_checks_indices_itself():
    values, indptr = np.ones(2), np.array([0, 2])
    for indices in [0, 3], [-1, 0], [1, 0], [0, 2**32]:
        with pytest.raises(ValueError, match="ind"):
            core.csr(values, np.array(indices), indptr, 3)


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


@pytest.mark.parametrize(
    ("name", "value"),
    [*(("weights", v) for v in (-1, np.nan, np.inf)), *(("offset", v) for v in (np.nan, -np.inf))],
)
@pytest.mark.parametrize("shape", [(70, 9), (70, 1), (1, 9), (70,)])
@pytest.mark.parametrize("family", ["poisson", "gaussian", "ordinal"])
def test_a_bad_weight_or_offset_is_located(name, value, shape, family):
    array = np.ones(shape)
    array.flat[-1] = value
    row, column = (0 if shape == (1, 9) else 69), ("v8" if shape[-1] == 9 else "v0")
    with pytest.raises(
        ValueError, match=f"{name} must .* row {row}, column '{column}' has {value}"
    ):
        quick(family).fit(named(COUNTS), **{name: array})


@pytest.mark.memory_safety
@pytest.mark.parametrize("name", ["weights", "offset"])
@pytest.mark.parametrize("shape", [(70, 1), (1, 9), (70,)])
def test_weights_and_offsets_broadcast(name, shape):
    array = np.random.default_rng(0).uniform(0.5, 1.5, shape)
    full = np.broadcast_to(array.reshape(len(array), -1), COUNTS.shape).copy()
    found, expected = (quick().fit_transform(COUNTS, **{name: a}) for a in (array, full))
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("name", ["weights", "offset"])
@pytest.mark.parametrize("shape", [(9,), (9, 70), (69, 9), (70, 9, 1)])
def test_other_shapes_are_refused(name, shape):
    with pytest.raises(ValueError, match=f"{name} must have shape"):
        quick().fit(COUNTS, **{name: np.ones(shape)})


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", f.Binomial(5)])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_normalised_counts_are_fitted_with_a_warning(family, storage):
    X = storage(np.log1p(COUNTS))
    with pytest.warns(UserWarning, match="not counts"):
        model = quick(family).fit(X)
    assert_finite(model, X)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["offset", "covariates"])
def test_a_dropped_offset_or_covariate_is_an_error(solver, name):
    model = estimator(solver, family="poisson", tol=1e-2)
    scores = model.fit_transform(COUNTS, **{name: np.linspace(0, 1, 70)})
    methods = ["transform"] + ["score", "score_samples", "posterior"] * (solver != "dmf")
    for method in methods:
        with pytest.raises(ValueError, match=name):
            getattr(model, method)(COUNTS)
    with pytest.raises(ValueError, match=name):
        model.inverse_transform(scores)


@pytest.mark.parametrize("build", [EFM, DMF])
def test_size_factors_are_an_offset_that_new_rows_get_too(build):
    depth = np.random.default_rng(1).normal(0, 0.7, (200, 1))
    X = simulate(f.Poisson(), 200, 40, offset=depth).X
    offset = np.log(X.sum(axis=1) / X[:150].sum(axis=1).mean())
    implicit = build(family="poisson", size_factors="total", n_init=1, tol=1e-10).fit(X[:150])
    explicit = build(family="poisson", n_init=1, tol=1e-10).fit(X[:150], offset=offset[:150])
    assert_allclose(implicit.intercept_, explicit.intercept_, atol=1e-4)
    expected = explicit.transform(X[150:], offset=offset[150:])
    assert_allclose(implicit.transform(X[150:]), expected, atol=1e-4)


DOSE, GROUP = np.linspace(0, 1, 70), np.arange(70) % 3


@pytest.mark.parametrize("build", [EFM, DMF])
@pytest.mark.parametrize(
    ("covariates", "culprit"),
    [
        (pd.DataFrame({"Intercept": 1.0, "dose": DOSE}), "Intercept"),
        (pd.DataFrame({"dose": DOSE, "site": "north"}), "site"),
        (pd.DataFrame({"dose": DOSE, "twice": 2e6 * DOSE + 5}), "twice"),
        (pd.get_dummies(GROUP, prefix="group"), "group_2"),
        (pd.DataFrame({"site": GROUP.astype(str), "region": (GROUP > 0).astype(str)}), "region"),
        (pd.DataFrame({"dose": np.where(GROUP, DOSE, np.nan)}), "dose"),
        (np.column_stack([DOSE, np.ones(70)]), "c1"),
    ],
)
def test_an_aliased_or_incomplete_covariate_is_named(build, covariates, culprit):
    with pytest.raises(ValueError, match=f"Covariate '{culprit}"):
        build(family="poisson").fit(COUNTS, covariates=covariates)


def test_categorical_covariates_keep_their_encoding():
    sites = pd.DataFrame({"site": np.array(["north", "east", "west"])[GROUP]})
    model = quick()
    scores = model.fit_transform(COUNTS, covariates=sites)
    assert_allclose(model.transform(COUNTS[2::3], covariates=sites[2::3]), scores[2::3], atol=1e-9)
    with pytest.raises(ValueError, match="'site' has the category 'south'"):
        model.transform(COUNTS[:1], covariates=pd.DataFrame({"site": ["south"]}))
