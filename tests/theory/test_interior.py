"""The central path and its two methods, against formulas and Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from purecd_model.theory import barrier_method, central_path, primal_dual_method

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
KINDS = ["lp", "qp", "qcqp", "entropy", "geometric", "logistic", "huber"]


def model(kind, seed=0):
    rng, x = np.random.default_rng(seed), cp.Variable(5)
    A, F, E = rng.standard_normal((8, 5)), rng.standard_normal((7, 5)), rng.standard_normal((1, 5))
    inside, c = rng.uniform(0.5, 1, 5), rng.standard_normal(5)
    rows = [A @ x <= A @ inside + 1, x >= 0, cp.sum(x) <= 9, E @ x == E @ inside]
    rows += {
        "qcqp": [cp.sum_squares(F @ (x - inside)) <= 2, cp.square(x[:2]) <= x[2:4] + 1],
        "geometric": [cp.log_sum_exp(F @ (x - inside)) <= 2.5],
    }.get(kind, [])
    cost = {
        "qp": cp.quad_form(x, F[:3].T @ F[:3]) + c @ x,
        "entropy": c @ x - cp.sum(cp.entr(x)),
        "logistic": cp.sum(cp.logistic(3 * F @ x)),
        "huber": cp.sum(cp.huber(F @ x - 3)),
    }.get(kind, c @ x)
    return x, cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), rows)


def test_the_path_on_an_interval_in_any_order_and_any_units():
    for unit in (1e-4, 1, 1e6):
        x, weights = cp.Variable(bounds=[0, unit]), np.array([1e-6, 1e3, 1, 0.1])
        points = central_path(cp.Problem(cp.Maximize(x / unit)), weights)
        exact = (1 - 2 * weights + np.sqrt(1 + 4 * weights**2)) / 2
        assert [point[x] / unit for point in points] == pytest.approx(exact, rel=1e-9)
        assert [point.gap for point in points] == pytest.approx(2 * weights)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # Clarabel's, beyond 1e-8
@pytest.mark.parametrize("kind", KINDS)
def test_a_central_point_minimizes_the_barrier_function(kind):
    x, problem = model(kind)
    (point,) = central_path(problem, [0.3])
    equalities, inequalities = problem.constraints[3:4], problem.constraints[:3]
    inequalities += problem.constraints[4:]
    logs = sum(cp.sum(cp.log(-cp.vec(row.expr, "C"))) for row in inequalities)
    cp.Problem(cp.Minimize(problem.objective.expr - 0.3 * logs), equalities).solve(**TIGHT)
    assert point[x] == pytest.approx(x.value, abs=1e-4)
    assert point[equalities[0]] == pytest.approx(equalities[0].dual_value, abs=1e-3)
    x.value = point[x]
    for row in inequalities:
        assert -point[row] * row.expr.value == pytest.approx(0.3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_both_methods_reach_the_optimum_and_the_primal_dual_one_sooner(kind, seed):
    _, problem = model(kind, seed)
    best = problem.solve(**TIGHT)
    centres, iterates = barrier_method(problem), primal_dual_method(problem)
    for path in (centres, iterates):
        assert path[-1].objective == pytest.approx(best, rel=1e-7, abs=1e-7)
        for row in problem.constraints:
            assert path[-1][row] == pytest.approx(row.dual_value, abs=1e-3)
    assert iterates[-1].newton_steps < centres[-1].newton_steps
    certified = [*centres, *iterates] if kind in ("lp", "qp") else centres
    assert all(abs(point.objective - best) <= point.gap + 1e-9 for point in certified)


def test_a_transport_in_raw_units_with_a_dependent_row_and_a_tie():
    ship = cp.Variable((2, 3), nonneg=True)
    rows = [cp.sum(ship, axis=1) == [3e6, 5e6], cp.sum(ship, axis=0) == [1e6, 3e6, 4e6]]
    cost = cp.vdot(np.array([[1, 1, 9], [2, 2, 3]]) * 1e-2, ship)
    problem = cp.Problem(cp.Minimize(cost), rows)
    for method in (barrier_method, primal_dual_method):
        path = method(problem, shrink=50)
        assert path[-1].objective == pytest.approx(problem.solve(solver="HIGHS"), rel=1e-8)
        assert str(path).count("\n") == len(path) == path._repr_html_().count("<tr>") - 1


def test_without_inequalities_it_is_newtons_method():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x)) - [2, 3] @ x))
    for method in (barrier_method, primal_dual_method):
        (point,) = method(problem)
        assert point[x] == pytest.approx(np.log([2, 3])) and point.gap == 0


z = cp.Variable(2, name="z", nonneg=True)


@pytest.mark.parametrize(
    ("goal", "rows", "words"),
    [
        (z[0], [cp.sum(z) <= -1], "infeasible"),
        (-z[0], [], "unbounded"),
        (z[0], [cp.sum(z) <= 1, cp.sum(z) >= 1], "strictly"),
        (z[0], [cp.sum(z) == 0], "strictly"),
        (z[0], [], r"z\[1\] keeps moving"),
        (cp.norm1(z - 1), [], "the objective has a corner"),
        (z[0], [(cp.norm(z) <= 1).set_label("disc")], "disc has a corner"),
        (z[0], [cp.SOC(z[0], z)], "is a cone"),
        (cp.exp(cp.sum_squares(z)), [], "nests"),
    ],
)
def test_a_model_without_a_path_says_why(goal, rows, words):
    with pytest.raises(ValueError, match=words):
        central_path(cp.Problem(cp.Minimize(goal), rows), [1])


def test_bad_settings_are_named():
    problem = cp.Problem(cp.Minimize(cp.sum(z)))
    with pytest.raises(ValueError, match="positive"):
        central_path(problem, [1, 0])
    with pytest.raises(ValueError, match="shrink"):
        barrier_method(problem, shrink=1)
    with pytest.raises(KeyError, match="made with"):
        central_path(problem, 1)[0][z[0]]
