"""The inverse of a block-arrow information, against NumPy's inverse of the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from expfa._analysis.inference.arrow import Arrow, GroupInformation, invert

OWN, SHARED = 4, [[0, 1, 2], [2, 0], [1, 2, 0], []]
SIZE = OWN * len(SHARED) + 3


@pytest.mark.parametrize("sandwich", [False, True])
def test_each_groups_covariance_is_its_part_of_the_whole_inverse(sandwich):
    rng = np.random.default_rng(0)
    (whole, filling), groups, places = np.zeros((2, SIZE, SIZE)), [], []
    for number, shared in enumerate(np.array(own, int) for own in SHARED):
        size = OWN + len(shared)
        first, second = rng.normal(size=(2, 30, size)) * 10.0 ** rng.integers(-2, 3, size)
        # Estimating equations need not have a symmetric Jacobian.
        matrix, scatter = first.T @ (first + 0.3 * sandwich * second), second.T @ second
        own = np.r_[OWN * number + np.arange(OWN), SIZE - 3 + shared]
        places.append(np.ix_(own, own))
        whole[places[-1]] += matrix
        filling[places[-1]] += scatter
        arrows = Arrow.of(matrix, OWN), Arrow.of(scatter, OWN) if sandwich else None
        groups.append(GroupInformation(*arrows, np.zeros(size), np.zeros(size, bool), shared, 30))

    inverse = np.linalg.inv(whole)
    expected = inverse @ filling @ inverse.T if sandwich else inverse
    for (roots, unsupported), place in zip(invert(groups), places, strict=True):
        beside = np.zeros((len(roots.shared), OWN))
        root = np.block([[roots.own[0], roots.common[0]], [beside, roots.shared]])
        assert_allclose(root @ root.T, expected[place], rtol=1e-7)
        assert unsupported.own.size == unsupported.shared.size == 0
