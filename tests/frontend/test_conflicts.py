"""Conflicts are irreducible by HiGHS's verdict, and their reason leads with the mistake."""

import itertools
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import purecd_model
from benchmarks.conflicts import by_highs, can_hold, diagnosed, supply_network, verdict
from purecd_model.engine.conflicts.deletion import deletion_filter
from purecd_model.engine.simplex.tableau import Tableau
from purecd_model.frontend.recover import diagnosis


def report_of(constraints, objective=0, **options):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver="PURECD", **options)
    assert problem.status == "infeasible"
    return problem.solver_stats.extra_stats


def assert_irreducible(report, most=12):
    count = sum(map(len, report.conflict_rows))
    assert report.irreducible and not can_hold(report)
    assert all(can_hold(report, k) for k in np.random.default_rng(0).permutation(count)[:most])


def random_lp(rng, spelling):
    """Sparse rows, equalities, ranges and bounds around a point, and rows that cut it all off."""
    n, m = rng.integers(4, 14), rng.integers(8, 24)
    unit, row_unit = np.ones(n), np.ones(m)
    if spelling == "raw units":
        unit, row_unit = 10.0 ** rng.integers(-3, 4, n), 10.0 ** rng.integers(-2, 4, m)
    A = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.4)
    point, lower, upper = rng.integers(0, 5, n), np.zeros(n), rng.choice([6, 9, np.inf], n)
    b = A @ point + rng.integers(0, 3, m) * (np.arange(m) >= 2)
    mix = rng.integers(0, 3, m - 1)
    A[-1], b[-1] = -mix @ A[:-1] + rng.integers(0, 2, n), -mix @ b[:-1] - 1
    A, b = row_unit[:, None] * A / unit, row_unit * b
    declared = spelling != "bounds as rows"
    x = cp.Variable(n, bounds=[lower, upper * unit] if declared else None)
    rows = [A[:2] @ x == b[:2], A[2:] @ x <= b[2:], A[2:5] @ x >= b[2:5] - 4 * row_unit[2:5]]
    if spelling == "one by one":
        rows = [rows[0], *(a @ x <= side for a, side in zip(A[2:], b[2:], strict=True))]
    if spelling == "atoms":
        distance = cp.abs(x - point)
        rows[1] = cp.maximum(A[2:] @ x - b[2:], distance[0] - 9) <= 0
        rows += [cp.sum(distance) <= 3, cp.abs(A[:4] @ (x - point)) <= 2, cp.max(x) <= 5]
    rows += [] if declared else [x >= lower, x <= np.minimum(upper, 99)]
    return rows, cp.sum_squares(x - 1) if spelling == "QP" else rng.normal(size=n) / unit @ x


