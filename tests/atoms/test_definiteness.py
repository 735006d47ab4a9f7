"""The test that spares a projection onto the semidefinite cone, against eigenvalues."""

import numpy as np
import pytest

from purecd_atoms.spectral.matrices import LARGEST_LOOP_ORDER, SYMMETRIC


@pytest.mark.parametrize("order", [1, 2, 7, LARGEST_LOOP_ORDER, LARGEST_LOOP_ORDER + 1])
@pytest.mark.parametrize("least", [1e-9, -1e-9, -1.0])
def test_one_negative_eigenvalue_in_the_last_block_is_seen(order, least):
    rng = np.random.default_rng(order)
    bases = np.linalg.qr(rng.normal(size=(3, order, order)))[0]
    values = rng.uniform(1, 2, (3, order))
    values[-1, 0] = least
    points = SYMMETRIC.points((bases * values[:, None]) @ bases.mT)
    assert SYMMETRIC.are_semidefinite(points, 4e-15) == (least > 0)
