"""Loops in which some steps are infeasible: statuses, certificates, and reports read late."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import purecd_model  # noqa: F401


def report_of(problem):
    return problem.solver_stats.extra_stats


@pytest.mark.parametrize("moving_matrix", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_status_and_certificate_is_right(seed, moving_matrix):
    rng, x, G, side = (
        np.random.default_rng(seed),
        cp.Variable(5),
        cp.Parameter((9, 5)),
        cp.Parameter(9),
    )
    E, G.value = rng.normal(size=(2, 5)), rng.normal(size=(9, 5))
    rows = [G @ x <= side, E @ x == 1, x <= 2, x >= -2]
    problem, methods = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), rows), []
    for step in range(16):
        side.value = rng.normal(size=9) + (-2 if step % 2 else 4)
        G.value = G.value + moving_matrix * 0.1 * rng.normal(size=G.shape)
        problem.solve(solver="PURECD")
        truth = linprog(np.zeros(5), G.value, side.value, E, np.ones(2), (-2, 2))
        assert problem.status == {0: "optimal", 2: "infeasible"}[truth.status]
        if problem.status == "infeasible":
            methods.append(report_of(problem).method)
            y, z, above, below = (row.dual_value for row in rows)
            assert min(y.min(), above.min(), below.min()) >= 0 and x.value is None
            assert y @ G.value + z @ E + above - below == pytest.approx(0, abs=1e-8)
            assert y @ side.value + z.sum() + 2 * (above + below).sum() < 0
    assert methods.count("active_set") >= 4


def test_a_loop_that_begins_infeasible_tries_its_last_certificate_first():
    x, need = cp.Variable(4, bounds=[0, 1]), cp.Parameter()
    rows = [cp.sum(x) >= need, x[0] + x[1] <= 1]
    problem, methods = cp.Problem(cp.Minimize(np.arange(4) @ x), rows), []
    for need.value, value in [(5, np.inf), (6, np.inf), (4.5, np.inf), (2, 2), (7, np.inf), (3, 5)]:
        assert problem.solve(solver="PURECD") == pytest.approx(value)
        methods.append(report_of(problem).method)
    assert methods[1:3] == ["active_set"] * 2


def shortage(kind):
    """It is feasible while `need` is at most 4."""
    x, z, need = cp.Variable(4), cp.Variable(), cp.Parameter()
    cap = {
        "rows": x + x[::-1] <= 2,
        "bounds": x <= 1,
        "epigraph": cp.norm1(x) <= 4,
        "cone": cp.norm2(x) <= 2,
    }[kind]
    demand = 4 * x >= need if kind == "bounds" else cp.sum(x) >= need
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + z), [cap, z >= x[0] / 9, demand]), need


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize("kind", ["rows", "bounds", "epigraph", "cone"])
def test_a_report_speaks_of_its_own_solve_after_the_parameters_have_moved(kind, pickled):
    (problem, need), reports = shortage(kind), {}
    for value in (1.0, 5.0, 2.0, 6.0, 3.0, 7.0, 3.5):
        need.value = value
        problem.solve(solver="PURECD")
        assert problem.status == ("infeasible" if value > 4 else "optimal")
        reports[value] = report_of(problem)
    answer = problem.variables()[0].value.copy()
    for value in (5.0, 6.0, 7.0):
        report = pickle.loads(pickle.dumps(reports[value])) if pickled else reports[value]
        cold, own = shortage(kind)
        own.value = value
        cold.solve(solver="PURECD")
        assert [c.id for c in report.conflict] == [c.id for c in problem.constraints[::2]]
        assert report.conflict_rows == report_of(cold).conflict_rows
        least = {"cone": 0.5}.get(kind, 1.0) * (value - 4)
        assert sum(abs(amount) for _, amount in report.repair) == pytest.approx(least, rel=1e-2)
    assert need.value == 3.5 and np.array_equal(problem.variables()[0].value, answer)


def test_a_problem_is_pickled_with_its_diagnosis_still_to_do():
    problem, need = shortage("rows")
    for need.value in (1.0, 5.0):
        problem.solve(solver="PURECD")
    need.value = 2.0
    twin = pickle.loads(pickle.dumps(problem))
    assert twin.parameters()[0].value == 2.0
    assert [c.id for c in report_of(twin).conflict] == [c.id for c in twin.constraints[::2]]


def test_a_parameter_that_is_edited_in_place_leaves_the_report_alone():
    x, need = cp.Variable(2, bounds=[0, 1]), cp.Parameter(1, value=np.ones(1))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) >= need])
    problem.solve(solver="PURECD")
    need.value[0] = 5.0
    problem.solve(solver="PURECD")
    need.value[0] = 0.0
    assert sum(abs(amount) for _, amount in report_of(problem).repair) == pytest.approx(3)
