"""Malformed indices, and positions that need more than 32 bits."""

import mmap

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from small_counts import COUNTS, quick

from expfa import families as f
from expfa._base.native import core
from expfa._data.block import Block
from expfa._data.matrix import Matrix
from expfa._model.validation import Validator
from expfa.families._columns import ColumnFamilies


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
