"""One table of every family, and the properties that each row must have on both sides."""

import copy
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import sympy
from scipy import special

import purecd_atoms as atoms

N = 600  # blocks
RANDOM = np.random.default_rng(0)
A, C = RANDOM.uniform(0.2, 3, N), RANDOM.normal(size=N)  # parameters that differ by block
U = RANDOM.uniform(0.02, 0.98, N)
STEEP = RANDOM.choice([1.05, 1.5, 2, 3, 8], N)
EDGY = RANDOM.choice([1e-6, 0.01, 0.5, 0.99, 1 - 1e-6], N)
WEIGHTS = RANDOM.dirichlet(np.ones(4), N)
COUNTS = RANDOM.choice([0.3, 1, 2, 2.5, 4], N)
T = sympy.Symbol("t", real=True)
norm = np.linalg.norm


@dataclass
class Case:
    """`value` and `slope` are written out afresh. `outside` is positive off the domain."""

    build: Callable
    value: Callable = lambda t: np.zeros(N)
    outside: Callable = lambda t: np.zeros(N)
    slope: Callable | None = None
    moduli: tuple = (0, 0)


def matrices(t):
    rows, columns = np.triu_indices(4)
    full = np.zeros((len(t), 4, 4))
    full[:, rows, columns] = full[:, columns, rows] = t / np.where(rows == columns, 1, 2**0.5)
    return full


def eigenvalues(t):
    return np.linalg.eigvalsh(matrices(t))


def singular_values(t, rows):
    return np.linalg.svd(t.reshape(len(t), rows, -1), compute_uv=False)


def indefinite(t):
    return -eigenvalues(t)[:, 0]


def negative_log_det(t):
    return -np.linalg.slogdet(matrices(t))[1]


def trace_inverse(t):
    return np.trace(np.linalg.inv(matrices(t)), axis1=1, axis2=2)


def matrix_entropy(t):
    return -special.entr(np.maximum(eigenvalues(t), 0)).sum(axis=1)


def largest_eigenvalues(t):
    falling = np.c_[np.zeros(N), eigenvalues(t)[:, ::-1]].cumsum(axis=1)
    return np.array([np.interp(k, range(5), sums) for k, sums in zip(COUNTS, falling, strict=True)])


def above(f, off_domain=lambda t: np.full(N, -np.inf)):
    """How far a block (t, X) is from f(X) <= t. A steep f has only its relative digits."""

    def outside(t):
        excess = (f(t[:, 1:]) - t[:, 0]) / (1 + abs(t[:, 0])) / 100
        return np.fmax(excess, off_domain(t[:, 1:]))

    return outside


def off_power_cone(t, alpha):
    w = np.maximum(t[:, :-1], 0) + 1e-14  # a root is too steep at zero to be tested exactly
    return np.maximum(-t[:, :-1].min(axis=1), abs(t[:, -1]) - np.prod(w**alpha, axis=1))


def off_exponential_cone(t):
    x, y, z = t.T
    return np.max([-y, -z, x + special.rel_entr(abs(y), abs(z) + 1e-14)], axis=0)


def off_simplex(t):
    return np.maximum(-t.min(axis=1), abs(t.sum(axis=1) - 1))


def lp_norms(t):
    return np.array([norm(block, p) for block, p in zip(t, STEEP, strict=True)])


def symbolic(expression, domain=None):
    return lambda: atoms.from_sympy(N, expression, T, domain)


