"""Conflicts beside HiGHS's irreducible sets: python -m benchmarks.conflicts [folder of MPS files]

Each time is that of a solve and its diagnosis. Ours includes the repair, which HiGHS does not give.
HiGHS confirms that each of our conflicts is infeasible, and feasible without any one entry.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

import purecd_model
from purecd_atoms.piecewise import LEFT, LOWER, UPPER

from .public import programs

# HiGHS's quickest way to an irreducible set starts from an elastic LP.
IIS_STRATEGY = int(highspy.IisStrategy.kIisStrategyFromLp) + int(
    highspy.IisStrategy.kIisStrategyIrreducible
)


def supply_network(products: int, customers: int, weeks: int, mistake: str) -> cp.Problem:
    """Plants make to stock and ship. A "typo" is one demand, and a "shortage" the last week's."""
    rng, plants = np.random.default_rng(0), 6
    demand = rng.integers(10, 100, (products * customers, weeks)).astype(float)
    hours = rng.uniform(0.5, 2, products)
    needed = hours.repeat(customers) @ demand
    capacity = np.full((plants, weeks), 1.1 * needed.max() / plants)
    if mistake == "typo":
        demand[customers + 7, 2] = 1e6
    else:
        capacity *= 0.98 * needed.sum() / capacity.sum()
    make = cp.Variable((products * plants, weeks), "make", nonneg=True)
    stock = cp.Variable((products * plants, weeks), "stock", nonneg=True)
    ship = cp.Variable((products * plants * customers, weeks), "ship", nonneg=True)
    sent = sp.kron(sp.eye(products * plants), np.ones((1, customers))) @ ship
    routes = sp.kron(sp.eye(products), sp.kron(np.ones((1, plants)), sp.eye(customers)))
    rules = {
        "hours": sp.kron(hours[None], sp.eye(plants)) @ make <= capacity,
        "balance": stock @ sp.eye(weeks, k=1) + make - sent == stock,
        "demand": routes @ ship >= demand,
    }
    cost = cp.sum(rng.uniform(1, 9, ship.shape[0]) @ ship) + cp.sum(make) + 0.5 * cp.sum(stock)
    return cp.Problem(cp.Minimize(cost), [rule.set_label(name) for name, rule in rules.items()])


def can_hold(report: purecd_model.Report, without: int | None = None) -> bool:
    """Whether HiGHS finds a point for the conflict's entries, less the one at this place."""
    kept, first = [], 0
    for constraint, entries in zip(report.conflict, report.conflict_rows, strict=True):
        own = [entry for place, entry in enumerate(entries, first) if place != without]
        first += len(entries)
        if own:
            excess = cp.vec(constraint.expr, "C")[own]
            is_equality = isinstance(constraint, cp.constraints.Equality)
            kept.append(excess == 0 if is_equality else excess <= 0)
    problem = cp.Problem(cp.Minimize(0), kept)
    problem.solve(solver="HIGHS")
    return bool(problem.status == "optimal")


def verdict(report: purecd_model.Report, samples: int) -> str:
    places = np.random.default_rng(0).permutation(sum(map(len, report.conflict_rows)))[:samples]
    try:
        if can_hold(report):
            return "FEASIBLE"
        return "confirmed" if all(can_hold(report, place) for place in places) else "REDUCIBLE"
    except (ValueError, cp.SolverError):  # CVXPY's two ways to say that HiGHS gave no status
        return "left open by HiGHS"


def by_highs(problem: cp.Problem, time_limit: float) -> tuple[str, float]:
    """The number of rows in its irreducible set, and the seconds."""
    form = purecd_model.canonicalize(problem)
    A, lp, highs = form.matrix.to_csr().tocsc(), highspy.HighsLp(), highspy.Highs()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = form.g.table.T[[LEFT, LOWER, UPPER]]
    lp.row_lower_, lp.row_upper_ = form.h.table.T[[LOWER, UPPER]]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    highs.silent()
    highs.passModel(lp)
    highs.setOptionValue("iis_strategy", IIS_STRATEGY)
    highs.setOptionValue("iis_time_limit", time_limit)
    started = time.process_time()
    highs.run()
    status, found = highs.getIis()
    rows = str(len(found.row_index_)) if status == highspy.HighsStatus.kOk else "unfinished"
    return rows, time.process_time() - started


def diagnosed(problem: cp.Problem) -> tuple[purecd_model.Report, float]:
    started = time.process_time()
    problem.solve(solver="PURECD", threads=1)
    report = problem.solver_stats.extra_stats
    assert report.status == "infeasible" and report.reason
    return report, time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="infeasible LPs, in place of networks")
    parser.add_argument("--samples", type=int, default=20, help="entries to leave out, in turn")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for HiGHS's set")
    options = parser.parse_args()
    builders: dict[str, Callable[[], cp.Problem]] = {
        f"{mistake}, {products} products": partial(supply_network, products, 19, 8, mistake)
        for mistake in ("typo", "shortage")
        for products in (2, 10, 50)
    }
    if options.folder:
        builders = {
            path.name: partial(purecd_model.read, path) for path in programs(options.folder)
        }
    diagnosed(supply_network(2, 8, 3, "typo"))  # loads the kernels
    print("| Model | Variables | Entries | Seconds | HiGHS's rows | Its seconds | Ours is |")
    print("|---|---|---|---|---|---|---|")
    for name, build in builders.items():
        problem = build()
        report, seconds = diagnosed(problem)
        rows, its_seconds = by_highs(problem, options.time_limit)
        size, entries = (
            problem.size_metrics.num_scalar_variables,
            sum(map(len, report.conflict_rows)),
        )
        figures = f"{size:,} | {entries:,} | {seconds:.2f} | {rows} | {its_seconds:.2f}"
        print(f"| {name} | {figures} | {verdict(report, options.samples)} |", flush=True)


if __name__ == "__main__":
    main()
