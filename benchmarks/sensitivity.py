"""The whole sensitivity table beside the solve, and beside HiGHS's ranging of one basis.

A sample of the table's ranges is confirmed by re-solves with HiGHS, inside each and just beyond.
"""

import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

import purecd_model
from purecd_atoms.compiled import Array
from purecd_model.analysis.tables import Table

from .isolate import seconds_of
from .tables import figure, table

SAMPLED_ENTRIES = 25
# An endless range is tried this far.
FAR = 50.0
# The models' numbers are whole, so no breakpoint comes this soon after another.
NEAR = 1e-3


class LP(NamedTuple):
    """Minimize cost @ x for x >= 0, with A @ x against the limits as `senses` says: <, = or >."""

    cost: Array
    A: sp.csr_array
    senses: Array
    limits: Array

    @staticmethod
    def of(cost: Array, *blocks: tuple[sp.sparray, str, Array | float]) -> "LP":
        senses = [np.full(A.shape[0], sense) for A, sense, _ in blocks]
        limits = [np.broadcast_to(limit, A.shape[0]) for A, _, limit in blocks]
        A = sp.vstack([A for A, _, _ in blocks], format="csr")
        return LP(cost.astype(float), A, np.concatenate(senses), np.hstack(limits).astype(float))

    def with_bounds_as_rows(self) -> "LP":
        """For a problem that does not declare the sign, but has x >= 0 among its constraints."""
        size = len(self.cost)
        A = sp.vstack([self.A, sp.eye_array(size)], format="csr")
        return LP(self.cost, A, np.r_[self.senses, ["0"] * size], np.r_[self.limits, [0] * size])

    @property
    def declares_sign(self) -> bool:
        return "0" not in self.senses

    def problem(self) -> cp.Problem:
        """It has a constraint for each sense, in the order of `np.unique`."""
        x = cp.Variable(len(self.cost), nonneg=self.declares_sign)
        constraints = []
        for sense in np.unique(self.senses):
            own = self.senses == sense
            left, right = x if sense == "0" else self.A[own] @ x, self.limits[own]
            constraints.append({"<": left <= right, "=": left == right}.get(sense, left >= right))
        return cp.Problem(cp.Minimize(self.cost @ x), constraints)


def _kron(*factors: sp.sparray | Array) -> sp.csr_array:
    return reduce(partial(sp.kron, format="csr"), map(sp.csr_array, factors))


def _sums(count: int) -> Array:
    return np.ones((1, count))


def supply(rng: Generator, variables: int) -> LP:
    """Plants make goods, which pass through the stocks of depots to customers, week by week."""
    scale = (variables / 50_000) ** 0.25
    goods, depots, customers, weeks = (max(round(n * scale), 2) for n in (20, 8, 20, 12))
    plants, eye = 5, sp.eye_array
    demand, hours = rng.integers(0, 100, (goods, customers, weeks)), rng.integers(1, 4, (1, goods))
    carried = _kron(eye(goods * depots), eye(weeks, k=-1) - eye(weeks))
    arrivals = _kron(eye(goods), _sums(plants), eye(depots * weeks))
    departures = _kron(eye(goods * depots), _sums(customers), eye(weeks))
    labour = _kron(hours, eye(plants), _sums(depots), eye(weeks))
    served = _kron(eye(goods), _sums(depots), eye(customers * weeks))
    stored = _kron(_sums(goods), eye(depots * weeks))
    rows = [[labour, None, None], [arrivals, -departures, carried], [None, served, None]]
    A = sp.block_array([*rows, [None, None, stored]], format="csr")
    ends = np.cumsum([labour.shape[0], arrivals.shape[0], served.shape[0]])
    blocks = A[: ends[0]], A[ends[0] : ends[1]], A[ends[1] : ends[2]], A[ends[2] :]
    capacity = math.ceil(1.05 * (hours @ demand.sum(1)).max() / plants)
    making = rng.integers(5, 20, (goods, plants, 1)) + rng.integers(1, 9, (plants, depots))
    shipping = np.tile(rng.integers(1, 9, depots * customers), goods)
    cost = np.repeat(np.r_[making.ravel(), shipping, [0.5] * (goods * depots)], weeks)
    return LP.of(cost, *zip(blocks, "<=><", (capacity, 0, demand.ravel(), 2000), strict=True))