CASES = {
    "linear": Case(lambda: atoms.linear(N, C), lambda t: C * t, slope=lambda t: C),
    "range": Case(lambda: atoms.box(N, C, C + A), outside=lambda t: np.maximum(C - t, t - C - A)),
    "bound": Case(lambda: atoms.box(N, upper=C), outside=lambda t: t - C),
    "equal": Case(lambda: atoms.equal(N, C), outside=lambda t: abs(t - C)),
    "square": Case(
        lambda: atoms.square(N, A, C),
        lambda t: A * (t - C) ** 2,
        slope=lambda t: 2 * A * (t - C),
        moduli=(2 * A, 0.5 / A),
    ),
    "absolute": Case(lambda: atoms.absolute(N, A, C), lambda t: A * abs(t - C)),
    "hinge": Case(lambda: atoms.hinge(N, A, C), lambda t: A * np.maximum(t - C, 0)),
    "quantile": Case(lambda: atoms.quantile(N, U), lambda t: np.maximum(U * t, (U - 1) * t)),
    "squared hinge": Case(
        lambda: atoms.squared_hinge(N),
        lambda t: np.maximum(t, 0) ** 2,
        slope=lambda t: 2 * np.maximum(t, 0),
        moduli=(0, 0.5),
    ),
    "huber": Case(
        lambda: atoms.huber(N, A),
        lambda t: 2 * special.huber(A, t),
        slope=lambda t: 2 * np.clip(t, -A, A),
        moduli=(0, 0.5),
    ),
    "logistic": Case(
        lambda: atoms.logistic(N), lambda t: np.logaddexp(0, t), slope=special.expit, moduli=(0, 4)
    ),
    "exp": Case(lambda: atoms.exp(N), np.exp, slope=np.exp),
    "entropy": Case(
        lambda: atoms.entropy(N), lambda t: -special.entr(t), np.negative, lambda t: np.log(t) + 1
    ),
    "negative log": Case(
        lambda: atoms.negative_log(N), lambda t: -np.log(t), np.negative, lambda t: -1 / t
    ),
    "even power": Case(
        lambda: atoms.power(N, STEEP),
        lambda t: abs(t) ** STEEP,
        slope=lambda t: STEEP * abs(t) ** STEEP / t,
        moduli=(2 * (STEEP == 2), 0.5 * (STEEP == 2)),
    ),
    "one-sided power": Case(
        lambda: atoms.power(N, STEEP, True),
        lambda t: t**STEEP,
        np.negative,
        lambda t: STEEP * t ** (STEEP - 1),
        (2 * (STEEP == 2), 0),
    ),
    "root": Case(
        lambda: atoms.power(N, U), lambda t: -(t**U), np.negative, lambda t: -U * t ** (U - 1)
    ),
    "inverse power": Case(
        lambda: atoms.power(N, -A), lambda t: t**-A, np.negative, lambda t: -A * t ** (-A - 1)
    ),
    "l2 norm": Case(lambda: atoms.l2_norm(N, 4), lambda t: norm(t, axis=1)),
    "l2 ball": Case(lambda: atoms.l2_ball(N, 3, A), outside=lambda t: norm(t, axis=1) - A),
    "linf norm": Case(lambda: atoms.linf_norm(N, 5), lambda t: abs(t).max(axis=1)),
    "l1 ball": Case(lambda: atoms.l1_ball(N, 4, A), outside=lambda t: abs(t).sum(axis=1) - A),
    "lp norm": Case(lambda: atoms.lp_norm(N, 4, STEEP), lp_norms),
    "lp ball": Case(lambda: atoms.lp_ball(N, 5, STEEP, A), outside=lambda t: lp_norms(t) - A),
    "maximum": Case(lambda: atoms.maximum(N, 6), lambda t: t.max(axis=1)),
    "simplex": Case(lambda: atoms.simplex(N, 3), outside=off_simplex),
    "log-sum-exp": Case(
        lambda: atoms.log_sum_exp(N, 10), lambda t: special.logsumexp(t, axis=1), moduli=(0, 2)
    ),
    "simplex entropy": Case(
        lambda: atoms.simplex_entropy(N, 2),
        lambda t: -special.entr(t).sum(axis=1),
        off_simplex,
        moduli=(2, 0),
    ),
    "second-order cone": Case(
        lambda: atoms.second_order_cone(N, 4), outside=lambda t: norm(t[:, 1:], axis=1) - t[:, 0]
    ),
    "exponential cone": Case(lambda: atoms.exponential_cone(N), outside=off_exponential_cone),
    "power cone": Case(
        lambda: atoms.power_cone(N, U), outside=lambda t: off_power_cone(t, np.c_[U, 1 - U])
    ),
    "lopsided power cone": Case(
        lambda: atoms.power_cone(N, EDGY),
        outside=lambda t: off_power_cone(t, np.c_[EDGY, 1 - EDGY]),
    ),
    "generalized power cone": Case(
        lambda: atoms.generalized_power_cone(WEIGHTS), outside=lambda t: off_power_cone(t, WEIGHTS)
    ),
    "semidefinite cone": Case(lambda: atoms.semidefinite_cone(N, 4), outside=indefinite),
    "log det": Case(lambda: atoms.negative_log_det(N, 4), negative_log_det, indefinite),
    "trace inverse": Case(lambda: atoms.trace_inverse(N, 4), trace_inverse, indefinite),
    "matrix entropy": Case(lambda: atoms.matrix_entropy(N, 4), matrix_entropy, indefinite),
    "largest eigenvalue": Case(
        lambda: atoms.largest_eigenvalue(N, 4), lambda t: eigenvalues(t)[:, -1]
    ),
    "largest eigenvalues": Case(
        lambda: atoms.largest_eigenvalues(N, 4, COUNTS), largest_eigenvalues
    ),
    "nuclear norm": Case(
        lambda: atoms.nuclear_norm(N, 2, 3), lambda t: singular_values(t, 2).sum(axis=1)
    ),
    "spectral norm": Case(
        lambda: atoms.spectral_norm(N, 3, 3), lambda t: singular_values(t, 3)[:, 0]
    ),
    "nuclear ball": Case(
        lambda: atoms.nuclear_ball(N, 4, 2, A),
        outside=lambda t: singular_values(t, 4).sum(axis=1) - A,
    ),
    "spectral ball": Case(
        lambda: atoms.spectral_ball(N, 3, 2, A), outside=lambda t: singular_values(t, 3)[:, 0] - A
    ),
    "limit on log det": Case(
        lambda: atoms.epigraph(atoms.negative_log_det(N, 4)),
        outside=above(negative_log_det, indefinite),
    ),
    "limit on trace inverse": Case(
        lambda: atoms.epigraph(atoms.trace_inverse(N, 4)), outside=above(trace_inverse, indefinite)
    ),
    "limit on matrix entropy": Case(
        lambda: atoms.epigraph(atoms.matrix_entropy(N, 4)),
        outside=above(matrix_entropy, indefinite),
    ),
    "limit on largest eigenvalues": Case(
        lambda: atoms.epigraph(atoms.largest_eigenvalues(N, 4, COUNTS)),
        outside=above(largest_eigenvalues),
    ),
    "limit on nuclear norm": Case(
        lambda: atoms.epigraph(atoms.nuclear_norm(N, 3, 2)),
        outside=above(lambda t: singular_values(t, 3).sum(axis=1)),
    ),
    "limit on spectral norm": Case(
        lambda: atoms.epigraph(atoms.spectral_norm(N, 2, 3)),
        outside=above(lambda t: singular_values(t, 2)[:, 0]),
    ),
    "sympy log-cosh": Case(
        symbolic(sympy.log(sympy.cosh(T))),
        lambda t: np.logaddexp(t, -t) - np.log(2),
        slope=np.tanh,
        moduli=(0, 0.99),
    ),
    "sympy kinks": Case(
        symbolic(sympy.Max(0, abs(T) - 1) + sympy.Max(T, 0) ** 4, (None, 3)),
        lambda t: np.maximum(0, abs(t) - 1) + np.maximum(t, 0) ** 4,
        lambda t: t - 3,
    ),
    "sympy barrier": Case(
        symbolic(T - sympy.log(T)), lambda t: t - np.log(t), np.negative, lambda t: 1 - 1 / t
    ),
}

