"""The schedules through `problem.solve`, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from purecd_model import canonicalize, theory
from purecd_model.theory import SCHEDULES
from purecd_model.theory.paper import coordinate

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((20, 6)) / 2, RNG.standard_normal(20)


def ridge(A=A):
    w = cp.Variable(A.shape[1], name="w")
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ w - B) + cp.sum_squares(w - 1)))


def solve(problem, schedule, **options):
    problem.solve(solver="PURECD", schedule=schedule, **options)
    return problem.solver_stats.extra_stats


def agrees(problem, schedule, eps=1e-5):
    assert solve(problem, schedule, eps=eps).status == "optimal"
    value, duals = problem.value, [c.dual_value for c in problem.constraints]
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=3 * eps)
    for ours, constraint in zip(duals, problem.constraints, strict=True):
        assert ours == pytest.approx(constraint.dual_value, abs=300 * eps)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_each_schedule_solves_ridge_with_an_empty_row_and_column(schedule):
    holed = A * (np.arange(20) != 3)[:, None] * (np.arange(6) != 2)
    agrees(ridge(sp.csr_array(holed)), schedule)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_limit_returns_the_theorems_output(schedule):
    problem = ridge()
    solve(problem, "adaptive")  # and another method's answer is no start
    report = solve(problem, schedule, max_epochs=7, seed=4, eps=1e-12)
    assert (report.status, report.limit, report.epochs) == ("user_limit", "max_epochs", 7)
    expected = theory.Run(problem, schedule, seed=4).step(7 * 20).output().x
    assert np.array_equal(problem.variables()[0].value, expected)


@pytest.mark.parametrize("schedule", ["dense", "dense_gap"])
def test_a_matrix_game_has_its_simplex_in_g(schedule):
    x = cp.Variable(6)
    game = cp.Problem(cp.Minimize(cp.max(A @ x) + B[:6] @ x / 9 + 1), [x >= 0, 2 * cp.sum(x) == 3])
    assert [g.family.primal.name for g in theory.blocks_to_g(game).g.groups] == ["simplex"]
    agrees(game, schedule, eps=1e-4)


def test_algorithm_1_takes_blocks_on_either_side():
    x = cp.Variable(6)
    agrees(cp.Problem(cp.Minimize(cp.norm(A @ x - B) + 0.1 * cp.norm(x))), "dense", eps=1e-4)


def test_a_model_without_rows_is_solved_at_the_start():
    x = cp.Variable(3)
    agrees(cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -2, 3])), [x >= 0]), "sparse")


W, BIAS = cp.Variable(6, name="weights"), cp.Variable(name="bias")
FIT, SMALL = cp.sum_squares(A @ W - B), cp.sum_squares(W)


@pytest.mark.parametrize(
    ("schedule", "objective", "constraints", "words"),
    [
        ("strongly_convex", FIT + cp.norm1(W), [], "strongly convex.*variable weights.*norm1"),
        ("strongly_convex", cp.sum_squares(A @ W + BIAS) + SMALL, [], "variable bias"),
        ("strongly_concave", FIT + cp.norm1(A @ W), [], r"h\* to be strongly.*norm1"),
        ("strongly_convex_concave", FIT + SMALL, [W >= 0, cp.sum(W) == 1], "constraint 1"),
        ("sparse", cp.norm(A @ W - B), [], "h to be separable.*norm.*in the objective"),
        ("sparse", FIT + cp.norm(W), [], "g to be separable.*variable weights"),
        ("dense_gap", SMALL, [cp.sum(W) == 1], "two rows"),
        ("dense", FIT, [W >= 1, W <= 0], "saddle point.*variable weights"),
    ],
)
def test_a_failed_assumption_is_named_with_its_term(schedule, objective, constraints, words):
    with pytest.raises(cp.SolverError, match=words):
        solve(cp.Problem(cp.Minimize(objective), constraints), schedule)


def test_time_limit_and_callback_stop_a_solve():
    assert solve(ridge(), "dense", time_limit=0.02, eps=1e-14).limit == "time_limit"
    assert solve(ridge(), "dense", max_epochs=0).epochs == 0
    report = solve(ridge(), "dense", callback=lambda report: report.epochs >= 3)
    assert (report.limit, report.epochs) == ("callback", 3)


def test_ctrl_c_keeps_the_last_checked_point(monkeypatch):
    advance = coordinate.Coordinate.advance

    def interrupted(self, count):
        if self.k >= 100:
            raise KeyboardInterrupt
        advance(self, count)

    problem = ridge()
    expected = theory.Run(problem, "dense").step(100).output().x
    monkeypatch.setattr(coordinate.Coordinate, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(problem, "dense")
    assert np.array_equal(problem.variables()[0].value, expected)


@pytest.mark.parametrize("schedule", ["dense", "sparse"])
def test_without_a_saddle_point_a_solve_stalls(schedule):
    x = cp.Variable(2)
    infeasible = cp.Problem(cp.Minimize(cp.sum(x)), [x >= 0, x[0] + 2 * x[1] <= -1])
    unbounded = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] + 2 * x[1] <= 1])
    for problem in (infeasible, unbounded):
        assert solve(problem, schedule, on_limit="return").limit == "stall"
        with pytest.raises(theory.AssumptionError, match="saddle point"):
            theory.saddle_point(canonicalize(problem))
