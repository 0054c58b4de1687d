"""The sums of a pooled sweep, against the same sums with every covariance spelt out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy import sparse, special

from expfa import families
from expfa._base.native import core
from expfa._data.block import Block
from expfa._data.matrix import Matrix
from expfa._model.parameters import Parameters
from expfa._model.uncertainty import Pooling
from expfa._model.validation import Validator
from expfa.families._columns import ColumnFamilies

ROW_POOLS, COLUMN_POOLS = 3, 4


def shapes(rng, count, order):
    roots = np.eye(order) + 0.3 * rng.normal(size=(count, order, order))
    squares = roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(order)
    return squares / np.linalg.det(squares)[:, None, None] ** (1 / order)


def kernel(family, x, eta):
    """The log-likelihood's part that holds eta, its slope, and minus its second derivative."""
    if family == families.Poisson():
        return x * eta - np.exp(eta), x - np.exp(eta), np.exp(eta)
    trials, chance = (1 if family == families.Binomial() else x + 1), special.expit(eta)
    value = x * eta - trials * np.logaddexp(0, eta)
    return value, x - trials * chance, trials * chance * (1 - chance)


class Case:
    def __init__(self, seed, family, n, p, rank, weighted):
        rng, terms = np.random.default_rng(seed), 2 + rank
        self.x = rng.binomial(1 if family == families.Binomial() else 3, 0.3, (n, p)).astype(float)
        self.weights = rng.integers(0, 3, (n, p)).astype(float) if weighted else np.ones((n, p))
        self.offsets, self.frequencies = rng.normal(0, 0.3, n), rng.integers(1, 3, n).astype(float)
        self.f = np.c_[np.ones(n), rng.normal(size=(n, 1 + rank))]
        self.u = rng.normal(0, 0.4 / np.sqrt(terms), (p, terms))
        self.a, self.s = rng.uniform(0.05, 0.2, n), rng.integers(ROW_POOLS, size=n)
        self.d, self.t = rng.uniform(0, 0.05 / terms, p), rng.integers(COLUMN_POOLS, size=p)
        if family != families.Poisson():  # the softplus is bounded, closely at small variances
            self.a, self.d = self.a / 20, self.d / 20
        self.B, self.D = shapes(rng, ROW_POOLS, rank), shapes(rng, COLUMN_POOLS, terms)
        self.block = Block(
            Matrix(sparse.csr_array(self.x), "X"),
            weights=Matrix(self.weights, "weights") if weighted else None,
            row_offsets=self.offsets,
            covariates=self.f[:, 1:2].copy(),
            frequencies=self.frequencies,
            complete=True,
        )
        columns = ColumnFamilies([family] * p)
        self.family, self.rank = family, rank
        self.model = Parameters(columns, self.u, np.zeros((p, columns.width)), rank)
        flat = self.B.reshape(ROW_POOLS, -1), self.D.reshape(COLUMN_POOLS, -1)
        centres = np.zeros((ROW_POOLS, rank))
        self.pooling = Pooling(centres, flat[0], self.t, self.d, flat[1], np.ones(p))

    def sweep(self, precision=np.float64, held=True, states=None):
        same = np.eye(self.rank, 2 + self.rank, 2)
        if states is None:
            states = np.c_[self.f[:, 2:], self.a, self.s].astype(precision)
        plan = same, same, held, False, 1e-12, 0.0
        sums = core.pooled_sweep(
            self.block.native(), self.model.native(), self.pooling, plan, states, 2
        )
        return states, sums

    def averages(self, f, a):
        """The kernel's three averages by quadrature, and each row's second moments."""
        S = np.pad(a[:, None, None] * self.B[self.s], ((0, 0), (2, 0), (2, 0)))
        moments = f[:, :, None] * f[:, None] + S
        variance = np.einsum("ja,iab,jb->ij", self.u, S, self.u)
        variance += self.d * np.einsum("jab,iab->ij", self.D[self.t], moments)
        points, chances = hermegauss(15)
        eta = self.offsets[:, None] + f @ self.u.T + np.multiply.outer(points, np.sqrt(variance))
        terms = kernel(self.family, self.x, eta)
        return [self.weights * np.average(one, 0, chances) for one in terms], moments


