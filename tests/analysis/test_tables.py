"""Tables with the user's labels: frames, limits and costs, and text that stays text."""

import csv
import html
import io
import pickle
import re
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from purecd_model import kkt, label, read, sensitivity

COST = np.array([[4.0, 6, 1], [5, 3, 2]])
DEMAND = [30, 20, 5]
REGIONS = ["north", "south", "west"]


def shipping(plants=("Leeds", "York"), regions=REGIONS):
    ship = label(cp.Variable((2, 3), nonneg=True, name="ship"), plants, regions)
    demand = label(cp.sum(ship, axis=0) >= DEMAND, regions).set_label("demand")
    rules = [demand, (ship <= 25).set_label("lane"), cp.sum(ship) <= 100]
    problem = cp.Problem(cp.Minimize(cp.vdot(COST, ship)), rules)
    problem.solve(solver="PURECD", vertex=True)
    return problem, ship


def test_a_frame_is_indexed_by_the_labels():
    problem, ship = shipping(pd.Index(["Leeds", "York"], name="plant"))
    demand, lane, total = problem.constraints
    table = sensitivity(problem)
    plan = table[ship].to_pandas()
    assert list(plan) == ["value", "cost", "reduced_cost", "increase", "decrease"]
    assert plan.index.names == ["plant", None] and list(plan.index[4]) == ["York", "south"]
    assert np.array_equal(plan["value"].unstack(), [[25, 0, 5], [5, 20, 0]])
    assert np.array_equal(plan["cost"].unstack(), COST) and np.array_equal(table[ship].cost, COST)
    assert list(table[demand].to_pandas().loc[REGIONS, "limit"]) == DEMAND
    assert table[lane].to_pandas().loc[("Leeds", "north"), "price"] == -1
    assert table[total].to_pandas().loc["constraint 2", "slack"] == 45
    assert kkt(problem)[demand].to_pandas().loc["south", "multiplier"] == 3


def test_the_whole_frame_has_the_rows_and_their_limits_and_costs():
    table = sensitivity(shipping()[0])
    frame = table.to_pandas()
    for row in table.rows():
        own = frame.loc[row.pop("name")]
        assert all(pd.isna(own[key]) if v is None else own[key] == v for key, v in row.items())
    assert (frame.loc["lane[York, west]", "limit"], frame.loc["ship[York, west]", "cost"]) == (
        25,
        2,
    )
    assert frame[frame["degenerate"]].empty and len(frame) == 16


def test_limits_and_costs_are_as_the_model_has_them():
    x, y = cp.Variable(2), cp.Variable()
    rules = [x + 5 <= [7, 8], cp.Parameter(value=-1.0) <= y, y <= x[0] + 1, 2 * y == x[1]]
    problem = cp.Problem(cp.Maximize(3 * cp.sum(x) + x[0] - 2 * cp.abs(y) + y / 2 + 7), rules)
    problem.solve(solver="PURECD")
    table = sensitivity(problem)
    assert list(np.hstack([table[rule].limit for rule in rules])) == [7, 8, -1, 0, 0]
    assert (list(table[x].cost), table[y].cost) == ([4, 3], 0.5)


def test_entries_unpack_and_pickle_as_a_named_tuple():
    problem, ship = shipping()
    entries = pickle.loads(pickle.dumps(sensitivity(problem)[ship]))
    assert entries._fields == ("value", "reduced_cost", "increase", "decrease")
    assert len(entries) == 4 and entries.to_pandas().loc[("York", "south"), "cost"] == 3


def test_a_files_names_index_its_frames(tmp_path):
    path = tmp_path / "shop.lp"
    path.write_text("max\n 3 chairs + 5 tables\nst\n wood: chairs + tables <= 4\nend\n")
    problem = read(path)
    problem.solve(solver="PURECD")
    table = sensitivity(problem)
    assert table[problem.variables()[0]].to_pandas()["cost"].to_dict() == {"chairs": 3, "tables": 5}
    assert table.to_pandas().loc["wood", ["kind", "limit", "price"]].tolist() == ["<= row", 4, 5]


@pytest.mark.parametrize("ask", [sensitivity, kkt])
def test_awkward_labels_stay_text(ask):
    regions = ['Leeds, "UK"', "<script>$x$</script>", "=SUM(A1);@cmd"]
    table = ask(shipping(["東京", "a\r\nb"], regions)[0])
    page = table._repr_html_()
    assert "<script>" not in page and "$x$" not in page
    text = html.unescape(re.sub("<[^>]*>", "", page))
    assert all(f"demand[{region}]" in shown for region in regions for shown in (text, str(table)))
    lines = list(csv.reader(io.StringIO(table.csv().decode("utf-8-sig"), newline="")))
    assert len(lines) == 17 and len(set(map(len, lines))) == 1
    assert [lines[k][0] for k in (1, 3)] == ['demand[Leeds, "UK"]', "demand[=SUM(A1);'@cmd]"]
    wide, narrow = (
        line for line in str(table).splitlines() if line.startswith("ship[") and "UK" in line
    )
    assert len(wide) + 2 == len(narrow)


@pytest.mark.parametrize("seed", range(4))
def test_no_rounding_is_shown(seed):
    rng, x = np.random.default_rng(seed), cp.Variable((6, 8), nonneg=True)
    plan = rng.integers(0, 4, x.shape) * (rng.random(x.shape) < 0.3) / 10
    rules = [cp.sum(x, axis=0) == plan.sum(0), cp.sum(x, axis=1) - plan.sum(1) <= 0]
    rules.append(0.1 * cp.sum(x) + 0.2 * cp.sum(x) - 0.3 * plan.sum() <= 1)
    problem = cp.Problem(cp.Minimize(cp.vdot(rng.integers(1, 5, x.shape) / 10, x)), rules)
    problem.solve(solver="PURECD", vertex=True)
    sizes = sensitivity(problem).to_pandas().select_dtypes(float).abs()
    assert not ((sizes > 0) & (sizes < 1e-9)).any(axis=None)
    assert "e-1" not in str(kkt(problem)) + kkt(problem)._repr_html_()


def test_a_tiny_price_is_no_rounding():
    x = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(2e-16 * x), [x >= 3])
    problem.solve(solver="PURECD", vertex=True)
    assert sensitivity(problem)[problem.constraints[0]].price == 2e-16
    assert "2e-16" in str(sensitivity(problem))


def test_only_frames_need_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    problem, ship = shipping()
    table = sensitivity(problem)
    assert "ship[York, south]" in str(table) and b"demand[west]" in table.csv()
    for thing in (table, table[ship]):
        with pytest.raises(ImportError, match="pip install pandas"):
            thing.to_pandas()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("atom", [lambda t: t, cp.abs, cp.square])
def test_the_worst_violation_has_its_label(atom):
    rng, x = np.random.default_rng(0), cp.Variable((4, 3))
    left = atom(rng.normal(size=(2, 4)) @ x)
    rule = label(left <= 0.01, ["Leeds", "York"], REGIONS).set_label("cap")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 9 * rng.normal(size=x.shape))), [rule])
    problem.solve(solver="PURECD", polish=False, max_epochs=1)
    plant, region = np.unravel_index(left.value.argmax(), left.shape)
    assert (
        problem.solver_stats.extra_stats.worst
        == f"cap[{['Leeds', 'York'][plant]}, {REGIONS[region]}]"
    )
