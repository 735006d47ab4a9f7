"""Matrix functions at orders where they take PURE-CD, against answers known in closed form."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import entr, logsumexp

import purecd_atoms as atoms
import purecd_model
from purecd_model.engine.termination.residuals import Inclusion, sized_by_blocks

ORDER = 30
RANDOM = np.random.default_rng(0)
SQUARE = RANDOM.normal(size=(ORDER, ORDER))
SYMMETRIC = (SQUARE + SQUARE.T) / ORDER**0.5
DEFINITE = SQUARE @ SQUARE.T / ORDER + 0.5 * np.eye(ORDER)
TALL = RANDOM.normal(size=(ORDER, 16))
SINGULAR_VALUES = np.linalg.svd(TALL, compute_uv=False)


def solved(objective, *constraints, **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver="PURECD", max_epochs=3000, **options)
    assert problem.status == "optimal"
    return problem


def variable():
    return cp.Variable((ORDER, ORDER), symmetric=True)


@pytest.mark.parametrize("decades", [0, 4])
def test_log_det_finds_the_inverse_in_mixed_units(decades):
    units = np.geomspace(1, 10**decades, ORDER)
    covariance, X = DEFINITE * np.outer(units, units), variable()
    solved(cp.Maximize(cp.log_det(X) - cp.vdot(covariance, X)), polish=False, eps=1e-7)
    np.testing.assert_allclose(X.value * np.outer(units, units), np.linalg.inv(DEFINITE), atol=1e-3)


@pytest.mark.parametrize("decades", [0, 2])
def test_a_limit_on_log_det_has_its_price(decades):
    """At the optimum X is the multiplier times the inverse of the cost."""
    units = np.geomspace(1, 10**decades, ORDER)
    cost, X = DEFINITE * np.outer(units, units), variable()
    limit = cp.log_det(X) >= 60
    price = np.exp((60 + np.linalg.slogdet(cost)[1]) / ORDER)
    assert solved(cp.Minimize(cp.vdot(cost, X)), limit).value == pytest.approx(ORDER * price, 1e-5)
    assert limit.dual_value == pytest.approx(price, rel=1e-3)


def test_trace_inverse_as_a_term_and_as_a_limit():
    roots, X = np.sqrt(np.linalg.eigvalsh(DEFINITE)).sum(), variable()
    cost, limit = cp.vdot(DEFINITE, X), cp.tr_inv(X) <= 1e4
    assert solved(cp.Minimize(cost + cp.tr_inv(X))).value == pytest.approx(2 * roots, rel=1e-5)
    assert solved(cp.Minimize(cost), limit).value == pytest.approx(roots**2 / 1e4, rel=1e-5)
    assert limit.dual_value == pytest.approx(roots**2 / 1e8, rel=1e-3)


def design(order, unit):
    """Experiments along a rotation's axes, and shorter ones that are never worth making. With a
    total weight of 1, the best information matrix is the identity times unit / order."""
    random = np.random.default_rng(order)
    axes, others = np.linalg.qr(random.normal(size=(order, order)))[0], SQUARE[:order]
    points = np.hstack([axes, 0.7 * others / np.linalg.norm(others, axis=0)]) * unit**0.5
    weights = cp.Variable(points.shape[1], nonneg=True)
    return points @ cp.diag(weights) @ points.T, cp.sum(weights)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("order", [6, 25])
def test_a_design_meets_a_limit_on_its_determinant_in_any_unit(order, unit):
    information, total = design(order, unit)
    limit = cp.log_det(information) >= order * np.log(unit)
    assert solved(cp.Minimize(total), limit).value == pytest.approx(order, rel=1e-4)
    assert limit.dual_value == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize(("order", "unit"), [(6, 1e-6), (12, 1), (12, 1e6)])
def test_a_function_under_a_priced_bound_is_solved_as_a_term(order, unit, polish):
    (information, total), t = design(order, unit), cp.Variable()
    for function, best in (
        (cp.tr_inv(information), order**2 / unit),
        (-cp.log_det(information), order * np.log(order / unit)),
    ):
        limit = 2 * function <= t
        solved(cp.Minimize(3 * t), limit, total == 1, polish=polish)
        assert t.value == pytest.approx(2 * best, rel=1e-4)
        assert limit.dual_value == pytest.approx(3, rel=1e-4)


def test_the_check_does_not_excuse_a_tiny_matrix_by_its_large_bound():
    """At zero the matrix is only 1e-6 from one that meets the limit, beside a bound of 345."""
    limit = atoms.epigraph(atoms.negative_log_det(1, 25))
    at_zero = np.append(-25 * np.log(1e-6), np.zeros(limit.size - 1))
    sizes = np.abs(at_zero)
    nearest, _ = sized_by_blocks(Inclusion(limit.conjugate(), 0 * at_zero, at_zero, sizes))
    assert (np.abs(nearest - at_zero) / sizes).max() > 0.1


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_an_idle_limit_on_log_det_has_a_finite_dual(unit):
    X, target = cp.Variable((12, 12), symmetric=True), SYMMETRIC[:12, :12]
    distance = cp.sum(cp.abs(X - target))
    best = cp.Problem(cp.Minimize(distance), [X >> 0]).solve("CLARABEL")
    objective = cp.Minimize(cp.sum(cp.abs(X - unit * target)))
    limit = cp.log_det(X) >= 12 * np.log(unit) - 1200
    assert solved(objective, limit, polish=False).value == pytest.approx(unit * best, rel=1e-4)


@pytest.mark.parametrize("count", [3, 3.5, 7])
def test_more_eigenvalues_than_there_are_add_up_to_the_trace(count):
    X, t, target = cp.Variable((3, 3), symmetric=True), cp.Variable(), SYMMETRIC[:3, :3]
    solved(cp.Minimize(t), cp.lambda_sum_largest(X, count) <= t, target == X)
    assert t.value == pytest.approx(cp.lambda_sum_largest(target, count).value)


@pytest.mark.parametrize("limit", [lambda X: cp.tr_inv(X) <= 1e12, lambda X: cp.log_det(X) >= -1e6])
def test_a_loose_limit_still_keeps_its_matrix_semidefinite(limit):
    X, target = cp.Variable((5, 5), symmetric=True), SYMMETRIC[:5, :5]
    negative = np.minimum(np.linalg.eigvalsh(target), 0)
    problem = solved(cp.Minimize(cp.sum_squares(X - target)), limit(X))
    assert problem.value == pytest.approx(negative @ negative, rel=1e-5)


def test_entropy_gives_the_gibbs_state_as_a_term_and_as_a_limit():
    X, levels = variable(), np.linalg.eigvalsh(SYMMETRIC)
    energy, entropy, whole = cp.vdot(SYMMETRIC, X), cp.von_neumann_entr(X), cp.trace(X) == 1
    free_energy = solved(cp.Minimize(energy - entropy), whole).value
    assert free_energy == pytest.approx(-logsumexp(-levels), rel=1e-5)
    shares = np.exp(free_energy - levels)
    limit = entropy >= entr(shares).sum()
    assert solved(cp.Minimize(energy), whole, limit).value == pytest.approx(shares @ levels, 1e-4)
    assert limit.dual_value == pytest.approx(1, rel=1e-2)


def test_an_entropy_has_a_value_where_its_matrix_is_singular():
    root = RANDOM.normal(size=(6, 2))
    x, values = cp.Variable(), np.linalg.eigvalsh(root.T @ root)
    matrix = cp.atoms.affine.wraps.symmetric_wrap(x * (root @ root.T))
    problem = solved(cp.Maximize(cp.von_neumann_entr(matrix)), x == 1)
    assert problem.value == pytest.approx(entr(values).sum(), rel=1e-4)


@pytest.mark.parametrize("count", [1, 2.5])
def test_a_limit_on_the_largest_eigenvalues_projects_them(count):
    X, values, projected = variable(), np.linalg.eigvalsh(SYMMETRIC), cp.Variable(ORDER)
    vector = cp.Minimize(cp.sum_squares(projected - values))
    best = cp.Problem(vector, [cp.sum_largest(projected, count) <= 1]).solve("CLARABEL")
    limit = cp.lambda_sum_largest(X, count) <= 1
    assert solved(cp.Minimize(cp.sum_squares(X - SYMMETRIC)), limit).value == pytest.approx(
        best, 1e-5
    )


@pytest.mark.parametrize("atom", [cp.lambda_max, lambda X: cp.lambda_sum_largest(X, 2)])
def test_the_largest_eigenvalues_hold_their_argument_symmetric(atom):
    X = cp.Variable((4, 4))
    objective = cp.Minimize(atom(X) + cp.sum_squares(X - SQUARE[:4, :4]))
    best = cp.Problem(objective).solve("CLARABEL")
    assert solved(objective).value == pytest.approx(best, rel=1e-6)
    np.testing.assert_allclose(X.value, X.value.T, atol=1e-7)


def test_a_stack_of_matrices_keeps_its_order():
    X, weights = cp.Variable((2, 3, 2, 2)), np.arange(1.0, 7).reshape(2, 3)
    target = RANDOM.normal(size=X.shape)
    target += target.mT
    largest = np.linalg.eigvalsh(target)[..., -1]
    problem = solved(cp.Minimize(cp.vdot(weights, cp.lambda_max(X))), target == X)
    assert problem.solver_stats.extra_stats.dual_objective == pytest.approx(
        np.vdot(weights, largest)
    )
    t = cp.Variable(weights.shape)
    solved(cp.Minimize(cp.sum(t)), cp.lambda_max(X) <= t, target == X)
    np.testing.assert_allclose(t.value, largest, atol=1e-6)


@pytest.mark.parametrize("target", [TALL, TALL.T], ids=["tall", "wide"])
def test_the_nuclear_norm_shrinks_singular_values_as_a_term_or_a_limit(target):
    level = brentq(lambda t: np.maximum(SINGULAR_VALUES - t, 0).sum() - 10, 0, 100)
    left, values, right = np.linalg.svd(target, full_matrices=False)
    expected = left * np.maximum(values - level, 0) @ right
    X, t = cp.Variable(target.shape), cp.Variable()
    distance, ball = cp.sum_squares(X - target) / 2, cp.normNuc(X) <= 10
    for objective, *limits in (
        [distance + level * cp.normNuc(X)],
        [distance + level * t, cp.norm(X, "nuc") <= t],
        [distance, ball],
    ):
        solved(cp.Minimize(objective), *limits)
        np.testing.assert_allclose(X.value, expected, atol=1e-4)
    assert ball.dual_value == pytest.approx(level, rel=1e-4)


def test_the_spectral_norm_clips_singular_values_as_a_term_or_a_limit():
    price = np.maximum(SINGULAR_VALUES - 5, 0).sum()
    X, t = cp.Variable(TALL.shape), cp.Variable()
    distance, ball = cp.sum_squares(X - TALL) / 2, 2 * cp.sigma_max(X) <= 10
    for objective, *limits in (
        [distance + price * cp.sigma_max(X)],
        [distance + price * t, cp.norm(X, 2) <= t],
        [distance, ball],
    ):
        solved(cp.Minimize(objective), *limits)
        found = np.linalg.svd(X.value, compute_uv=False)
        np.testing.assert_allclose(found, np.minimum(SINGULAR_VALUES, 5), atol=1e-4)
    assert ball.dual_value == pytest.approx(price / 2, rel=1e-4)


@pytest.mark.parametrize("step", [1e-9, 1e-4, 0.1, 3])
@pytest.mark.parametrize("decay", [1, 12])
@pytest.mark.parametrize("shape", [(14, 20), (20, 14)])
def test_a_large_prox_keeps_its_digits_whatever_the_spectrum(shape, decay, step):
    left, _, right = np.linalg.svd(RANDOM.normal(size=shape), full_matrices=False)
    values = np.geomspace(10, 10.0 ** (1 - decay), 14)
    v, f = (left * values @ right).ravel(), atoms.nuclear_norm(1, *shape)
    shrunk = (left * np.maximum(values - step, 0) @ right).ravel()
    np.testing.assert_allclose(f.prox(v, step), shrunk, atol=1e-11, rtol=0)
    np.testing.assert_allclose(step * f.prox_conjugate(v / step), v - shrunk, atol=1e-11, rtol=0)


@pytest.mark.parametrize("f", [atoms.semidefinite_cone(1, 20), atoms.spectral_ball(1, 12, 20)])
def test_a_large_matrix_just_outside_its_set_is_projected(f):
    v = 10 * RANDOM.normal(size=f.size)
    inside = f.prox(v)
    np.testing.assert_allclose(f.nearest(inside), inside, rtol=0, atol=1e-13)
    outside = inside + 1e-11 * (v - inside)
    assert np.linalg.norm(f.nearest(outside) - inside) < 0.1 * np.linalg.norm(outside - inside)


def test_matrices_of_one_size_and_two_shapes_stay_apart():
    x = cp.Variable(12)
    norms = [cp.normNuc(cp.reshape(x, shape, order="F")) for shape in ((2, 6), (3, 4))]
    objective = cp.Minimize(sum(norms) + cp.sum_squares(x - SQUARE[0, :12]))
    best = cp.Problem(objective).solve("CLARABEL")
    assert solved(objective, polish=False).value == pytest.approx(best, rel=1e-4)


def test_the_printed_form_names_the_functions():
    X = cp.Variable((3, 3), symmetric=True, name="X")
    problem = cp.Problem(cp.Minimize(cp.normNuc(X) - cp.log_det(X)), [cp.tr_inv(X) <= 4])
    text = str(purecd_model.canonicalize(problem))
    assert all(
        name in text for name in ("nuclear norm", "negative log det", "epigraph of the trace")
    )
    assert repr(atoms.largest_eigenvalues(1, 3, 2)).startswith(
        "sum_(i <= k) lambda_i(mat(t)) with k = 2"
    )


@pytest.mark.parametrize("f", [atoms.l2_norm(1, 3), 2 * atoms.nuclear_norm(1, 2, 2)])
def test_an_epigraph_refuses_what_it_cannot_project_onto(f):
    with pytest.raises(ValueError, match="epigraph takes"):
        atoms.epigraph(f)