every_case = pytest.mark.parametrize("name", CASES)
both_sides = pytest.mark.parametrize("side", [0, 1], ids=["primal", "conjugate"])


@cache
def function(name, side=0):
    return function(name).conjugate() if side else CASES[name].build()


def blocks(t):
    return t.reshape(N, -1)


def dot(a, b):
    return blocks(a * b).sum(axis=1)


def size(*vectors):
    return sum(abs(blocks(t)).max(axis=1) for t in vectors)


def values(f, t):
    return blocks(f.evaluate(t)[1]).sum(axis=1)


def draw(f, decades, seed):
    """Arguments and steps over 10^+-decades. Some entries are zero, and some are tied."""
    random = np.random.default_rng(seed)
    v = random.normal(size=f.size) * 10 ** random.uniform(-decades, decades, f.size)
    v = np.select([random.random(f.size) < 0.05 for _ in range(2)], [0, np.roll(v, 1)], v)
    return v, np.repeat(10 ** random.uniform(-decades, decades, N), f.size // N)


def formula(of, t):
    with np.errstate(all="ignore"):
        return of(t if len(t) == N else blocks(t))


def test_the_table_has_every_constructor():
    used = {name for case in CASES.values() for name in case.build.__code__.co_names}
    assert set(atoms.__all__) - used == {"Separable"}


@every_case
def test_value_and_domain_match_the_formula(name):
    f, case = function(name), CASES[name]
    t = draw(f, 0.5, 1)[0]
    nearest = f.evaluate(t)[0]
    inside, margin = size(nearest - t) < 1e-13, formula(case.outside, t)
    assert not (inside & (margin > 1e-12)).any()
    assert inside[margin < -1e-12].all()
    assert formula(case.outside, nearest).max() < 1e-12
    t = f.prox(t)
    np.testing.assert_allclose(values(f, t), formula(case.value, t), rtol=1e-12, atol=1e-13)


@every_case
@both_sides
def test_prox_meets_its_optimality_condition(name, side):
    """(v - x) / step is a subgradient at x: its plane lies below f, near x and far from it."""
    f = function(name, side)
    v, step = draw(f, 0.5, 2)
    x = f.prox(v, step)
    assert size(f.evaluate(x)[0] - x).max() < 1e-13
    for seed, distance in enumerate([1e-5, 1e-3, 0.1, 3]):
        z = f.evaluate(x + distance * draw(f, 0, seed)[0])[0]
        plane = values(f, x) + dot((v - x) / step, z - x)
        assert (values(f, z) >= plane - 1e-11 * (1 + abs(plane))).all()


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.slope])
def test_proxes_recover_a_point_and_its_slope_at_any_scale(name):
    f, case = function(name), CASES[name]
    t, step = draw(f, 12, 3)
    t = np.where(t == 0, 1.0, t)
    t = np.where(formula(case.outside, t) > 0, -t, np.minimum(t, 200) if name == "exp" else t)
    slope, guess = formula(case.slope, t), draw(f, 12, 4)[0]
    for g, v, answer in [(f, t + step * slope, t), (f.conjugate(), slope + step * t, slope)]:
        # Accurate relative to the answer, but for what rounding the argument can move it by.
        slack = 1e-13 * (abs(v) + np.minimum(step, 1) + (name == "square"))
        rounding = 1e-13 * (abs(answer) + (g is f) * (name in ("logistic", "exp", "square")))
        least, found, most = (g.prox(v + k * slack, step, guess) for k in (-1, 0, 1))
        assert (abs(found - answer) <= np.minimum(most - least, slack) + rounding).all()


