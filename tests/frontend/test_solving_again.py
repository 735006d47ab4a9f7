import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import purecd_model

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((80, 30)), RNG.standard_normal(80)


def lasso(weight=3.0):
    w, b = cp.Variable(30, name="w"), cp.Variable(name="b")
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w + b - Y) + weight * cp.norm1(w))), w


def epochs(problem, **options):
    problem.solve(solver="PURECD", polish=False, **options)
    return problem.solver_stats.num_iters


def assert_right(problem):
    """Against Clarabel on a copy, which leaves the problem's values alone."""
    reference = pickle.loads(pickle.dumps(problem))
    expected = reference.solve(solver="CLARABEL", ignore_dpp=True)
    assert problem.solve(solver="PURECD") == pytest.approx(expected, rel=1e-4)


def test_an_unchanged_problem_keeps_its_answer():
    problem, w = lasso()
    cold, first = epochs(problem), w.value
    assert epochs(problem) == 0 < cold
    assert w.value.tobytes() == first.tobytes()
    assert epochs(problem, warm_start=False) == cold
    assert w.value.tobytes() == first.tobytes()


def test_a_stopped_solve_goes_on_from_its_point():
    problem, _ = lasso()
    for _ in range(30):
        epochs(problem, max_epochs=5)
    assert problem.status == "optimal"
    epochs(problem, max_epochs=5, warm_start=False)
    assert problem.status == "user_limit"


def test_assigned_values_are_the_start():
    problem, w = lasso()
    for _ in range(2):  # before any solve, and after one
        w.value = start = RNG.standard_normal(30)
        epochs(problem, max_epochs=0)
        np.testing.assert_allclose(w.value, start, atol=0.1)  # a check takes one short step
    epochs(problem, max_epochs=0, warm_start=False)
    assert not w.value.any()


def test_the_matrix_is_kept_while_only_weights_and_targets_change():
    weight, target = cp.Parameter(nonneg=True), cp.Parameter(80, value=Y)
    w, b = cp.Variable(30), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ w + b - target) + weight * cp.norm1(w)))
    matrices = []
    for weight.value, target.value in ((5.0, Y), (0.0, Y), (2.0, -Y)):
        assert_right(problem)
        matrices.append(problem.get_problem_data("PURECD")[0]["form"].A)
    assert matrices[0] is matrices[1] is matrices[2]


def test_a_parameter_that_scales_or_drops_rows_changes_the_matrix():
    x, gain = cp.Variable(30), cp.Parameter(80, value=np.ones(80))
    mix, cap = cp.Parameter(value=1.0), cp.Parameter(5, value=np.ones(5))
    cost = cp.sum_squares(cp.multiply(gain, X @ x) + mix * x[0] - Y)
    problem = cp.Problem(cp.Minimize(cost), [X[:5] @ x <= cap])
    assert_right(problem)
    for parameter, value in ((gain, Y), (mix, -4.0), (cap, [np.inf, -1, 0, 1, 2]), (cap, -Y[:5])):
        parameter.value = value
        assert_right(problem)


def test_changes_of_pattern_weight_and_bounds():
    x, weight = (
        cp.Variable(3, bounds=[None, cap := cp.Parameter(value=9.0)]),
        cp.Parameter(2, nonneg=True),
    )
    M, Q = cp.Parameter((3, 3), value=np.eye(3)), cp.Parameter((3, 3), PSD=True, value=np.eye(3))
    knee = cp.Parameter(nonneg=True, value=1.0)
    cost = cp.quad_form(x - 2, Q) + weight @ cp.abs(X[:2, :3] @ x) + cp.huber(x[0] + 5, knee)
    problem, weight.value = cp.Problem(cp.Minimize(cost), [M @ x <= 1]), np.ones(2)
    assert_right(problem)
    for parameter, value in (
        (M, np.ones((3, 3))),
        (weight, np.array([0.0, 2])),
        (Q, np.eye(3) + 1),
        (knee, 3.0),
        (cap, 0.1),
        (M, np.zeros((3, 3))),
    ):
        before, parameter.value = problem.value, value
        assert_right(problem)
        assert parameter is M or problem.value != pytest.approx(before)


def test_a_parameter_edited_in_place():
    x, M = cp.Variable(30), cp.Parameter((80, 30), value=X.copy())
    problem = cp.Problem(cp.Minimize(cp.sum_squares(M @ x - Y) + cp.norm1(x)))
    assert_right(problem)
    M.value[:40] *= -3
    assert_right(problem)


