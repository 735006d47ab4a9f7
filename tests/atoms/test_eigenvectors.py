"""The eigenvectors of small matrices, against LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from purecd_atoms.eigenvectors import eigenpairs


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
@pytest.mark.parametrize("order", [1, 2, 3, 6, 7])
def test_they_are_orthonormal_and_give_the_matrix_back(order, scale):
    factors = np.random.default_rng(order).normal(size=(20, order, order))
    low_rank = factors[..., :1] @ factors[..., :1].mT
    matrices = np.concatenate(
        [factors + factors.mT, low_rank, np.eye(order) - low_rank, 0 * factors]
    )
    values, axes = eigenpairs(scale * matrices)
    assert_allclose(np.sort(values) / scale, np.linalg.eigvalsh(matrices), atol=1e-13)
    assert_allclose(axes * values[:, None] / scale @ axes.mT, matrices, atol=1e-13)
    assert_allclose(axes.mT @ axes - np.eye(order), 0, atol=1e-14)