@every_case
@pytest.mark.parametrize("decades", [1, 4, 12])
def test_moreau_identity_from_any_guess(name, decades):
    f = function(name)
    v, step = draw(f, decades, 5)
    x = f.prox(v, step, draw(f, decades, 6)[0])
    y = f.conjugate().prox(v / step, 1 / step, draw(f, decades, 7)[0])
    shifted = step * (name in ("entropy", "matrix entropy"))  # their slopes have a 1 that rounds
    assert (size(x + step * y - v) <= 1e-13 * (1 + size(v, x, shifted))).all()


@every_case
@pytest.mark.parametrize("decades", [1, 6])
def test_fenchel_young_equality(name, decades):
    f = function(name)
    v, step = draw(f, decades, 8)
    x, y = f.prox(v, step), f.prox_conjugate(v / step, 1 / step)
    primal, dual = values(f, x), values(f.conjugate(), y)
    scale = 1 + abs(primal) + abs(dual) + size(v, x) * size(v / step, y)
    assert (abs(primal + dual - dot(x, y)) <= 1e-12 * scale).all()
    np.testing.assert_allclose(blocks(f.evaluate_conjugate(y)[1]).sum(axis=1), dual, atol=1e-9)


@every_case
@both_sides
def test_modulus(name, side):
    f = function(name, side)
    modulus = blocks(f.strong_convexity())[:, 0]
    np.testing.assert_allclose(modulus, CASES[name].moduli[side] * np.ones(N))
    (u, step), v = draw(f, 0.3, 9), draw(f, 0.3, 10)[0]
    moved = norm(blocks(f.prox(u, step) - f.prox(v, step)), axis=1)
    assert (moved * (1 + blocks(step)[:, 0] * modulus) <= norm(blocks(u - v), axis=1) + 1e-12).all()


