"""Models spelled with cones or a homogenizing total presolve to the plain spelling's form."""

import cvxpy as cp
import numpy as np
import pytest

from purecd_model.form.presolve import presolve
from purecd_model.form.saddle import form_of

N, D = 40, 6
rng = np.random.default_rng(0)
X, Y = rng.standard_normal((N, D)), rng.standard_normal(N)
MEAN = rng.uniform(0.5, 2, D)


def outline(problem):
    with np.errstate(all="ignore"):
        form = presolve(form_of(problem)).form
    return form.shape, [(g.family.primal.name, g.index.shape) for g in form.h.groups]


def flat(value):
    return np.concatenate([np.ravel(v) for v in (value if isinstance(value, list) else [value])])


def agrees(problem, **options):
    """With Clarabel, in every variable and dual."""

    def answer():
        duals = [flat(c.dual_value) for c in problem.constraints]
        return np.concatenate([*(flat(v.value) for v in problem.variables()), *duals])

    value = problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    expected = answer()
    assert problem.solve(solver="PURECD", eps=1e-8, **options) == pytest.approx(value, rel=1e-6)
    assert problem.status == "optimal"
    assert answer() == pytest.approx(expected, rel=2e-3, abs=2e-3)


HEADS = {  # the cost of t, the cone's first member, and the same objective with no t
    "square": (cp.square, lambda t: t, cp.sum_squares),
    "scaled": (lambda t: 3 * cp.square(t), lambda t: -2 * t, lambda r: 0.75 * cp.sum_squares(r)),
    "shifted": (lambda t: cp.square(t + 1) + 2, lambda t: t + 1, lambda r: cp.sum_squares(r) + 2),
    "line": (lambda t: 3 * t, lambda t: 2 * t - 1, lambda r: 1.5 * cp.norm2(r) + 1.5),
}


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("name", HEADS)
def test_a_cone_under_a_square_or_a_line_is_folded(name, polish):
    cost, head, plain = HEADS[name]
    w, t = cp.Variable(D), cp.Variable()
    rows = [cp.sum(w) == 1, w >= 0]
    coned = cp.Problem(cp.Minimize(cost(t)), [cp.SOC(head(t), X @ w - Y), *rows])
    direct = cp.Problem(cp.Minimize(plain(X @ w - Y)), rows)
    assert outline(coned) == outline(direct)
    agrees(coned, polish=polish)
    assert coned.value == pytest.approx(direct.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("why", ["floor", "ceiling", "square and line", "used twice", "kink"])
def test_a_cone_whose_head_matters_otherwise_stays(why):
    w, t = cp.Variable(D), cp.Variable()
    rows = {"floor": [t >= 9], "ceiling": [t <= 9], "used twice": [t + w[0] >= 9]}.get(why, [])
    cost = {"square and line": cp.square(t) + t, "kink": cp.pos(t - 3) + t}.get(why, cp.square(t))
    problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(w)), [cp.SOC(t, X @ w - Y), *rows])
    assert outline(problem)[1] == [("second-order cone", (1, N + 1))]
    agrees(problem)


def test_each_of_several_cones_is_folded_on_its_own():
    w, t = cp.Variable(D), cp.Variable(4)
    cones = cp.SOC(t, cp.reshape(X @ w - Y, (10, 4), order="F"))
    problem = cp.Problem(cp.Minimize(cp.square(t[0]) + cp.sum(t[1:])), [cones, t[3] >= 5])
    assert outline(problem)[1] == [("second-order cone", (1, 11)), ("l2 norm", (2, 10))]
    agrees(problem)


def test_a_folded_model_keeps_its_proofs_and_its_warm_start():
    w, t, cap = cp.Variable(D), cp.Variable(), cp.Parameter(value=0.1)
    rows = [cp.SOC(t, X @ w - Y), cp.sum(w) == 1, w <= cap]
    problem = cp.Problem(cp.Minimize(cp.square(t)), rows)
    problem.solve(solver="PURECD")
    assert problem.status == "infeasible"
    cap.value = 0.3
    problem.solve(solver="PURECD", polish=False)
    cold = problem.solver_stats.num_iters
    problem.solve(solver="PURECD", polish=False)
    assert problem.status == "optimal" and problem.solver_stats.num_iters < cold
    falling = cp.Problem(cp.Minimize(t - 100 * w[0]), rows[:1])
    falling.solve(solver="PURECD")
    assert falling.status == "unbounded"


def sharpe(least, most, samples=N):
    w, total, t = cp.Variable(D), cp.Variable(), cp.Variable(nonneg=True)
    bounds = [w >= least * total if least else w >= 0, w <= most * total]
    rows = [MEAN @ w == 1, cp.sum(w) == total, cp.SOC(t, X[:samples] @ w), *bounds]
    return cp.Problem(cp.Minimize(cp.square(t)), rows)


@pytest.mark.parametrize("samples", [N, D])
def test_bounds_that_a_total_implies_are_dropped(samples):
    w = cp.Variable(D, nonneg=True)
    plain = cp.Problem(cp.Minimize(cp.sum_squares(X[:samples] @ w)), [MEAN @ w == 1])
    assert outline(sharpe(0, 1, samples)) == outline(sharpe(0, 1.5, samples)) == outline(plain)
    agrees(sharpe(0, 1, samples))


@pytest.mark.parametrize(("least", "most"), [(0, 0.2), (0, 0.99), (-0.1, 1), (0.15, 1)])
def test_bounds_that_may_bind_stay(least, most):
    assert outline(sharpe(least, most))[0][0] >= N + D
    agrees(sharpe(least, most))


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("spelling", ["signed", "free", "below", "two slacks"])
def test_squared_slacks_are_squared_hinges(spelling, polish):
    w, v, spare = cp.Variable(D), cp.Variable(N), cp.Variable(N)
    cost, rows = cp.sum_squares(v), [X @ w - Y >= -v, v >= 0]
    if spelling == "below":
        cost, rows = 4 * cp.sum_squares(v - 1), [2 * v <= X @ w - Y + 2, v <= 1]
    if spelling == "two slacks":
        rows = [X @ w - Y == spare - v, v >= 0, spare >= 0]
    problem = cp.Problem(cp.Minimize(cost), rows[:1] if spelling == "free" else rows)
    plain = cp.Problem(cp.Minimize(cp.sum(cp.square(cp.neg(X @ w - Y)))))
    assert outline(problem) == outline(plain)
    agrees(problem, polish=polish)
    assert problem.value == pytest.approx(plain.solve(solver="CLARABEL"), rel=1e-6)


def test_a_squared_slack_whose_bound_may_bind_stays():
    w, v = cp.Variable(D), cp.Variable(N)
    for bound in (v >= 0.1, v <= 5):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(v)), [X @ w - Y >= -v, bound])
        assert outline(problem)[0] == (N, N + D)
        agrees(problem)
