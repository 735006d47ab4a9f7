"""Two solves, or two products, in one pass."""

import numpy as np
import pytest
import scipy.sparse as sp

from purecd_model.form.matrix import LinearMap
from purecd_model.linalg.kkt import system
from purecd_model.linalg.kkt.analysis import analyze
from purecd_model.linalg.kkt.coupling import Coupling
from purecd_model.linalg.kkt.products import Symmetric, add_products
from purecd_model.linalg.kkt.structure import Cones, Pattern


def coupled(density):
    """A matrix with a full row, as a coupling and written out."""
    A = sp.random_array((90, 70), density=density, random_state=0).toarray()
    A[3] = np.linspace(-1, 2, 70)
    whole = np.block([[np.zeros((70, 70)), A.T], [A, np.zeros((90, 90))]])
    return Coupling.of(LinearMap.of(A if density == 1 else sp.csr_array(A))), whole


@pytest.mark.parametrize("density", [0.02, 0.3, 1])
def test_a_product_and_its_sizes(density):
    coupling, whole = coupled(density)
    u, out, sizes = np.random.default_rng(1).standard_normal(160), np.ones(160), np.ones(160)
    add_products(Symmetric(*coupling), u, out, sizes)
    assert out == pytest.approx(1 + whole @ u) and sizes == pytest.approx(1 + abs(whole) @ abs(u))


@pytest.mark.parametrize("density", [0.02, 0.3])
def test_two_right_sides_get_the_bits_of_each_alone(density):
    coupling, whole = coupled(density)
    side, diagonal = np.repeat([1.0, -1.0], [70, 90]), np.linspace(1, 2, 160)
    pattern = Pattern.of(side, Cones())
    ordering = analyze(coupling, pattern, np.inf, np.inf)
    equations = system.System(160, Symmetric(*coupling), pattern, ordering, None)
    equations.solve_in_pairs()
    assert equations.pairs and system.factor(equations, diagonal, np.ones(160), 1.0, True)
    right = np.random.default_rng(1).standard_normal((2, 160))
    together, alone = right * side, right.copy()
    system.solve_two(equations, *together)
    for row in alone:
        system.solve(equations, row)
    assert np.array_equal(together, alone)
    assert together @ (np.diag(diagonal) + side[:, None] * whole).T == pytest.approx(right)
