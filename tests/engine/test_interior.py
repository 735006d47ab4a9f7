"""The interior point on every family, and when it takes over from PURE-CD."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import purecd_model
from engine.planted_forms import FAMILIES, SYMBOLIC, planted
from purecd_model.engine.interior import path, steps
from purecd_model.engine.interior.method import InteriorPoint, Memory
from purecd_model.engine.method import Checked
from purecd_model.engine.progress import Progress
from purecd_model.engine.task import Task
from purecd_model.engine.termination.optimality import Optimality
from purecd_model.linalg.kkt.sparse import SparseOrdering


def assert_solved(form, value, most_steps):
    """By that method alone, judged by the planted value and by the ordinary check."""
    optimality, progress = Optimality(form, Task()), Progress(Task())
    iterates = InteriorPoint(steps.plan(form, np.inf, np.inf), optimality, progress).advance()
    for iterate in islice(iterates, most_steps):
        with np.errstate(all="ignore"):
            if iterate.conclusive:
                iterate.checked = Checked(*optimality.check(iterate.point()), "polish")
        found = iterate.checked and iterate.checked.residuals
        if found and found.worst <= 1e-5:
            assert found.objective == pytest.approx(value, rel=1e-4)
            return
    pytest.fail(f"no optimum in {most_steps} steps")


@pytest.mark.parametrize("conjugated", [False, True])
@pytest.mark.parametrize("in_g", [False, True])
@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_in_any_units(name, in_g, conjugated):
    assert_solved(*planted(FAMILIES[name], 0, in_g, conjugated), 60)
    assert_solved(*planted(FAMILIES[name], 5, in_g, conjugated, 2, dense=True, others=150), 60)
    assert_solved(*planted(FAMILIES[name], 1, in_g, conjugated, 3), 60)


@pytest.mark.parametrize("in_g", [False, True])
@pytest.mark.parametrize("name", SYMBOLIC)
def test_a_users_own_function(name, in_g):
    assert_solved(*planted(SYMBOLIC[name], 0, in_g, False), 60)


def report_of(problem, **options):
    problem.solve(solver="PURECD", **options)
    assert problem.status == "optimal"
    return problem.solver_stats.extra_stats


def chain(length, weight=50.0):
    y, x = np.cumsum(np.random.default_rng(0).standard_normal(length)), cp.Variable(length)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y) + weight * cp.norm1(cp.diff(x, 2))))


@pytest.mark.parametrize("length", [300, 10_000])
def test_a_chain_goes_to_the_newton_stage_at_once_and_takes_few_steps(length):
    report = report_of(problem := chain(length))
    assert {check.event for check in report.history} == {"polish"} and report.epochs < 30
    assert report.objective == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_data_heavy_fit_is_not_even_ordered(sparse, monkeypatch):
    monkeypatch.setattr(steps, "plan", lambda *_: pytest.fail("the matrix was ordered"))
    rng = np.random.default_rng(0)
    X = (
        sp.random_array((8000, 800), density=0.02, rng=rng)
        if sparse
        else rng.normal(size=(4000, 200))
    )
    w = cp.Variable(X.shape[1])
    objective = cp.sum_squares(X @ w - rng.standard_normal(X.shape[0])) + 10 * cp.norm1(w)
    assert report_of(cp.Problem(cp.Minimize(objective))).finished_by == "purecd"


def test_a_slow_solve_is_handed_over():
    rng = np.random.default_rng(0)
    A, x = rng.uniform(size=(150, 200)), cp.Variable(200, nonneg=True)
    report = report_of(cp.Problem(cp.Maximize(cp.sum(x)), [A @ x <= 1]), eps=1e-9)
    assert report.history[0].event != "polish" and report.finished_by == "polish"


def test_without_polish_there_is_no_newton_step():
    report = report_of(chain(50, 1.0), polish=False)
    assert report.finished_by == "purecd" and report.timings["polish"] == 0


def test_the_answer_rests_exactly_on_its_kinks_and_bounds():
    rng = np.random.default_rng(0)
    X, w = rng.standard_normal((30, 12)), cp.Variable(12, name="w")
    cost = cp.sum_squares(X @ w - X[:, :3] @ [3.0, -2, 0.5]) + 10 * cp.norm1(w)
    problem = cp.Problem(cp.Minimize(cost), [w <= 1])
    problem.solve(solver="CLARABEL")
    zero, full = np.abs(w.value) < 1e-6, w.value > 1 - 1e-6
    assert (
        report_of(problem, warm_start=False).finished_by == "polish" and zero.any() and full.any()
    )
    assert (w.value[zero] == 0).all() and (w.value[full] == 1).all()


def test_the_ordering_is_kept_while_the_pattern_is():
    memory, forms = Memory(), [chain(100), chain(100, 2.0), chain(101)]
    plans = [memory.plan(purecd_model.canonicalize(f), np.inf, np.inf, bool) for f in forms]
    assert plans[0]._ordering is plans[1]._ordering is not plans[2]._ordering


@pytest.mark.parametrize("seed", range(4))
def test_an_optimum_at_which_every_term_vanishes(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(4, nonneg=True)
    best = rng.dirichlet(np.ones(4))
    R = rng.standard_normal((4, 4)) @ (np.eye(4) - np.outer(best, best) / (best @ best))
    report = report_of(cp.Problem(cp.Minimize(cp.sum_squares(R @ x)), [cp.sum(x) == 1]))
    assert report.epochs < 30 and x.value == pytest.approx(best, abs=1e-5)


def test_a_matrix_inequality_of_modest_order_goes_to_the_newton_stage_at_once():
    B, d = np.random.default_rng(0).standard_normal((20, 20)), cp.Variable(20)
    report = report_of(problem := cp.Problem(cp.Minimize(cp.sum(d)), [cp.diag(d) >> B + B.T]))
    assert report.history[0].event == "polish"
    assert report.objective == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


def test_an_infeasible_matrix_inequality_whose_proof_has_rank_one():
    """Its middle entry would have to be 0.2 - 0.8, and the free entries must cancel exactly."""
    A, B = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), PSD=True)
    known = [0, 0, 1], [0, 2, 1]
    rules = [A[known] == [1.0, 1.9, 0.8], B[known] == [3.0, 1.4, 0.2], B - A >> 0]
    problem = cp.Problem(cp.Minimize(0), rules)
    problem.solve(solver="PURECD", max_epochs=60)
    assert problem.status == "infeasible"


def figures_of_steps(form, most):
    """For each call, the figures of its steps. Then the best step's iterate."""
    walk, calls = steps.Walk(steps.plan(form, np.inf, np.inf), lambda: False, 1e-9, 1e-5), []
    while taken := walk.take(most):
        earlier, last = taken
        calls.append([*earlier, list(last[: path.FIGURES])])
    return calls, walk.best.row.tobytes()


