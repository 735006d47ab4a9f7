import numpy as np
import pytest
from numpy.testing import assert_allclose

from purecd_atoms import Separable, piecewise, sums

SIZE = 200


def random_pieces(seed):
    """Addable pieces on a coarse grid, so that kinks and bounds often coincide."""
    random = np.random.default_rng(seed)
    owner = random.integers(SIZE, size=3 * SIZE)

    def pick(*options):
        return random.choice(options, len(owner))

    left = pick(-2.0, 0, 1)
    pieces = piecewise.table(
        pick(0, 0, 0, 1.5),
        pick(-1.0, 0, 1),
        left,
        left + pick(0, 0, 1, 3),
        pick(-np.inf, -np.inf, -1, 0),
        pick(np.inf, np.inf, 0, 1),
        pick(0.0, 2),
    )
    fits = sums.addable(pieces, owner, SIZE)
    return pieces[fits], owner[fits], 3 * random.normal(size=SIZE)


def test_a_sum_has_room_for_one_kink():
    pieces = piecewise.table(kink=[1, 2, 1, 5, 2], right=[1, 1, 2, 0, 1])
    fits = sums.addable(pieces, np.array([0, 0, 0, 0, 1]), 2)
    assert fits.tolist() == [True, False, True, True, True]


@pytest.mark.parametrize("seed", range(5))
def test_add_adds_values_and_intersects_domains(seed):
    pieces, owner, v = random_pieces(seed)
    t, total = Separable(sums.add(pieces, owner, SIZE)).evaluate(v)
    nearest, values = Separable(pieces).evaluate(t[owner])
    assert_allclose(nearest, t[owner])
    assert_allclose(total, np.bincount(owner, values, SIZE), atol=1e-12)
    held = np.bincount(owner, Separable(pieces).evaluate(v[owner])[0] == t[owner], SIZE)
    assert held[t != v].all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("error", [0, 0.3])
def test_shares_add_up_and_so_do_their_conjugates(seed, error):
    pieces, owner, v = random_pieces(seed)
    f = Separable(sums.add(pieces, owner, SIZE))
    asked = f.prox_conjugate(v) + error * np.sin(7 * v)
    shares = sums.share(pieces, owner, f.table, f.prox(v), asked)
    slope, conjugate = f.evaluate_conjugate(asked)
    nearest, values = Separable(pieces).evaluate_conjugate(shares)
    assert_allclose(nearest, shares, atol=1e-12)
    assert_allclose(np.bincount(owner, shares, SIZE), slope, atol=1e-12)
    assert_allclose(np.bincount(owner, values, SIZE), conjugate, atol=1e-11)


def test_a_steep_kink_keeps_the_digits_of_a_small_share():
    pieces, owner = piecewise.table(left=-1e12, right=1e12), np.zeros(1, int)
    assert sums.share(pieces, owner, pieces, np.zeros(1), np.array([0.1])) == pytest.approx(0.1)


def test_clashing_bounds_show_in_the_sum():
    pieces = piecewise.table(lower=[2, -np.inf], upper=[np.inf, 1])
    (row,) = sums.add(pieces, np.zeros(2, int), 1)
    assert row[piecewise.LOWER] > row[piecewise.UPPER]