def transport(rng: Generator, variables: int) -> LP:
    """Costs from 1 to 20, and so many plans that tie."""
    plants = max(round((variables / 3) ** 0.5), 2)
    demand = rng.integers(1, 50, variables // plants)
    sent = _kron(sp.eye_array(plants), _sums(len(demand)))
    received = _kron(_sums(plants), sp.eye_array(len(demand)))
    capacity = math.ceil(1.1 * demand.sum() / plants)
    return LP.of(rng.integers(1, 21, sent.shape[1]), (sent, "<", capacity), (received, ">", demand))


def assignment(rng: Generator, variables: int) -> LP:
    """Half of any basis lies on its bounds."""
    count = max(round(variables**0.5), 2)
    eye, ones = sp.eye_array(count), _sums(count)
    rules = (_kron(eye, ones), "=", 1), (_kron(ones, eye), "=", 1)
    return LP.of(rng.integers(0, 1000, count**2), *rules)


def supply_with_rows(rng: Generator, variables: int) -> LP:
    return supply(rng, variables).with_bounds_as_rows()


MODELS = {model.__name__: model for model in (supply, supply_with_rows, transport, assignment)}


class Resolver:
    """HiGHS's optimum as one number of the LP moves."""

    def __init__(self, lp: LP) -> None:
        self.lp, size = lp, len(lp.cost)
        self.highs = highs = highspy.Highs()
        highs.silent()
        least = np.full(size, 0.0 if lp.declares_sign else -np.inf)
        highs.addVars(size, least, np.full(size, np.inf))
        highs.changeColsCost(size, np.arange(size), lp.cost)
        ends = self._ends(lp.senses, lp.limits)
        highs.addRows(len(lp.limits), *ends, lp.A.nnz, lp.A.indptr, lp.A.indices, lp.A.data)

    def optimum(self) -> float:
        self.highs.run()
        status, kinds = self.highs.getModelStatus(), highspy.HighsModelStatus
        if status == kinds.kOptimal:
            return self.highs.getObjectiveValue()
        return math.inf if status == kinds.kInfeasible else -math.inf

    def with_limit(self, row: int, sign: int, change: float) -> float:
        sense, limit = self.lp.senses[row], self.lp.limits[row]
        self.highs.changeRowBounds(row, *self._ends(sense, limit + sign * change))
        optimum = self.optimum()
        self.highs.changeRowBounds(row, *self._ends(sense, limit))
        return optimum

    def with_cost(self, column: int, sign: int, change: float) -> float:
        self.highs.changeColCost(column, self.lp.cost[column] + sign * change)
        optimum = self.optimum()
        self.highs.changeColCost(column, self.lp.cost[column])
        return optimum

    @staticmethod
    def _ends(senses: Array, limits: Array) -> tuple[Array, Array]:
        is_upper = np.isin(senses, ["<", "="])
        return np.where(senses == "<", -np.inf, limits), np.where(is_upper, limits, np.inf)


def holds(moved: Callable[[float], float], base: float, slope: float, reach: float) -> bool:
    """Whether the optimum, `moved(t)`, is `base + slope * t` as far as `reach`, and no further."""

    def is_on_line(t: float) -> bool:
        return math.isclose(moved(t), base + slope * t, rel_tol=1e-12, abs_tol=1e-7)

    if math.isnan(reach) or not is_on_line(FAR if reach == math.inf else reach):
        return False
    return reach == math.inf or not is_on_line(reach + NEAR)


def confirmations(lp: LP, problem: cp.Problem, ranges: Table, sample: int) -> Iterator[bool]:
    """For each range and slope of a sample of the rows, and of the columns."""
    rng, resolver = np.random.default_rng(0), Resolver(lp)
    base = resolver.optimum()
    by_row = np.empty((len(lp.limits), 5))
    for sense, constraint in zip(np.unique(lp.senses), problem.constraints, strict=True):
        by_row[lp.senses == sense] = np.column_stack(ranges[constraint][2:7])
    for row in rng.permutation(len(by_row))[:sample].tolist():
        price, up, down, increase, decrease = by_row[row]
        for sign, slope, reach in ((1, up, increase), (-1, down, decrease)):
            moved = partial(resolver.with_limit, row, sign)
            yield holds(moved, base, sign * price, reach)
            yield math.isclose((moved(NEAR) - base) / NEAR, sign * slope, abs_tol=1e-4)
    value, _, increase, decrease = ranges[problem.variables()[0]]
    # Most columns are zero, so the others are sampled by themselves.
    for columns in (np.flatnonzero(value), np.flatnonzero(value == 0)):
        for column in rng.permutation(columns)[:sample].tolist():
            for sign, reach in ((1, increase[column]), (-1, decrease[column])):
                moved = partial(resolver.with_cost, column, sign)
                yield holds(moved, base, sign * value[column], reach)


def _measured(lp: LP) -> list[str]:
    """Each time is the best of three."""
    solves, tables = [], []
    for _ in range(3):
        problem = lp.problem()
        solves.append(seconds_of(problem.solve, solver="PURECD", vertex=True))
        tables.append(seconds_of(lambda problem=problem: purecd_model.sensitivity(problem).rows()))
    resolver = Resolver(lp)
    resolver.optimum()
    times = min(solves), min(tables), seconds_of(resolver.highs.getRanging)
    checks = list(confirmations(lp, problem, purecd_model.sensitivity(problem), SAMPLED_ENTRIES))
    ratio = f"{figure(times[1] / times[0])}x"
    return [f"{len(lp.cost):,}", *map(figure, times), ratio, f"{sum(checks)} of {len(checks)}"]


def run(args: Namespace) -> str:
    if unknown := set(args.only or ()) - set(MODELS):
        raise SystemExit(f"there is no {', '.join(unknown)}; choose from {', '.join(MODELS)}")
    rows = [
        [name, *_measured(MODELS[name](np.random.default_rng(0), round(args.size * variables)))]
        for name in args.only or MODELS
        for variables in (7_000, 50_000)
    ]
    header = ["Model", "Variables", "Solve, s", "Table, s", "HiGHS's ranging, s", "Table / solve"]
    return table([*header, "Confirmed"], rows)