@every_case
@both_sides
def test_projection_and_support_describe_one_domain(name, side):
    f = function(name, side)
    t, other = draw(f, 1, 11)[0], f.evaluate(draw(f, 1, 12)[0])[0]
    nearest = f.evaluate(t)[0]
    assert dot(t - nearest, other - nearest).max() < 1e-11

    direction, extent = f.support(t)
    extent = blocks(extent).sum(axis=1)
    assert (dot(direction, other) <= extent + 1e-11).all()
    normal, reach = f.support(t - nearest)  # along a normal, the extent is attained
    np.testing.assert_allclose(normal, t - nearest, atol=1e-12)
    np.testing.assert_allclose(blocks(reach).sum(axis=1), dot(normal, nearest), atol=1e-11)
    # What was cut from the direction is orthogonal to the rest, and the domain runs on along it.
    assert abs(dot(t - direction, direction)).max() < 1e-11
    far = other + 1e3 * (t - direction)
    assert size(f.evaluate(far)[0] - far).max() < 1e-9


@every_case
@both_sides
def test_nan_and_infinity_neither_raise_nor_spread(name, side, capfd):
    f = function(name, side)
    v, step = draw(f, 1, 13)
    spoiled, half = v.copy(), f.size // 2
    spoiled[:half] = np.random.default_rng(0).choice([np.nan, np.inf, -np.inf, 1e308, 0, 1], half)
    np.testing.assert_array_equal(f.prox(spoiled, step, v)[half:], f.prox(v, step)[half:])
    assert capfd.readouterr().err == ""  # an exception inside a prox is printed, not raised


@every_case
@both_sides
def test_copies_keep_their_family(name, side):
    f = function(name, side)
    v = draw(f, 1, 14)[0]
    for twin in (pickle.loads(pickle.dumps(f)), copy.deepcopy(f)):
        np.testing.assert_array_equal(twin.prox(v), f.prox(v))
        assert all(a.family is b.family for a, b in zip(twin.groups, f.groups, strict=True))
    assert all(g.family.primal.latex and g.family.primal.prox_latex for g in f.groups)