SPELLINGS = ["plain", "raw units", "bounds as rows", "one by one", "atoms", "QP"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_random_conflict_is_irreducible(spelling, seed):
    rows, objective = random_lp(np.random.default_rng(seed), spelling)
    assert_irreducible(report_of(rows, objective, polish=seed > 0))


def test_a_shortage_keeps_only_the_demands_that_it_needs():
    """A vertex of the certificates has all twelve, since it does not use the signs of the rest."""
    ship, demand = cp.Variable((2, 12), nonneg=True), np.arange(10.0, 22.0)
    report = report_of([cp.sum(ship, axis=1) <= 30, cp.sum(ship, axis=0) >= demand])
    assert report.conflict_rows[0] == (0, 1) and len(report.conflict_rows[1]) == 4
    assert_irreducible(report)


@pytest.mark.parametrize("loss", [1.0, 0.99])
def test_a_long_chain_takes_few_trials(loss, monkeypatch):
    trial, trials = Tableau.trial, []
    monkeypatch.setattr(Tableau, "trial", lambda self: trials.append(0) or trial(self))
    stock, made = cp.Variable(201, bounds=[0, 1e4]), cp.Variable(200, bounds=[0, 10])
    demand = np.append(np.full(199, 5.0), 1500)
    report = report_of([stock[1:] == loss * stock[:-1] + made - demand, stock[0] == 100])
    assert len(report.conflict_rows[0]) == 200 and 0 < len(trials) < 10
    assert_irreducible(report)


@pytest.mark.parametrize("kind", ["equal", "at least", "capacities", "raw units"])
def test_unequal_totals_take_few_trials(kind, monkeypatch):
    trial, trials = Tableau.trial, []
    monkeypatch.setattr(Tableau, "trial", lambda self: trials.append(0) or trial(self))
    rng, unit = np.random.default_rng(0), 1e6 if kind == "raw units" else 1.0
    supply, demand = (unit * rng.dirichlet(np.full(count, 5.0)) for count in (30, 45))
    ship = cp.Variable((30, 45), bounds=[0, 0.01 if kind == "capacities" else None])
    sent, received = cp.sum(ship, axis=1), cp.sum(ship, axis=0)
    rows = [sent == supply, received == 1.1 * demand]
    report = report_of([sent <= supply, received >= 1.1 * demand] if kind == "at least" else rows)
    assert len(trials) < 10
    assert_irreducible(report)


def test_a_full_store_cuts_a_chain_short():
    stock, made = cp.Variable(101, bounds=[0, 50]), cp.Variable(100, bounds=[0, 10])
    demand = np.append(np.full(80, 5.0), np.full(20, 14.0))
    report = report_of([stock[1:] == stock[:-1] + made - demand, stock[0] == 0])
    assert len(report.conflict) == 1 and len(report.conflict_rows[0]) == 13
    assert_irreducible(report)


@pytest.mark.parametrize("mistake", ["typo", "shortage"])
def test_a_network(mistake):
    problem = supply_network(3, 8, 4, mistake)
    report = report_of(problem.constraints, problem.objective.expr)
    assert_irreducible(report)
    assert "hours[0, 0] <= " in report.reason
    assert report.reason.startswith("demand[15, 2] >= 1000000 is out") == (mistake == "typo")


def test_the_benchmark_agrees_with_highs_and_can_tell_a_wrong_conflict():
    problem = supply_network(2, 8, 3, "typo")
    report, _ = diagnosed(problem)
    assert verdict(report, 5) == "confirmed"
    assert by_highs(problem, np.inf)[0] == str(sum(map(len, report.conflict_rows)))
    hours, balances, demands = report.conflict_rows
    assert verdict(replace(report, conflict_rows=(hours[1:], balances, demands)), 0) == "FEASIBLE"
    wider = replace(report, conflict_rows=(hours, balances, tuple(range(48))))
    assert verdict(wider, 5) == "REDUCIBLE"


@pytest.mark.parametrize("spelling", ["vectors", "loops", "bounds", "file"])
def test_a_limit_that_is_too_small_is_blamed_though_others_weigh_more(spelling, tmp_path):
    capacity, demand = np.array([600.0, 5.5, 500, 650]), np.array([400.0, 450, 480, 520])
    made = cp.Variable(4, "made", bounds=[0, capacity if spelling == "bounds" else 9999])
    sold = cp.Variable(4, "sold")
    rows = [cp.sum(sold) == cp.sum(made), (sold >= demand).set_label("demand")]
    if spelling == "vectors":
        rows.append((2 * made <= 2 * capacity).set_label("plant"))
    if spelling in ("loops", "file"):
        rows += [(made[k] <= capacity[k]).set_label(f"plant_{k}") for k in range(4)]
    if spelling == "file":
        lines = [
            f"plant_{k}: m{k} <= {capacity[k]}\nneed{k}: s{k} >= {demand[k]}" for k in range(4)
        ]
        lines.append("sold: m0 + m1 + m2 + m3 - s0 - s1 - s2 - s3 = 0\ncrew: m0 + m1 <= 9e5")
        (tmp_path / "a.lp").write_text("\n".join(["min\nm0\nst", *lines, "end"]))
        rows = purecd_model.read(tmp_path / "a.lp").constraints
    report = report_of(rows)
    name, usual, mended = {
        "vectors": ("plant[1] <= 11", "1000 to 1300", 200),
        "bounds": ("made[1] <= 5.5", "500 to 650", 100),
    }.get(spelling, ("plant_1 <= 5.5", "500 to 650", 100))
    assert report.reason.startswith(f"{name} is out of line, as limits like it are from {usual}.")
    assert report.reason.endswith(f"alone, to {mended}, makes the model feasible.")
    assert report.conflict_limits[0] == name and len(report.conflict_limits) == 9


def test_the_mended_limit_is_rounded_to_the_side_that_holds():
    x = cp.Variable(3, bounds=[0, 20])
    assert "to 6.6666666, makes" in report_of([x / 3 >= [5, 600, 6]]).reason


def test_an_unusual_limit_that_explains_little_is_not_blamed():
    x = cp.Variable(4, "x")
    assert "out of line" not in report_of([x <= [1, 9, 9, 9], cp.sum(x) >= 500]).reason
    assert "out of line" not in report_of([x <= [1, 1e30, 1e30, 1e30], 2 * x[0] >= 5]).reason


def test_entries_go_by_their_labels():
    ship = purecd_model.label(cp.Variable(2, "ship", bounds=[0, 4]), ["Leeds", "York"])
    need = (np.ones((3, 2)) @ ship >= [5, 90, 6]).set_label("need")
    report = report_of([purecd_model.label(need, ["north", "south", "west"])])
    assert report.conflict_limits == ("need[south] >= 90", "ship[Leeds] <= 4", "ship[York] <= 4")
    assert pickle.loads(pickle.dumps(report)).conflict_limits == report.conflict_limits


def test_a_bound_that_a_tighter_one_hides_is_in_force():
    x = cp.Variable(2, nonneg=True)
    total = cp.sum(x) <= -1
    assert report_of([x >= 1, total]).conflict == (total,)


def test_an_atom_that_two_constraints_read_blames_only_the_one_that_clashes():
    x = cp.Variable(2)
    size = cp.abs(x)
    loose, tight, far = cp.sum(size) <= 50, size[0] + x[1] <= 1, x >= 1
    report = report_of([loose, tight, far], cp.sum(size))
    assert report.conflict == (tight, far) and "domain" not in report.reason


def test_an_l1_ball_is_linear():
    x = cp.Variable(30)
    report = report_of([cp.norm1(x) <= 10, x >= np.arange(30) / 10])
    assert len(report.conflict_rows[1]) < 8
    assert_irreducible(report)
    elsewhere = [x[0] + x[1] >= 3, x <= 1]
    assert report_of([cp.norm1(x) <= 10, *elsewhere]).conflict == tuple(elsewhere)


def test_a_conflict_with_a_cone_is_cut_down_entry_by_entry():
    x = cp.Variable(40)
    floor = np.linspace(0.1, 2, 40)
    report = report_of([cp.norm(x) <= 5, x >= floor, x[:3] <= 7])
    squares = floor[list(report.conflict_rows[1])] ** 2
    assert report.irreducible and squares.sum() - squares.min() < 25 < squares.sum()


def test_a_cone_that_plays_no_part_is_left_out():
    x = cp.Variable(3)
    rows = [cp.sum(x) >= 3, cp.SOC(x[0] + 2, x[1:]), x <= 0.5]
    report = report_of(rows)
    assert report.conflict == (rows[0], rows[2]) and report.irreducible


def test_a_conflict_that_work_did_not_settle_says_so(monkeypatch):
    for name in ("CONIC_WORK", "EXTRA_EFFORT"):
        monkeypatch.setattr(diagnosis, name, 0)
    x = cp.Variable(40)
    report = report_of([cp.norm(x) <= 5, x >= np.linspace(0.1, 2, 40)])
    assert not report.irreducible and "Fewer of them may clash too." in report.reason


def test_each_solve_of_a_loop_has_its_own_conflict():
    ship, demand = cp.Variable((3, 5), nonneg=True), cp.Parameter(5)
    rows = [cp.sum(ship, axis=1) <= 40, (cp.sum(ship, axis=0) >= demand).set_label("demand")]
    problem, reports = cp.Problem(cp.Minimize(cp.sum(ship)), rows), []
    for typo in (None, None, 1, None, 3, 4):
        demand.value = np.where(np.arange(5) == typo, 1500.0, 15.0)
        problem.solve(solver="PURECD")
        reports.append((typo, problem.solver_stats.extra_stats))
    for typo, report in reports[2], reports[4], reports[5]:
        assert report.conflict_rows == ((0, 1, 2), (typo,))
        assert report.reason.startswith(f"demand[{typo}] >= 1500 is out of line")


def test_the_diagnosis_goes_only_as_far_as_is_read(monkeypatch):
    calls = []
    for name in ("Members", "least_change"):
        work = getattr(diagnosis, name)
        monkeypatch.setattr(diagnosis, name, lambda *a, f=work: calls.append(f.__name__) or f(*a))
    x = cp.Variable(2)
    report = report_of([x >= 1, cp.sum(x) <= 1])
    assert not report.ray and report.violation >= 0 and calls == []
    assert report.conflict and calls == ["Members"]
    assert report.reason and report.repair and calls == ["Members", "least_change"]


@pytest.mark.parametrize("needed", [(), (0,), (3, 4), (1, 5, 6), tuple(range(7))])
def test_the_deletion_filter_leaves_just_what_is_needed(needed):
    left = np.ones(7, bool)

    def drop(some):
        if set(some) & set(needed):
            return None
        left[some] = False
        return left

    deletion_filter(np.arange(7), drop)
    assert tuple(itertools.compress(range(7), left)) == needed