@pytest.mark.numerical
@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(
    "family", [families.Poisson(), families.Binomial(), families.NegativeBinomial()]
)
@given(
    st.integers(0, 999), st.integers(1, 210), st.integers(1, 70), st.integers(1, 9), st.booleans()
)
def test_the_sums_are_those_of_the_full_covariances(precision, family, seed, n, p, rank, weighted):
    case, terms = Case(seed, family, n, p, rank, weighted), 2 + rank
    sums = case.sweep(precision)[1]
    averages, moments = case.averages(case.f, case.a)
    L, G, C = (case.frequencies[:, None] * one for one in averages)
    in_pool = np.eye(ROW_POOLS)[case.s].T
    variance_slopes = np.einsum("ij,jab,iab->j", C, case.D[case.t], moments)
    expected = np.vstack(
        [
            L.sum(axis=0),
            case.f.T @ G,
            case.f.T @ C,
            in_pool @ C,
            in_pool * case.a @ C,
            variance_slopes,
        ]
    )
    # The negative binomial's value has its normaliser.
    exact, first = family == families.Poisson(), int(family == families.NegativeBinomial())
    error = (1e-10 if precision is np.float64 else 1e-5) if exact else 0.01
    found = sums[: expected.size].reshape(expected.shape)
    assert_allclose(found[first:], expected[first:], rtol=error, atol=10 * error * n**0.5)
    if family == families.Binomial():
        assert np.all(found[0] <= expected[0] + 1e-4 * n)

    scaled = C * case.d @ np.eye(COLUMN_POOLS)[case.t]
    precisions = sums[-1 - COLUMN_POOLS * terms**2 : -1].reshape(-1, terms, terms)
    expected = np.tril(np.einsum("it,iab->tab", scaled, moments))
    assert_allclose(precisions, expected, atol=3 * error * np.abs(expected).max())


@pytest.mark.numerical
@pytest.mark.parametrize("weighted", [False, True])
def test_rows_end_where_the_bound_is_flat_in_their_means(weighted):
    case = Case(0, families.Poisson(), 70, 300, 3, weighted)
    states = case.sweep(held=False, states=case.sweep(held=False)[0])[0]
    f = np.c_[case.f[:, :2], states[:, :3]]
    (_, G, C), _ = case.averages(f, states[:, 3])
    slopes = G @ case.u - np.einsum("ij,jab,ib->ia", C * case.d, case.D[case.t], f)
    # A row's precision is about 50, so this is a hundredth of a standard error.
    assert_allclose(slopes[:, 2:], states[:, :3], atol=0.07)
    squares = np.einsum("ja,iab,jb->ij", case.u[:, 2:], case.B[case.s], case.u[:, 2:])
    squares += case.d * np.einsum("jab,iab->ij", case.D[case.t, 2:, 2:], case.B[case.s])
    best = 3 / (np.sum(C * squares, axis=1) + np.einsum("iaa->i", case.B[case.s]))
    assert_allclose(states[:, 3], best, rtol=0.2)  # from the pooled curvature


@pytest.mark.memory_safety
def test_pools_out_of_range_are_refused():
    case = Case(0, families.Poisson(), 9, 5, 2, False)
    for pool in (-1, ROW_POOLS, np.nan):
        with pytest.raises(ValueError, match="pool"):
            case.sweep(states=np.c_[case.f[:, 2:], case.a, np.full(9, pool)])
    case.pooling = case.pooling._replace(column_pools=case.t + COLUMN_POOLS)
    with pytest.raises(ValueError, match="pool"):
        case.sweep()


@pytest.mark.numerical
@given(st.integers(0, 999), st.booleans(), st.sampled_from([np.asarray, sparse.csr_array]))
def test_a_wide_table_is_described_by_its_non_zeros_as_by_its_tiles(seed, gappy, store):
    rng = np.random.default_rng(seed)
    x = rng.poisson(rng.exponential(2, 600), (20, 600)) * rng.choice([1, 0.5], 600)
    x[gappy & (rng.random(x.shape) < 0.3)] = np.nan
    x[3] = x[:, 5] = np.nan if gappy else 0
    rows = {"row_offsets": rng.normal(size=20), "frequencies": rng.integers(0, 3, 20) * 1.0}
    validator = Validator(ColumnFamilies([families.Poisson()] * 600), None, rng.random(600))
    # Weights, even of 1, take the tiles.
    listed, tiled = (
        validator._describe(Block(Matrix(store(x), "X"), weights, **rows), True)
        for weights in (None, Matrix(np.ones(x.shape), "weights"))
    )
    for own, other in zip(listed, tiled, strict=True):
        assert_allclose(own, other, rtol=1e-12, atol=1e-10)
