"""The principal axes of loadings, against LAPACK's singular value decomposition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from expfa._base.identification import principal_axes

pytestmark = pytest.mark.numerical


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@pytest.mark.parametrize("shape", [(1, 1), (9, 3), (3, 5), (200, 40)])
def test_principal_axes_are_singular_vectors_under_the_sign_rule(shape, unit):
    V = np.random.default_rng(0).normal(size=shape)
    left, values, _ = np.linalg.svd(V, full_matrices=False)
    left *= np.sign([max(column, key=abs) for column in left.T])
    loadings, lengths, axes = principal_axes(unit * V)
    assert_allclose(lengths / unit, values)
    assert_allclose(loadings / unit, left * values, atol=1e-10)
    assert_allclose(V @ axes, left * values, atol=1e-10)


def test_short_axes_are_resolved_beside_a_column_in_huge_units():
    V = np.random.default_rng(0).normal(size=(8, 3))
    V[0] *= 1e9
    assert_allclose(principal_axes(V)[1], np.linalg.svd(V, compute_uv=False), rtol=1e-5)


@pytest.mark.parametrize("rank", [0, 2])
def test_loadings_of_zero_keep_their_axes(rank):
    loadings, lengths, axes = principal_axes(np.zeros((4, rank)))
    assert not loadings.any()
    assert not lengths.any()
    assert_allclose(axes, np.eye(rank))
