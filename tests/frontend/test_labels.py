"""The user's labels: what `label` takes, the names that follow, and the copies that keep them."""

import copy
import datetime
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from purecd_model import label
from purecd_model.frontend.frames import entry_index
from purecd_model.frontend.names import all_entry_names, entry_name, name_entry
from purecd_model.frontend.rewriting import substituted, without_bounds
from purecd_model.frontend.session import session_of

PLANTS, REGIONS = ["Leeds", "York"], ["north", "south", "west"]
DAYS = ["2030-01-01", "2030-01-02"]


def names(item):
    each = [entry_name(item, "x", entry) for entry in range(item.size)]
    assert each == all_entry_names(item, "x")
    return each


def shipments():
    return label(cp.Variable((2, 3), name="ship", bounds=[0, 9]), PLANTS, REGIONS)


def test_entries_are_named_row_by_row():
    assert names(shipments()) == [f"x[{p}, {r}]" for p in PLANTS for r in REGIONS]
    assert names(label(cp.Variable((2, 1)), PLANTS, None)) == ["x[Leeds, 0]", "x[York, 0]"]
    assert names(cp.Variable((1, 2))) == ["x[0, 0]", "x[0, 1]"]
    assert names(label(cp.Variable())) == ["x"]


@pytest.mark.parametrize(
    ("axis", "texts"),
    [
        (np.array([2030, 2031]), ["2030", "2031"]),
        (np.array(PLANTS), PLANTS),
        (iter(PLANTS), PLANTS),
        (dict.fromkeys(PLANTS), PLANTS),
        (pd.Series(PLANTS, index=[7, 8]), PLANTS),
        (pd.CategoricalIndex(PLANTS), PLANTS),
        (pd.to_datetime(DAYS), DAYS),
        (pd.to_datetime(DAYS).tz_localize("Europe/Paris"), DAYS),
        (np.array(DAYS, "M8[ns]"), DAYS),
        ([datetime.date(2030, 1, 1), datetime.date(2030, 1, 2)], DAYS),
        (pd.date_range(DAYS[0], periods=2, freq="h"), [f"{DAYS[0]} 0{h}:00:00" for h in "01"]),
        (pd.period_range("2030-01", periods=2, freq="M"), ["2030-01", "2030-02"]),
        ([("a", 1), ("a", 2)], ["a, 1", "a, 2"]),
        (pd.MultiIndex.from_product([["a"], pd.to_datetime(DAYS)]), [f"a, {d}" for d in DAYS]),
        ([None, 1.5], ["None", "1.5"]),
        (["Leeds, UK", '東京 "east"'], ["Leeds, UK", '東京 "east"']),
        (["a\nb", "\x1b[2J"], ["a\\nb", "\\x1b[2J"]),
    ],
)
def test_labels_of_any_type_read_naturally(axis, texts):
    x = label(cp.Variable(2), axis)
    assert names(x) == [f"x[{text}]" for text in texts]
    assert entry_index(x).is_unique and len(entry_index(x)) == 2


def test_commas_get_quotes_only_where_two_names_would_be_alike():
    clear = label(cp.Variable((1, 1)), ["Leeds, UK"], ["Paris, FR"])
    assert names(clear) == ["x[Leeds, UK, Paris, FR]"]
    alike = label(cp.Variable((2, 2)), ["a", "a, b"], ["b, c", "c"])
    assert names(alike) == ['x[a, "b, c"]', "x[a, c]", 'x["a, b", "b, c"]', 'x["a, b", c]']


@pytest.mark.parametrize(
    ("axes", "error", "words"),
    [
        ([PLANTS], ValueError, r"each axis of the variable ship, whose shape is \(2, 3\)"),
        ([REGIONS, PLANTS], ValueError, "Axis 0 .* the length 2, but its list of labels has 3"),
        ([PLANTS, ["a", "b", "a"]], ValueError, "Axis 1 .* 'a' at both 0 and 2"),
        ([[1, "1"], REGIONS], ValueError, "'1' at both 0 and 1"),
        (["ab", REGIONS], TypeError, "not the type str"),
        ([set(PLANTS), REGIONS], TypeError, "in order"),
        ([2, 3], TypeError, "not the type int"),
        ([pd.DataFrame(np.ones((2, 3)))], TypeError, "frame.index, frame.columns"),
    ],
)
def test_bad_labels_are_refused_and_the_old_ones_stay(axes, error, words):
    ship = shipments()
    with pytest.raises(error, match=words):
        label(ship, *axes)
    assert names(ship)[0] == "x[Leeds, north]"


def test_an_expression_is_refused():
    with pytest.raises(TypeError, match="Label the variable itself"):
        label(2 * cp.Variable(2), PLANTS)


def test_labels_outlast_copies_and_edits():
    ship, regions = shipments(), list(REGIONS)
    demand = label(cp.sum(ship, axis=0) >= 1, regions).set_label("demand")
    regions[1] = "edited"
    (rebuilt,) = substituted([demand], {ship.id: cp.Variable((2, 3))})
    for own in (demand, copy.deepcopy(demand), pickle.loads(pickle.dumps(demand))):
        assert name_entry(own, 0, [1]) == ["demand[south]"]
    assert names(rebuilt)[1] == "x[south]"
    assert names(without_bounds(ship)[0]) == names(ship)


def test_a_constraint_on_a_whole_variable_takes_its_labels():
    ship = shipments()
    assert name_entry((ship <= 5).set_label("lane"), 0, [4]) == ["lane[York, south]"]
    assert name_entry(ship[1] <= 5, 0, [1]) == ["ship[York, south] <= 5"]
    assert names(ship.T <= 5)[1] == "x[0, 1]"


def test_a_report_names_the_entries_that_clash_or_run_away():
    ship = label(cp.Variable((2, 3), name="ship", nonneg=True), PLANTS, REGIONS)
    demand = label(cp.sum(ship, axis=0) >= [3, 500, 4], REGIONS).set_label("demand")
    problem = cp.Problem(cp.Minimize(cp.sum(ship)), [demand, ship <= 9])
    problem.solve(solver="PURECD")
    reason = problem.solver_stats.extra_stats.reason
    assert "demand[south] >= 500" in reason and "ship[York, south] <= 9" in reason
    problem = cp.Problem(cp.Maximize(cp.sum(ship)), [ship[0] <= 9, ship[1, 1:] <= 9])
    problem.solve(solver="PURECD")
    report = problem.solver_stats.extra_stats
    assert "as ship[York, north] runs away" in report.reason and report.runaway == ("ship",)


def test_labels_leave_re_solves_on_the_parameter_map():
    ship, need = shipments(), cp.Parameter(3, value=np.ones(3))
    demand = label(cp.sum(ship, axis=0) >= need, REGIONS)
    problem = cp.Problem(cp.Minimize(cp.sum(ship)), [demand])
    for size in (1, 2, 3):
        need.value = np.full(3, size)
        assert problem.solve(solver="PURECD") == pytest.approx(3 * size)
    assert session_of(problem).last.model.inputs is not None


def test_the_index_has_a_level_for_each_level_of_each_axis():
    lanes = pd.MultiIndex.from_product([PLANTS, REGIONS], names=["plant", "region"])
    days = pd.to_datetime(DAYS).rename("day")
    expected = pd.MultiIndex.from_product([PLANTS, REGIONS, days], names=["plant", "region", "day"])
    pd.testing.assert_index_equal(entry_index(label(cp.Variable((6, 2)), lanes, days)), expected)
    assert list(entry_index(cp.Variable((1, 2)))) == [(0, 0), (0, 1)]
