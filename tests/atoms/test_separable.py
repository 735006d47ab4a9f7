"""Each operation of Separable against its definition, on a mixture of rows, scalars and blocks."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import purecd_atoms as atoms
from purecd_atoms import Separable, piecewise

PARTS = [
    atoms.absolute(2, [1, 2], 0.5),
    atoms.logistic(2),
    atoms.l2_norm(2, 3),
    atoms.huber(2, [0.5, 2]),
    atoms.box(1, -1, 2),
    atoms.logistic(1),
    atoms.simplex(1, 2),
    atoms.square(1, 3, 1),
]
F = Separable.stack(PARTS)
WIDTHS = [1, 1, 1, 1, 3, 3, 1, 1, 1, 1, 2, 1]


@pytest.fixture(params=range(5))
def random(request):
    return np.random.default_rng(request.param)


def by_block(random, low, high):
    return np.repeat(random.uniform(low, high, len(WIDTHS)), WIDTHS)


def transformed(random):
    scale = by_block(random, 0.5, 2) * np.sign(by_block(random, -1, 1))
    weight, (shift, slope) = by_block(random, 0.5, 2), random.normal(size=(2, F.size))
    return F.compose(scale, shift).times(weight).tilt(slope), scale, shift, weight, slope


def test_stack_sets_parts_side_by_side(random):
    v = 3 * random.normal(size=F.size)
    pieces = np.split(v, np.cumsum([part.size for part in PARTS])[:-1])
    proxes = [part.prox(piece, 0.7) for part, piece in zip(PARTS, pieces, strict=True)]
    assert_allclose(F.prox(v, 0.7), np.concatenate(proxes))
    assert_allclose(F.value(F.prox(v, 0.7)), sum(map(Separable.value, PARTS, proxes)))
    assert len(F.groups) == 4  # the two logistic parts share one


def test_compose_times_and_tilt(random):
    g, scale, shift, weight, slope = transformed(random)
    v, step = 3 * random.normal(size=F.size), by_block(random, 0.1, 5)
    x = g.prox(v, step)
    inner = F.prox(scale * (v - step * slope) + shift, step * weight * scale**2)
    assert_allclose(scale * x + shift, inner, atol=1e-12)
    assert_allclose(g.value(x), weight @ F.evaluate(inner)[1] + slope @ x)
    assert_allclose(g.strong_convexity(), weight * scale**2 * F.strong_convexity())


def test_conjugate_of_a_transformed_function(random):
    g = transformed(random)[0]
    v = 3 * random.normal(size=F.size)
    x, y = g.prox(v), g.prox_conjugate(v)
    assert_allclose(x + y, v, atol=1e-12)
    assert_allclose(g.value(x) + g.conjugate().value(y), x @ y, atol=1e-11)
    twice = g.conjugate().conjugate()
    assert_allclose(twice.prox(v), x, atol=1e-12)
    assert_allclose(twice.value(x), g.value(x))


def test_support_of_a_transformed_function_is_attained_far_out(random):
    g = transformed(random)[0]
    direction, extent = g.support(random.normal(size=F.size))
    assert np.count_nonzero(direction) == 3  # the box and the simplex
    assert_allclose(extent.sum(), direction @ g.evaluate(1e4 * direction)[0], atol=1e-9)


def test_take_reorders_and_drops_whole_blocks(random):
    blocks = np.split(np.arange(F.size), np.cumsum(WIDTHS)[:-1])
    kept = np.concatenate([blocks[k] for k in random.permutation(len(blocks))[:8]])
    g, v = transformed(random)[0], random.normal(size=F.size)
    assert_allclose(g.take(kept).prox(v[kept]), g.prox(v)[kept])
    assert_allclose(g.take(kept).evaluate(v[kept])[1], g.evaluate(v)[1][kept])


def test_nearest_is_the_limit_of_the_prox_at_short_steps(random):
    t = 3 * random.standard_normal(F.size)
    for f in (F, F.conjugate()):
        assert_allclose(f.nearest(t), f.prox(t, 1e-10), atol=1e-7)


def test_value_is_infinite_beyond_rounding_of_the_domain():
    assert atoms.box(1, 0, 1).value([1 + 1e-15]) == 0
    assert atoms.box(1, 0, 1).value([1 + 1e-9]) == np.inf


def test_every_shape_of_row_has_the_conjugate_that_a_search_finds():
    ends = [(-np.inf, np.inf), (-1, np.inf), (1, np.inf), (-np.inf, 2), (-np.inf, 0), (-1, 2)]
    ends += [(1, 2), (0.5, 2), (1, 1)]
    shapes = itertools.product([0, 2], [(1, 1), (-1, 2)], ends)
    rows = np.array([(q, 0.5, *slopes, *box, 3) for q, slopes, box in shapes], dtype=float)
    f, t = Separable(rows), np.linspace(-8, 8, 65)[:, None]  # every maximizer is on this grid
    q, k, left, right, lower, upper, level = rows.T
    values = q / 2 * (t - k) ** 2 + np.maximum(left * (t - k), right * (t - k)) + level
    values = np.where((lower <= t) & (t <= upper), values, np.inf)
    for s in np.arange(-3.0, 4.0):
        for nearest, found in (f.conjugate().evaluate(s), f.evaluate_conjugate(s)):
            assert_allclose(nearest, np.clip(s, *piecewise.slopes(rows)))
            assert_allclose(found, (nearest * t - values).max(axis=0), atol=1e-12)