@pytest.mark.filterwarnings("error")  # CVXPY warns when a sparse `.value` is read
def test_a_sparse_parameter():
    x, M = cp.Variable(2), cp.Parameter((2, 2), sparsity=([0, 1, 1], [0, 0, 1]))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [M @ x == 1])
    for entries, expected in (([1.0, 2, 1], 2), ([0.5, 0, 1], 5)):
        M.value_sparse = sp.coo_array((entries, M.sparse_idx))
        assert problem.solve(solver="PURECD") == pytest.approx(expected, rel=1e-4)


def test_feasible_again_after_infeasible_or_bad_data():
    x, cap = cp.Variable(2, nonneg=True), cp.Parameter(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [X[:2, :2] ** 2 @ x <= cap])
    cap.value = -np.ones(2)
    assert problem.solve(solver="PURECD") == -np.inf
    cap.value[:] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        problem.solve(solver="PURECD")
    cap.value[:] = 1
    assert_right(problem)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_solved_problem_can_be_copied(clone):
    weight = cp.Parameter(nonneg=True, value=3.0, name="weight")
    problem, w = lasso(weight)
    value, point = problem.solve(solver="PURECD", callback=lambda report: False), w.value
    twin = clone(problem)
    assert twin.solver_stats.extra_stats.objective == problem.solver_stats.extra_stats.objective
    twin.parameters()[0].value = 9.0
    assert twin.solve(solver="PURECD") == pytest.approx(lasso(9)[0].solve(solver="CLARABEL"), 1e-4)
    assert (problem.value, weight.value) == (value, 3)
    assert w.value is point


def test_a_variable_that_was_pickled_twice_is_one_variable():
    x = cp.Variable(2)
    parts = cp.Minimize(cp.sum_squares(x - [3, 0])), [x >= 1]
    problem = cp.Problem(*(pickle.loads(pickle.dumps(part)) for part in parts))
    assert problem.solve(solver="PURECD") == pytest.approx(1)


def test_ids_from_another_process_do_not_collide_with_new_ones(tmp_path):
    """Both processes count from 1. The stored ids are those that the second would hand out next."""
    start = "import pickle, sys, cvxpy as cp, purecd_model\n"
    store = """
z, r = cp.Variable(complex=True), [cp.Variable() for _ in range(40)]
first = cp.Problem(cp.Minimize(cp.abs(z - 2j) + cp.sum_squares(cp.hstack(r) - 1)), [cp.abs(z) <= 1])
xs = [cp.Variable(nonneg=True) for _ in range(3000)]
second = cp.Problem(cp.Minimize(cp.sum(cp.hstack(xs))))
second.solve(solver="PURECD")
pickle.dump([pickle.dumps(first), pickle.dumps(second)], open(sys.argv[1], "wb"))
"""
    load = """
first, second = pickle.load(open(sys.argv[1], "rb"))
print(round(pickle.loads(first).solve(solver="PURECD"), 3))
second, t = pickle.loads(second), cp.Variable(2, name="t")
print(round(cp.Problem(second.objective + cp.Minimize(cp.sum(t)), [t >= 1]).solve(solver="PURECD")))
"""
    for script in (store, load):
        command = [sys.executable, "-c", start + script, tmp_path / "problems"]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
    assert result.stdout.split() == ["1.0", "2"]


def test_a_new_solver_object_finds_the_cache():
    problem, _ = lasso()
    problem.solve(solver=purecd_model.PURECD())
    problem.solve(solver=purecd_model.PURECD())
    assert problem.solver_stats.num_iters == 0


def test_threads_give_the_bits_of_solving_in_turn():
    def answer(weight):
        problem, w = lasso(weight)
        problem.solve(solver="PURECD")
        return w.value.tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, range(1, 9))) == list(map(answer, range(1, 9)))


def test_ctrl_c_keeps_the_best_point_and_stops_the_program():
    def interrupt(report):
        raise KeyboardInterrupt

    problem, w = lasso()
    with pytest.raises(KeyboardInterrupt):
        problem.solve(solver="PURECD", callback=interrupt)
    assert (problem.status, problem.solver_stats.extra_stats.limit) == ("user_limit", "interrupt")
    assert np.isfinite(w.value).all()
    assert_right(problem)