@pytest.mark.parametrize("name", [name for name in CASES if "cone" in name])
@pytest.mark.parametrize("decades", [3, 12, 40])
def test_cones_split_extreme_points_into_orthogonal_members(name, decades):
    f = function(name)
    v = draw(f, decades, 15)[0]
    unit = np.repeat(size(v) + 1e-300, f.size // N)
    x, y = f.prox(v) / unit, f.prox_conjugate(v) / unit
    assert size(x + y - v / unit).max() < 2e-14
    assert abs(dot(x, y)).max() < 2e-14
    assert formula(CASES[name].outside, x).max() < 1e-12
    assert size(f.prox(y)).max() < 2e-14


@pytest.mark.parametrize("name", ["logistic", "exp"])
def test_newton_does_not_cycle_at_absurd_steps(name):
    f = function(name)
    v, step = np.linspace(1, 500, N), np.geomspace(1e15, 1e30, N)
    x = f.prox(v, step, np.zeros(N))
    np.testing.assert_allclose(x + step * CASES[name].slope(x), v, rtol=1e-11)


def moved(f, seed):
    """The function with a weight, a scale, a shift and a slope."""
    random = np.random.default_rng(seed)
    scale, weight = np.repeat(random.uniform(0.5, 2, (2, N)), f.size // N, axis=1)
    shift, slope = random.normal(size=(2, f.size))
    return f.compose(-scale, shift).times(weight).tilt(slope)


def differences(f, v, step, w):
    """Central differences of the prox along w, and the blocks in which they cross no corner."""
    h = 1e-6
    below, middle, above = (f.prox(v + k * h * w, step) for k in (-1, 0, 1))
    smooth = size(above + below - 2 * middle) < 1e-4 * h
    assert smooth.mean() > 0.9
    return blocks(above - below) / (2 * h), smooth


@every_case
@both_sides
def test_jacobian_matches_differences_of_the_prox(name, side):
    f = moved(function(name, side), 16)
    v, w = np.random.default_rng(17).normal(size=(2, f.size))
    step = draw(f, 1, 18)[1]
    expected, smooth = differences(f, 2 * v, step, w)
    for group, jacobian in zip(f.groups, f.prox_jacobians(2 * v, step), strict=True):
        sides = group.family.primal, group.family.dual
        assert any(each.curvature or each.jacobian for each in sides)
        found = jacobian.times(w[group.index])
        np.testing.assert_allclose(found[smooth], expected[smooth], atol=2e-7)
    if f.widest == 1:
        for g in (f, function(name, side)):
            expected, smooth = differences(g, 2 * v, step, w)
            image, derivative = g.prox_and_derivative(2 * v, step)
            np.testing.assert_array_equal(image, g.prox(2 * v, step))
            np.testing.assert_allclose((derivative * w)[smooth], expected[smooth, 0], atol=2e-7)


@every_case
@both_sides
@pytest.mark.parametrize("decades", [0.5, 8])
def test_spectrum_is_that_of_the_jacobian_even_at_corners(name, side, decades):
    f = function(name, side)
    (v, step), w = draw(f, decades, 19), blocks(draw(f, 0, 20)[0])
    v[: f.size // N] = 0.0
    for jacobian in f.prox_jacobians(v, step):
        values, complements, axes = jacobian.spectrum()
        assert values.min() >= 0 and complements.min() >= 0
        np.testing.assert_allclose(values + complements, 1, rtol=1e-14)
        np.testing.assert_allclose(axes.mT @ axes - np.eye(w.shape[1]), 0, atol=1e-13)
        product = np.einsum("bij,bj,bkj,bk->bi", axes, values, axes, w)
        np.testing.assert_allclose(product, jacobian.times(w), atol=1e-10)


@pytest.mark.parametrize("name", [name for name in CASES if "cone" in name])
def test_a_cones_jacobian_takes_a_point_to_its_projection(name):
    """Euler's identity, which holds at corners too, and at scales that differences cannot reach."""
    f = function(name)
    v, step = draw(f, 6, 21)
    product = f.prox_jacobians(v, step)[0].times(blocks(v))
    assert (size(product - blocks(f.prox(v))) <= 1e-9 * size(v)).all()


def test_a_derivative_keeps_its_digits_beside_a_pole():
    v = -np.geomspace(1, 1e12, 13)
    t, derivative = atoms.negative_log(13).prox_and_derivative(v, np.ones(13))
    np.testing.assert_allclose(derivative, t / np.sqrt(v * v + 4), rtol=1e-13)


@every_case
@both_sides
def test_traits_are_true(name, side):
    f = function(name, side)
    for group in f.groups:
        own = group.family.primal
        t = blocks(draw(f, 0.5, 22)[0])
        if own.norm is not None:
            exponents, radii = own.norm.exponents(group.params), own.norm.radii(group.params)
            lengths = np.array([norm(block, p) for block, p in zip(t, exponents, strict=True)])
            if own.norm.is_ball:
                inside = size(own.project(t, group.params) - t) == 0
                np.testing.assert_array_equal(inside, lengths <= radii)
            else:
                np.testing.assert_allclose(own.value(t, group.params), radii * lengths)
        assert (own.cone is not None) == ("cone" in name and not side)
        assert own.is_maximum == ((name, side) in (("maximum", 0), ("simplex", 1)))
