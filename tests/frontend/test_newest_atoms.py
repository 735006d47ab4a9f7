"""The atoms, cones and axis arguments that CVXPY 1.10 added or changed, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import sympy
from cvxpy.transforms.partial_optimize import partial_optimize

import purecd_model

newest = pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="new in CVXPY 1.10")
RNG = np.random.default_rng(0)
A, B, CUBE = RNG.standard_normal((40, 7)), RNG.standard_normal(40), RNG.standard_normal((2, 3, 4))


def least(cost, constraints=(), **options):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    problem.solve(solver="PURECD", **options)
    return problem


def agrees(cost, constraints=(), **options):
    """The value, the variables and the duals are Clarabel's."""
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    duals = [dual for each in constraints for dual in each.dual_variables]
    problem.solve(solver="PURECD", eps=1e-8, **options)
    assert problem.status == "optimal"
    value, found = problem.value, [leaf.value for leaf in (*problem.variables(), *duals)]
    problem.solve(solver="CLARABEL", use_quad_obj=False)
    assert value == pytest.approx(problem.solution.opt_val, rel=1e-6)
    for own, leaf in zip(found, (*problem.variables(), *duals), strict=True):
        assert np.shape(own) == np.shape(leaf.value)
        np.testing.assert_allclose(own, leaf.value, atol=2e-3)


def test_huber_keeps_one_row_a_sample():
    loss = cp.sum(cp.huber(A @ cp.Variable(7) - B))
    form = purecd_model.canonicalize(cp.Problem(cp.Minimize(loss)))
    assert form.shape == A.shape and [p.what for p in form.placements] == ["huber"]


@newest
@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("scale", [0.3, 4.0])
def test_huber_with_a_constant_scale_keeps_its_prox(scale, polish):
    loss = np.arange(1, 41) @ cp.huber(A @ cp.Variable(7) - B, 1.35, scale)
    assert purecd_model.canonicalize(cp.Problem(cp.Minimize(loss))).shape == A.shape
    agrees(loss, polish=polish)


@newest
def test_huber_with_a_scale_to_estimate_or_inside_a_limit():
    x, scale = cp.Variable(7), cp.Variable()
    agrees(cp.sum(cp.huber(A @ x - B, 1.35, scale)) + 40 * scale)
    agrees(cp.sum_squares(x - 1), [cp.sum(cp.huber(A @ x - B, 1.0, 2.0)) <= 30])


@newest
def test_huber_with_a_parameter_for_its_scale_solves_again_and_has_derivatives():
    x, M, t = cp.Variable(), cp.Parameter(pos=True, value=1.0), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(cp.huber(x - 1, M, t) + cp.square(x)))
    for t.value, expected in ((2, 1 / 3), (3, 1 / 4), (4, 1 / 5)):  # x = 1 / (1 + t)
        problem.solve(solver="PURECD")
        assert x.value == pytest.approx(expected, rel=1e-4)
    problem.solve(solver="PURECD", requires_grad=True)
    problem.backward()
    assert (t.gradient, M.gradient) == pytest.approx((-1 / 25, 0), abs=1e-5)


@newest
@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize(
    ("count", "shape", "axis"),
    [((), (3,), 0), ((1,), (3, 1), 0), ((), (1, 3), 1), ((2,), (3, 2), 0), ((2,), (2, 3), 1)],
)
def test_rotated_cones(count, shape, axis, polish):
    t, u, X = cp.Variable(count), cp.Variable(count), cp.Variable(shape)
    target = CUBE.ravel()[: X.size].reshape(shape)
    cost = cp.sum(t) + cp.sum_squares(u + 1) + 3 * cp.sum_squares(X - target)
    agrees(cost, [cp.RSOC(t, u, X, axis)], polish=polish)


@newest
def test_a_rotated_cone_in_a_loop_a_table_and_a_conflict():
    t, u, x, length = cp.Variable(), cp.Variable(), cp.Variable(3), cp.Parameter()
    cone = cp.RSOC(t, u, x)
    problem = cp.Problem(cp.Minimize(t + 2 * u), [cone, x == length])
    for length.value in (1, 2, 3, 4):
        assert problem.solve(solver="PURECD") == pytest.approx(12**0.5 * length.value, rel=1e-5)
        assert cone.dual_value[:2] == pytest.approx([1, 2], rel=1e-3)
    assert purecd_model.kkt(problem)[cone].complementarity < 1e-3
    least(t + 2 * u, [cone, cone, x == 1])
    assert cone.dual_value[:2] == pytest.approx([1, 2], rel=1e-3)
    report = least(t, [cone, x == 1, t + u <= 1]).solver_stats.extra_stats
    assert report.status == "infeasible" and len(report.conflict) == 3


@newest
def test_a_rotated_cone_when_time_runs_out_while_reading():
    x = cp.Variable(20_000)
    cone = cp.RSOC(x[:2], x[2:4], cp.reshape(x[4:10], (3, 2), "F"))
    rows = [x[i] + x[i - 1] >= 1 for i in range(x.size)]
    with pytest.warns(UserWarning, match="while the model was being read"):
        least(cp.sum(cp.huber(x)), [cone, *rows], time_limit=0)
    assert [np.shape(part) for part in cone.dual_value] == [(2,), (2,), (3, 2)]


