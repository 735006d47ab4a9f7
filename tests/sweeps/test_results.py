"""Expressions at a point, the points' names, and their frame and plot."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from purecd_model import sweep
from sweep_models import TARGET, shrinkage, shrunk


def purchase():
    bought = cp.Variable(2, bounds=[0, 5], name="bought")
    price, demand = cp.Parameter(2, name="price", value=[1, 2]), cp.Parameter(name="demand")
    served = (cp.sum(bought) >= demand).set_label("served")
    return cp.Problem(cp.Minimize(price @ bought), [served]), bought, price, demand, served


def test_an_expression_has_the_values_of_its_point_and_changes_nothing():
    problem, bought, price, demand, _ = purchase()
    low, high, short = sweep(problem, {demand: [3, 7, 11]})
    price.value, bought.value = np.array([50.0, 60]), np.ones(2)
    tax = cp.Parameter(value=0.5)
    assert low[price @ bought] == pytest.approx(3) and high[problem.objective] == pytest.approx(9)
    assert high[tax * bought / demand] == pytest.approx([2.5 / 7, 1 / 7])
    assert short[cp.sum(bought)] is None and short[2 * demand] == 22
    assert (list(price.value), list(bought.value), demand.value) == ([50, 60], [1, 1], None)
    with pytest.raises(KeyError, match="stranger is not in the sweep's problem"):
        low[bought + cp.Variable(name="stranger")]


def test_a_parameter_inside_an_atom_has_its_points_value():
    problem, x, weight = shrinkage()
    for point in sweep(problem, {weight: [0.5, 1.5]}):
        expected = cp.sum(cp.huber(shrunk(point[weight]), point[weight])).value
        assert point[cp.sum(cp.huber(x, weight))] == pytest.approx(expected)


def test_names_come_from_a_list_a_dict_or_a_table():
    problem, _, price, demand, _ = purchase()
    table = pd.DataFrame({"a": [1, 3], "b": [2, 1], "demand": [7, 9]}, index=["base", "peak"])
    for values, names in [
        ({price: [[1, 2], [3, 1]], demand: [7, 9]}, ["base", "peak"]),
        ({price: {"base": [1, 2], "peak": [3, 1]}, demand: {"peak": 9, "base": 7}}, None),
        ({price: table[["a", "b"]], demand: table["demand"]}, None),
    ]:
        points = pickle.loads(pickle.dumps(sweep(problem, values, names=names)))
        assert [point.name for point in points] == ["base", "peak"]
        assert points["peak"] is points[1] is points[1:]["peak"]
        assert points["peak"].value == pytest.approx(17)
    with pytest.raises(KeyError, match="'base' and 'peak'"):
        points["Peak"]
    with pytest.warns(UserWarning, match="paired by position"):
        points = sweep(problem, {price: table[["a", "b"]], demand: table["demand"][::-1]})
    assert points[0].name is None


@pytest.mark.parametrize(
    ("demands", "names", "message"),
    [
        ([1, 2], ["a"], "2 points, but 1 names"),
        ([1, 2], ["a", "a"], "2 are named 'a'"),
        ([1, 2], "ab", "must be a list"),
        ({"a": 1, "c": 2}, ["a", "b"], "'b' is not among those of demand"),
    ],
)
def test_bad_names_are_refused(demands, names, message):
    problem, _, _, demand, _ = purchase()
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(problem, {demand: demands}, names=names)


def test_the_frame_has_a_row_for_each_point():
    problem, bought, price, demand, served = purchase()
    points = sweep(problem, {demand: {"base": 7, "crisis": 11}})
    frame = points.to_pandas(bought, served, dear=price[1] * bought[1])
    assert list(frame) == ["status", "value", "demand", "bought[0]", "bought[1]", "served", "dear"]
    assert list(frame["status"]) == ["optimal", "infeasible"]
    assert list(frame.loc["base"])[1:] == pytest.approx([9, 7, 5, 2, 2, 4])
    assert frame.loc["crisis", "bought[0]":].isna().all()
    with pytest.raises(TypeError, match="an argument of its own"):
        points.to_pandas([bought])


def test_scenarios_are_bars_and_a_path_is_lines():
    problem, bought, _, demand, _ = purchase()
    points = sweep(problem, {demand: {"$5 or $6": 7, "crisis": 11}})
    ax = points.plot(bought, ax=Figure().add_subplot())
    assert [bar.get_height() for bar in ax.patches[::2]] == pytest.approx([5, 2])
    ticks = [tick.get_text() for tick in ax.get_xticklabels()]
    assert ticks == [r"\$5 or \$6", "crisis\n(infeasible)"]

    problem, x, weight = shrinkage()
    weights = np.geomspace(2, 0.01, 5)
    ax = sweep(problem, {weight: weights}).plot(x, ax=Figure().add_subplot())
    assert (ax.get_xscale(), ax.get_xlabel(), len(ax.lines)) == ("log", "weight", TARGET.size)
    assert ax.lines[0].get_ydata() == pytest.approx(weights[::-1] - 2, abs=1e-6)
