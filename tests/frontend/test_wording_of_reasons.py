"""What a reason or an error says must be enough to find the number, and to act on it."""

import re

import cvxpy as cp
import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import purecd_model
from purecd_model import label

PLANTS = ["Derby", "Leeds", "York", "Hull"]


def report_of(problem: cp.Problem, **options: object) -> purecd_model.Report:
    problem.solve(solver="PURECD", **options)
    return problem.solver_stats.extra_stats


def facilities(demand: float, **kind: object) -> tuple[cp.Problem, cp.Variable]:
    runs = label(cp.Variable(4, name="runs", **kind), PLANTS)
    made = cp.Variable(4, nonneg=True, name="made")
    cost = np.array([90, 50, 60, 70]) @ runs + np.array([1, 2, 3, 4]) @ made
    rules = [(made <= 30 * runs).set_label("room"), (cp.sum(made) >= demand).set_label("demand")]
    return cp.Problem(cp.Minimize(cost), rules), runs


@pytest.mark.parametrize("kind", [{"boolean": True}, {"integer": True, "bounds": [0, 3]}])
def test_a_held_value_is_no_mistyped_limit(kind):
    problem, runs = facilities(100, **kind)
    runs.value = np.array([0, 1, 1, 1])
    report = report_of(problem, integers="fix")
    assert {"runs[Derby] held at 0", "runs[York] held at 1"} <= set(report.conflict_limits)
    assert "out of line" not in report.reason
    assert report.reason.endswith("with the integer variables fixed at their values.")
    assert report.repair == (("demand", -10),)


def test_a_relaxation_with_no_optimum_says_that_it_is_one():
    count = cp.Variable(integer=True)
    for problem in (facilities(200, boolean=True)[0], cp.Problem(cp.Maximize(count))):
        report = report_of(problem, integers="relax")
        assert report.status != "optimal" and "holds for the relaxation" in report.reason


def test_a_held_column_of_a_file_has_its_reduced_cost(tmp_path):
    purecd_model.write(facilities(45, boolean=True)[0], tmp_path / "plan.mps")
    problem = purecd_model.read(tmp_path / "plan.mps", keep_integers=True)
    problem.variables()[0].value = np.array([1, 1, 0, 0, 0, 0, 0, 0])
    problem.solve(solver="PURECD", integers="fix")
    # Derby's 30 units each save 1 against those of Leeds, which has room to spare.
    assert [column.dual for column in problem.columns()[:2]] == pytest.approx([60, 50])


@pytest.mark.parametrize("limit", [1_234_561, 1_234_567_891, 12.345671])
def test_bounds_that_differ_in_a_late_digit_print_apart(limit):
    x = cp.Variable(name="x", bounds=[0, limit])
    need = limit + (8 if limit > 100 else 0.000008)
    report = report_of(cp.Problem(cp.Minimize(x), [x >= need]), eps=1e-12)
    assert set(report.conflict_limits) == {f"x <= {limit}", f"x >= {need:.12g}"}


@pytest.mark.parametrize("need", [1e7 / 3, 1 / 3, 1e10 / 7])
def test_the_printed_change_is_enough(need):
    x = cp.Variable(2, nonneg=True)
    rules = [(x[0] + x[1] <= need / 10).set_label("room"), (x[0] + x[1] >= need).set_label("need")]
    amount = re.search(r"by (\S+)\.$", report_of(cp.Problem(cp.Minimize(0), rules)).reason)
    assert amount and 0 <= float(amount[1]) - 0.9 * need <= 1e-7 * need


def test_constraints_with_one_label_are_told_apart():
    x = cp.Variable(3, nonneg=True)
    rooms = [(x[k] <= 5).set_label("room") for k in range(3)]
    problem = cp.Problem(cp.Minimize(0), [*rooms, (cp.sum(x) >= 20).set_label("need")])
    limits = report_of(problem).conflict_limits
    assert limits == ("need >= 20", *(f"room (constraint {k}) <= 5" for k in range(3)))
    assert purecd_model.repair(problem, rooms[1]) == (("room (constraint 1)", 5),)


def test_the_repair_moves_the_zero_that_the_reason_blames():
    x = cp.Variable(5, nonneg=True)
    room = (x <= [10, 11, 0, 13, 14]).set_label("room")
    report = report_of(cp.Problem(cp.Minimize(0), [room, cp.sum(x) >= 50]))
    assert report.reason.startswith("room[2] <= 0 is out of line")
    assert report.repair == (("room[2]", 2),)


def test_a_variable_goes_by_its_label_everywhere(tmp_path):
    made = label(cp.Variable(4, bounds=[0, 5]).set_label("made"), PLANTS)
    problem = cp.Problem(cp.Minimize(cp.sum(made)), [made[0] - made[1] >= 7])
    assert "made[Derby] <= 5" in report_of(problem).conflict_limits
    assert purecd_model.repair(problem, made) == (("made[Derby] <= 5", 2),)
    purecd_model.write(problem, tmp_path / "plan.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "plan.mps"))
    assert highs.getLp().col_names_ == [f"made[{plant}]" for plant in PLANTS]


def test_the_error_for_a_nan_says_where_it_is():
    ship = label(cp.Variable((4, 2), name="ship"), PLANTS, ["north", "south"])
    table = np.ones((4, 2))
    table[2, 1] = np.nan
    supply = label(cp.sum(ship, axis=1) <= table[:, 1], PLANTS).set_label("supply")
    cases = {
        "the data for supply[York].": (0, [supply]),
        "the data for ship[York, south].": (cp.vdot(table, ship), []),
        "the data for constraint 1[York, south].": (0, [ship >= 0, ship <= table]),
        "at [1, 2], in an array of the shape (2, 4).": (0, [sp.csr_array(table.T) @ ship <= 1]),
    }
    for place, (cost, rules) in cases.items():
        with pytest.raises(ValueError, match=re.escape(place)):
            cp.Problem(cp.Minimize(cost), rules).solve(solver="PURECD")