AXES = {
    "cvar": lambda X: cp.cvar(X, 0.6, axis=2),
    "cvar, two axes": lambda X: cp.cvar(X, 0.6, axis=(0, 2), keepdims=True),
    "sum_largest": lambda X: cp.sum_largest(X, 2, axis=-2),
    "std": lambda X: cp.std(X, axis=(0, 2)),
    "var": lambda X: cp.var(X, axis=(1, 2), keepdims=True),
    "norm1": lambda X: cp.norm1(X, axis=(1,), keepdims=True),
    "norm_inf": lambda X: cp.norm_inf(X, axis=(2,)),
    "pnorm": lambda X: cp.pnorm(X[0], 2, axis=(1,)),
    "fro": lambda X: cp.norm(X, "fro", axis=(0, 2)),
    "nuc": lambda X: cp.norm(X, "nuc", axis=(2, 1)),
    "matrix 1": lambda X: cp.norm(X, 1, axis=(0, 1), keepdims=True),
    "geo_mean": lambda X: -cp.geo_mean(X[0] + 3, [1, 0, 2], axis=0),
    "trace": lambda X: cp.square(cp.trace(X @ CUBE.mT)),
    "block": lambda X: cp.abs(cp.block([[X[0], X[1]], [np.ones((1, 8))]]) - 0.2),
}


@newest
@pytest.mark.filterwarnings("ignore:.*(backend|approximated)")
@pytest.mark.parametrize("name", AXES)
def test_axis_arguments(name):
    X = cp.Variable(CUBE.shape)
    atom, fit = AXES[name](X), cp.sum_squares(X - CUBE)
    weights = np.linspace(0.2, 1, atom.size).reshape(atom.shape)
    agrees(fit + cp.sum(cp.multiply(weights, atom)))
    level = cp.Variable(atom.shape)
    agrees(fit + cp.sum(cp.multiply(weights, level)), [atom <= level])


def test_a_repair_leaves_the_bounds_inside_a_perspective():
    x, s = cp.Variable(bounds=[2, 3]), cp.Variable(nonneg=True)
    problem = least(0, [cp.perspective(cp.square(x), s) <= 1, s <= 1])
    assert sum(amount for _, amount in problem.solver_stats.extra_stats.repair) == pytest.approx(3)


@newest
def test_a_copied_perspective_is_of_its_new_arguments():
    x, y, s = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
    moved = cp.perspective(cp.square(x - 1), s).tree_copy({id(x): y})
    assert least(moved + cp.square(y) + cp.square(x - 7), [s == 2]).value == pytest.approx(4 / 3)
    inner = cp.Problem(cp.Minimize(cp.perspective(cp.square(x) + 1, s)), [x >= 2])
    assert least(partial_optimize(inner, [x]), [s >= 0.5, s <= 1]).value == pytest.approx(5)


@newest
@pytest.mark.parametrize(("attribute", "lowest"), [({"nonneg": True}, 0), ({"bounds": [1, 4]}, 3)])
def test_a_copied_perspective_keeps_the_domain_of_its_function(attribute, lowest):
    x, y, s = cp.Variable(**attribute), cp.Variable(), cp.Variable(nonneg=True)
    least(cp.perspective(cp.square(x + 5), s).tree_copy({id(x): y - 1}), [s == 3])
    assert y.value - 1 == pytest.approx(lowest, abs=1e-4)


@pytest.mark.parametrize(
    "limits",
    [
        lambda z: [cp.norm(z - 0.2) <= 1, z[0] <= z[1]],
        lambda z: [cp.log_sum_exp(z) <= 2, z >= -1],
        lambda z: [cp.lambda_max(cp.bmat([[z[0], z[1]], [z[1], z[2]]])) <= 1, z >= -2],
    ],
)
def test_a_support_function_asks_no_other_solver(limits, monkeypatch):
    z, y, direction = cp.Variable(3), cp.Variable(3), np.array([3.0, -1.0, 2.0])
    support = cp.suppfunc(z, limits(z))
    right = cp.Problem(cp.Maximize(direction @ z), limits(z)).solve(solver="CLARABEL")
    monkeypatch.setattr(cp.Problem, "_solve", lambda *_, **__: pytest.fail("another solver ran"))
    assert least(support(y), [y == direction]).value == pytest.approx(right, rel=1e-4)
    # At a constant it is a number, and so may stand with either sign.
    assert least(cp.sum_squares(y) - support(direction)).value == pytest.approx(-right, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*(approximated|invalid value)")
@pytest.mark.parametrize("p", [4.0001, 2.0001])
def test_a_power_that_cvxpy_rounds_has_the_rounded_domain(p):
    x = cp.Variable(2)
    agrees(cp.sum(cp.power(x, p)) + cp.sum_squares(x - [-3, 4]))
    agrees(cp.sum_squares(x - [-3, 4]), [cp.power(x, p) <= 3])


def test_another_solver_says_that_our_atom_is_ours():
    t = sympy.Symbol("t")
    problem = cp.Problem(cp.Minimize(purecd_model.atom(sympy.cosh(t), t)(cp.Variable())))
    with pytest.raises(cp.SolverError, match="Only PURECD"):
        problem.solve(solver="CLARABEL")