@pytest.mark.parametrize("name", list(FAMILIES)[:4])
def test_the_steps_are_the_same_at_any_pace(name):
    form, _ = planted(FAMILIES[name], 0, False, False)
    (single, best), (many, same) = (figures_of_steps(form, most) for most in (1, 24))
    assert np.array_equal(np.concatenate(single), np.concatenate(many)) and best == same
    assert len(many[0]) > 3


def test_watching_a_small_solve_changes_no_bit_of_it():
    found = []
    for options in ({}, {"callback": lambda _: None}):
        problem = chain(40)
        history = report_of(problem, **options).history
        found.append((problem.variables()[0].value.tobytes(), [check[2:] for check in history]))
    assert found[0] == found[1]


def test_max_epochs_ends_a_compiled_call_of_many_steps():
    problem = chain(40)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="PURECD", max_epochs=4)
    assert problem.status == "user_limit" and problem.solver_stats.num_iters == 4


@pytest.mark.parametrize("seed", range(16, 40))
def test_a_small_value_beside_large_ones_is_not_taken_for_zero(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(20, nonneg=True)
    A = rng.standard_normal((8, 20))
    best = np.concatenate([1e3 * rng.random(5), 1e-5 * rng.random(3), np.zeros(12)])
    A[0, :5] = 0
    cost, b = A.T @ rng.standard_normal(8) + (best == 0), A @ best
    report_of(cp.Problem(cp.Minimize(cost @ x), [A @ x == b]))
    assert (np.abs(A @ x.value - b) <= 2e-7 * (1 + np.abs(b))).all()


@pytest.mark.parametrize("margin", [1e-1, 1e-2, 1e-3])
@pytest.mark.parametrize("seed", range(4))
def test_tau_moves_again_where_a_model_proves_barely_infeasible(seed, margin):
    """The first steps are those toward an optimum, and may hold tau."""
    rng, x = np.random.default_rng(seed), cp.Variable(30, nonneg=True)
    A, best = rng.standard_normal((20, 30)), rng.random(30) * (np.arange(30) < 20)
    cost = A.T @ rng.standard_normal(20) + (best == 0)
    rules = [A @ x == A @ best, cost @ x <= cost @ best - margin * (1 + abs(cost @ best))]
    problem = cp.Problem(cp.Minimize(cp.sum(x)), rules)
    problem.solve(solver="PURECD", max_epochs=40)
    assert problem.status == "infeasible"


def test_a_capacity_that_thousands_of_hours_share_takes_few_steps():
    rng, hours = np.random.default_rng(1), np.arange(4800)
    demand = 900 + 250 * np.sin(hours * np.pi / 12) + 60 * rng.standard_normal(len(hours))
    wind = np.convolve(rng.normal(0.35, 1, len(hours)), np.ones(24) / 24, "same").clip(0, 1)
    built, gas = cp.Variable(2, nonneg=True), cp.Variable(len(hours), nonneg=True)
    cost = np.array([1.1e5, 7e4]) @ built + 160 * cp.sum(gas)
    rules = [wind * built[0] + gas >= demand, gas <= built[1]]
    report = report_of(problem := cp.Problem(cp.Minimize(cost), rules))
    assert report.method == "interior_point" and report.epochs <= 25
    assert report.objective == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-7)


def test_many_cones_on_a_few_columns_get_a_sparse_factor():
    rng, x = np.random.default_rng(0), cp.Variable(12)
    rules = [cp.norm(rng.standard_normal((12, 12)) @ x) <= 1 + x[k % 12] for k in range(18)]
    problem = cp.Problem(cp.Minimize(rng.standard_normal(12) @ x), rules)
    form = purecd_model.canonicalize(problem)
    assert form.matrix.is_full
    assert isinstance(steps.plan(form, np.inf, np.inf)._ordering, SparseOrdering)
    assert report_of(problem).objective == pytest.approx(problem.solve(solver="CLARABEL"), 1e-6)
