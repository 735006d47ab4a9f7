"""The deletion filter takes a few pivots for each member, and none for rows in no conflict."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from purecd_model.engine.conflicts.inequalities import Inequalities
from purecd_model.engine.conflicts.peeling import core_rows
from purecd_model.engine.simplex.tableau import Tableau


def is_feasible(system: Inequalities, rows: np.ndarray) -> bool:
    A, bounds = system.A.toarray()[rows], np.column_stack([system.lower, system.upper])
    return linprog(np.zeros(A.shape[1]), A, system.b[rows], bounds=bounds).status == 0


def test_the_core_is_feasible_only_if_the_whole_is():
    taken = infeasible = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        A = rng.integers(-2, 3, (6, 7)) * (rng.random((6, 7)) < 0.35)
        A = sp.csr_array(np.vstack([A, -A[:3]]).astype(float))
        lower, upper = np.where(rng.random((2, 7)) < 0.3, [[0], [1]], [[-np.inf], [np.inf]])
        system = Inequalities(A, rng.integers(-2, 6, 9).astype(float), lower, upper)
        may_go = rng.random(9) < 0.8
        core, whole = core_rows(system, may_go), is_feasible(system, np.ones(9, bool))
        assert core[~may_go].all() and is_feasible(system, core) == whole
        taken += np.count_nonzero(~core)
        infeasible += not whole
    assert taken > 150 and 30 < infeasible < 120


@pytest.mark.parametrize("is_declared", [True, False])
def test_the_weeks_after_a_shortage_take_no_pivots(is_declared, monkeypatch):
    weeks, short, pivots = 300, 180, []
    exchange = Tableau.exchange
    monkeypatch.setattr(Tableau, "exchange", lambda *args: pivots.append(exchange(*args)))
    make = cp.Variable(weeks, name="make", bounds=[0, 50 if is_declared else np.inf])
    demand = np.random.default_rng(0).integers(10, 50, weeks)
    demand[short] = 9000
    served = (cp.cumsum(make) >= demand.cumsum()).set_label("served")
    problem = cp.Problem(cp.Minimize(0), [served] + [make <= 50] * (not is_declared))
    problem.solve(solver="PURECD")
    report = problem.solver_stats.extra_stats
    (last,) = report.conflict_rows[0]
    assert report.irreducible and demand[: last + 1].sum() > 50 * (last + 1)
    assert set(report.conflict_limits[1:]) == {f"make[{week}] <= 50" for week in range(last + 1)}
    assert len(pivots) <= 3 * weeks


def test_a_backlog_takes_a_few_pivots_for_each_week(monkeypatch):
    weeks, pivots = 120, []
    exchange = Tableau.exchange
    monkeypatch.setattr(Tableau, "exchange", lambda *args: pivots.append(exchange(*args)))
    make = cp.Variable(weeks, name="make", nonneg=True)
    due = np.random.default_rng(0).integers(20, 50, weeks).cumsum()
    backlog = cp.sum(cp.pos(due - cp.cumsum(make))) <= 20_000
    problem = cp.Problem(cp.Minimize(0), [make <= 25, backlog])
    problem.solve(solver="PURECD")
    report = problem.solver_stats.extra_stats
    limited = list(report.conflict_rows[0])

    def least_backlog(limited: list[int]) -> float:
        most = np.full(weeks, np.inf)
        most[limited] = 25
        return np.maximum(due - most.cumsum(), 0).sum()

    assert report.irreducible and least_backlog(limited) > 20_000
    assert all(least_backlog([k for k in limited if k != week]) <= 20_000 for week in limited)
    assert len(pivots) <= 10 * weeks
