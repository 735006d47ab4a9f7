"""Sweeps in this process and on threads."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

from purecd_model import sweep
from sweep_models import shrinkage, shrunk


@pytest.fixture(params=["here", "threads"])
def executor(request):
    with ThreadPoolExecutor(2) as threads:
        yield threads if request.param == "threads" else None


def test_points_come_in_order_and_the_model_is_left_alone(executor):
    problem, x, weight = shrinkage()
    weight.value = 0.5
    value = problem.solve(solver="PURECD")
    held, dual = x.value.copy(), problem.constraints[0].dual_value
    weights = [2.0, 0.1, 0.7, 0.0, 1.3, 5.0, 0.2]
    points = sweep(problem, {weight: iter(weights)}, executor, eps=1e-8)
    assert [point[weight] for point in points] == weights
    for point in pickle.loads(pickle.dumps(points)):
        assert point.status == point.report.status == "optimal"
        assert point.value == pytest.approx(point.report.objective, abs=1e-8)
        np.testing.assert_allclose(point[x], shrunk(point[weight]), atol=1e-6)
    assert (weight.value, problem.value, problem.constraints[0].dual_value) == (0.5, value, dual)
    np.testing.assert_array_equal(x.value, held)


def test_scenarios_move_together_and_each_has_its_own_verdict(executor):
    x, price, demand = cp.Variable(2, nonneg=True), cp.Parameter(2), cp.Parameter()
    served, capacity = cp.sum(x) >= demand, x <= 5
    problem = cp.Problem(cp.Minimize(price @ x), [served, capacity])
    values = {price: np.array([[1, 2], [1, 2], [np.nan, 1], [3, 1]]), demand: [7, 11, 1, 4]}
    with pytest.warns(RuntimeWarning, match="1 of the sweep's 4 points failed. Point 2"):
        points = sweep(problem, values, executor, eps=1e-8)
    assert [point.status for point in points] == ["optimal", "infeasible", "error", "optimal"]
    assert (points[0].value, points[0][served], points[3].value) == pytest.approx((9, 2, 4))
    assert list(map(id, points[1].report.conflict)) == [id(served), id(capacity)]
    assert points[1][x] is points[2][x] is points[2].report is None
    assert price.name() in points[2].error and np.isnan(points[2].value)
    with pytest.raises(KeyError, match="variable, a constraint"):
        points[0][x <= 6]


def test_a_run_is_warm_started_and_does_not_depend_on_where_it_is_solved():
    rng = np.random.default_rng(0)
    X, w, weight = rng.normal(size=(30, 80)), cp.Variable(80), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - X[:, 0] - 1) + weight * cp.norm1(w)))
    values, options = {weight: np.geomspace(0.1, 0.0999, 8)}, {"polish": False, "threads": 1}
    warm, cold = (sweep(problem, values, run_length=n, **options) for n in (4, 1))
    assert sum(p.report.epochs for p in warm) < 0.8 * sum(p.report.epochs for p in cold)
    with ThreadPoolExecutor(2) as threads:
        elsewhere = sweep(problem, values, threads, run_length=4, **options)
    np.testing.assert_array_equal([p[w] for p in warm], [p[w] for p in elsewhere])


def test_ctrl_c_keeps_the_points_so_far():
    def interrupt(_):
        if weight.value == 1.5:
            raise KeyboardInterrupt

    problem, x, weight = shrinkage()
    with pytest.raises(KeyboardInterrupt) as caught:
        sweep(problem, {weight: [1.0, 1.5, 2.0]}, callback=interrupt)
    assert [point.status for point in caught.value.points] == ["optimal", "error", "error"]
    assert weight.value is x.value is None


def test_the_bar_shows_when_asked_and_not_in_a_pipe(capsys):
    problem, _, weight = shrinkage()
    sweep(problem, {weight: [1, 2]})
    assert capsys.readouterr().err == ""
    sweep(problem, {weight: [1, 2]}, progress=True)
    assert "2/2" in capsys.readouterr().err


def test_bad_arguments_are_refused_before_any_solve():
    problem, x, weight = shrinkage()
    other = cp.Parameter(name="other")
    both = cp.Problem(problem.objective, [x >= other])
    assert sweep(problem, {weight: []}) == []
    for error, message, arguments, options in [
        (TypeError, "as a dict", (problem, [1, 2]), {}),
        (TypeError, "a key is 'weight'", (problem, {"weight": [1]}), {}),
        (TypeError, "must be a sequence", (problem, {weight: 1.0}), {}),
        (ValueError, "other is not in the problem", (problem, {other: [1]}), {}),
        (ValueError, "weight has 1, other has 2", (both, {weight: [1], other: [1, 2]}), {}),
        (cp.error.ParameterError, "other has no value", (both, {weight: [1]}), {}),
        (cp.DCPError, "DCP", (cp.Problem(cp.Minimize(other * cp.norm1(x))), {other: [1]}), {}),
        (ValueError, "Did you mean 'eps'", (problem, {weight: [1]}), {"tol": 1e-3}),
        (ValueError, "run_length", (problem, {weight: [1]}), {"run_length": 0}),
        (TypeError, "Executor", (problem, {weight: [1]}, 4), {}),
        (
            ValueError,
            "pickled",
            (problem, {weight: [1]}, ThreadPoolExecutor()),
            {"callback": lambda _: 0},
        ),
    ]:
        with pytest.raises(error, match=message):
            sweep(*arguments, **options)
