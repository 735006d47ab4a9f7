"""Sweeps that are long enough to be solved as a batch, against a loop of solves."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import layer_models as models
from purecd_model import sweep
from purecd_model.frontend.parametric import batch
from purecd_model.sweeps import runs, together


def swept(case):
    for parameter, value in case.values.items():
        parameter.value = value if value.ndim == parameter.ndim else None
    return {p: value for p, value in case.values.items() if value.ndim > p.ndim}


@pytest.fixture
def solved_alone(monkeypatch):
    settings = []

    def solve(self, setting, real=runs.OneByOne.solve):
        settings.append(setting)
        return real(self, setting)

    monkeypatch.setattr(runs.OneByOne, "solve", solve)
    return settings


@pytest.mark.filterwarnings("ignore:.*not DPP", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize("model", models.BATCHED)
def test_points_are_those_of_another_solver(model, solved_alone):
    case = model(np.random.default_rng(0), 24)
    values, problem = swept(case), case.problem
    points = sweep(problem, values)
    assert len(solved_alone) == 1
    for k in (1, 12, 23):
        point, report = points[k], points[k].report
        given = [point[leaf] for leaf in (*problem.variables(), *problem.constraints)]
        assert all(variable.value is None for variable in problem.variables()) or k > 1
        for parameter, own in values.items():
            parameter.value = own[k]
        problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        assert point.value == report.objective == pytest.approx(problem.value, abs=1e-7)
        assert report.status == "optimal" and report.method == "active_set"
        assert report.accuracy < 1e-7 and report.violation < 1e-8 and "hold" in str(report)
        true = [v.value for v in problem.variables()] + [c.dual_value for c in problem.constraints]
        count = 1 if model in (models.flow, models.assignment) else None  # their duals vary
        for own, other in zip(given[:count], true[:count], strict=True):
            for pair in zip(own, other, strict=True) if type(own) is list else [(own, other)]:
                assert np.shape(pair[0]) == np.shape(pair[1])
                assert_allclose(*pair, atol=2e-5)


@pytest.mark.parametrize("model", [models.ridge_lp, models.cone])
def test_threads_change_no_bit(model, monkeypatch):
    monkeypatch.setattr(batch, "LEAST_RUN_WORK", 0)
    monkeypatch.setattr(together, "BATCH_WORK", 0)
    case = model(np.random.default_rng(0), 80)
    one, three = (sweep(case.problem, swept(case), threads=n) for n in (1, 3))
    assert_array_equal(*([point[case.outputs[0]] for point in own] for own in (one, three)))


def test_each_point_has_its_own_status():
    x, need, price = cp.Variable(2), cp.Parameter(nonneg=True), cp.Parameter(2)
    limits = [cp.sum(x) >= need, x[0] <= 5, x[0] >= 0, x[1] <= 5]
    needs, prices = list(np.linspace(1, 9, 30)), [[1.0, 2.0]] * 30
    needs[5], needs[7], needs[9], needs[11] = 11, -1, np.nan, "much"
    prices[13], prices[15] = [1.0, -1e30], [1, 2, 3]
    with pytest.warns(RuntimeWarning, match="4 of the sweep's 30 points failed. Point 7"):
        points = sweep(cp.Problem(cp.Minimize(price @ x), limits), {need: needs, price: prices})
    odd = {k: point.status for k, point in enumerate(points) if point.status != "optimal"}
    assert odd == {5: "infeasible", **dict.fromkeys((7, 9, 11, 15), "error")}
    assert points[5].report.conflict[0] is limits[0] and points[13][x][1] == 5
    for k in set(range(30)) - {13, *odd}:
        assert_allclose(points[k][x], [5, needs[k] - 5], atol=1e-7)


def test_a_first_point_that_the_map_cannot_take_does_not_stop_the_batch(solved_alone):
    x, top = cp.Variable(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [cp.sum(x) <= top])
    tops = [np.inf, *np.linspace(0, 5, 20)]
    points = sweep(problem, {top: tops})
    assert_allclose([point[x][0] for point in points], np.minimum(tops, 6) / 2, atol=1e-8)
    assert len(solved_alone) == 2


def test_a_long_chain_starts_from_an_answer_and_not_from_zero(monkeypatch):
    def solve(self, *arguments, real=batch.BatchSolver.solve):
        found = real(self, *arguments)
        failures.extend(np.flatnonzero(~found.is_solved))
        return found

    failures, rng = [], np.random.default_rng(43)
    price, stored = cp.Parameter(168), cp.Variable(169, bounds=[0, 100])
    bought, sold = cp.Variable(168, bounds=[0, 25]), cp.Variable(168, bounds=[0, 25])
    balance = [stored[0] == 50, cp.diff(stored) == 0.95 * bought - sold / 0.95]
    problem = cp.Problem(cp.Maximize(price @ (sold - bought)), balance)
    monkeypatch.setattr(batch.BatchSolver, "solve", solve)
    points = sweep(problem, {price: rng.normal(50, 15, 168) + rng.normal(size=(20, 168))})
    price.value = points[19][price]
    assert points[19].value == pytest.approx(problem.solve(solver="CLARABEL"))
    assert len(failures) < len(points) / 4


def test_points_can_be_pickled_and_come_from_an_executor():
    case = models.qp(np.random.default_rng(0), 40)
    here, x = sweep(case.problem, swept(case)), case.outputs[0]
    with ThreadPoolExecutor(2) as executor:
        there = sweep(case.problem, swept(case), executor, run_length=20)
    stored = pickle.dumps(list(there))
    assert b"together" not in stored
    for point, other in zip(here, pickle.loads(stored), strict=True):
        assert_allclose(point[x], other[x], atol=1e-9)
        assert_allclose(*(own[case.problem.constraints[1]] for own in (point, other)), atol=1e-8)
        assert other.report.gap < 1e-9 and point[cp.sum(x)] == pytest.approx(1)


def test_ctrl_c_keeps_the_batches_that_are_finished(monkeypatch):
    def solve(self, settings, real=together.Together.solve, calls=[]):  # noqa: B006
        calls.append(self)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return real(self, settings)

    monkeypatch.setattr(batch, "LEAST_RUN_WORK", 0)
    monkeypatch.setattr(together, "BATCH_WORK", 0)
    monkeypatch.setattr(together.Together, "solve", solve)
    case = models.qp(np.random.default_rng(0), 80)
    with pytest.raises(KeyboardInterrupt) as caught:
        sweep(case.problem, swept(case))
    assert [point.status for point in caught.value.points] == ["optimal"] * 65 + ["error"] * 15


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_the_batchs_check_passes_only_what_the_full_check_does(unit):
    """Reading a report gives its point the full check."""
    rng = np.random.default_rng(0)
    years = np.arange(2000.0, 2012.0)
    X = np.column_stack([years, np.ones(12), unit * rng.normal(size=12)])
    w, y = cp.Variable(3), cp.Parameter(12)
    targets = rng.normal(size=(20, 12))
    points = sweep(cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y))), {y: targets})
    least = np.linalg.lstsq(X / np.abs(X).max(axis=0), targets.T)[1]
    assert_allclose([point.value for point in points], least, rtol=1e-6)
    assert all(point.report.accuracy < 1e-5 for point in points)
