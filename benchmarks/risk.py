"""Risk limits and other nested losses: against their own penalties, and against specialists.

A specialist's tolerance is tightened until its point is within 1e-4 of ours, in the objective and
in the limit. CVQP and ReHLine are left out unless they are installed.
"""

import importlib.util
import time
import tracemalloc
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from . import data
from .answers import TOLERANCE
from .compare import chosen
from .isolate import in_fresh_process
from .solvers import OURS
from .tables import figure, table

LEVEL = 0.95
TOLERANCES = 10.0 ** -np.arange(2, 9)
Parts = tuple[Any, Any, float, list[Any]]  # a cost, a loss, the loss's limit, other constraints


def _returns(scenarios: int, assets: int) -> Array:
    rng = np.random.default_rng(0)
    market = 0.008 * rng.standard_t(5, (scenarios, 3)) @ rng.uniform(0, 1, (3, assets))
    own = rng.uniform(0.008, 0.025, assets) * rng.standard_t(5, (scenarios, assets))
    return market + own + rng.uniform(0, 2e-3, assets)


def _cvar_of(losses: Array) -> float:
    return float(cp.cvar(losses, LEVEL).value)


def cvar(spelling: str, size: float, assets: int = 100) -> Parts:
    R = _returns(count := max(200, 20 * round(500 * size)), assets)
    w, level, excess = cp.Variable(assets), cp.Variable(), cp.Variable(count, nonneg=True)
    rows, tail = [cp.sum(w) == 1, w >= 0], (1 - LEVEL) * count
    risk = cp.cvar(-R @ w, LEVEL)
    if spelling == "pos":
        risk = level + cp.sum(cp.pos(-R @ w - level)) / tail
    if spelling == "slacks":
        risk, rows = level + cp.sum(excess) / tail, [*rows, excess >= -R @ w - level]
    return -R.mean(axis=0) @ w, risk, 0.9 * _cvar_of(-R.mean(axis=1)), rows


def evar(size: float) -> Parts:
    """The entropic value at risk, in the cones that portfolio libraries write."""
    R = _returns(count := max(200, round(10_000 * size)), 100)
    w, level, scale, shares = cp.Variable(100), cp.Variable(), cp.Variable(), cp.Variable(count)
    rows = [cp.sum(w) == 1, w >= 0, cp.sum(shares) <= scale]
    rows.append(cp.ExpCone(-R @ w - level, scale * np.ones(count), shares))
    risk = level - scale * np.log((1 - LEVEL) * count)
    return -R.mean(axis=0) @ w, risk, 1.5 * _cvar_of(-R.mean(axis=1)), rows


def fit(loss: str, size: float) -> Parts:
    """The least l1 norm that gets most of the way from no fit to a least-squares one."""
    rng = np.random.default_rng(0)
    X = data.correlated(rng, max(200, round(20_000 * size)), 60)
    y, w = data.targets(rng, X, 20), cp.Variable(60)

    def mean(v: Any) -> Any:
        if loss == "logistic":
            return cp.mean(cp.logistic(-cp.multiply(np.sign(y), X @ v)))
        return cp.norm2(X @ v - y) if loss == "norm2" else cp.mean(getattr(cp, loss)(X @ v - y))

    none, full = mean(np.zeros(60)).value, mean(np.linalg.lstsq(X, y)[0]).value
    return cp.norm1(w), mean(w), 0.2 * none + 0.8 * full, []


def leverage(size: float) -> Parts:
    rng, assets = np.random.default_rng(0), max(200, round(3000 * size))
    F, w = 0.03 * rng.standard_normal((assets, 40)), cp.Variable(assets)
    risk = cp.sum_squares(F.T @ w) + rng.uniform(0.01, 0.1, assets) @ cp.square(w)
    return 20 * risk - rng.normal(0.03, 0.05, assets) @ w, cp.norm1(w), 1.6, [cp.sum(w) == 1]


FAMILIES: dict[str, Callable[[float], Parts]] = {
    **{f"cvar_{spelling}": partial(cvar, spelling) for spelling in ("atom", "pos", "slacks")},
    "evar": evar,
    **{loss: partial(fit, loss) for loss in ("abs", "huber", "logistic", "norm2")},
    "leverage": leverage,
}


def _solved(cost: Any, rows: list[Any], repeats: int = 3) -> tuple[float, cp.Problem]:
    """The least processor time of some fresh solves; the first may load kernels."""
    times = []
    for _ in range(repeats):
        problem, start = cp.Problem(cp.Minimize(cost), rows), time.process_time()
        problem.solve(solver=OURS, warm_start=False, threads=1)
        times.append(time.process_time() - start)
        if problem.status != "optimal":
            raise RuntimeError(f"the solve ended as {problem.status}")
    return min(times), problem


def _against_penalty(name: str, size: float) -> list[str]:
    cost, loss, limit, rows = FAMILIES[name](size)
    limited, problem = _solved(cost, [loss <= limit, *rows])
    penalty, _ = _solved(cost + np.ravel(problem.constraints[0].dual_value)[0] * loss, rows)
    return [name, f"{figure(limited)} s", f"{figure(penalty)} s", f"{figure(limited / penalty)}x"]


def _growth(size: float) -> list[str]:
    figures = []
    for scale in (size, 10 * size):
        cost, loss, limit, rows = cvar("atom", scale)
        seconds, _ = _solved(cost, [loss <= limit, *rows])
        tracemalloc.start()
        _solved(cost, [loss <= limit, *rows], 1)
        figures.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]))
        tracemalloc.stop()
    return [f"{figure(ratio)}x" for ratio in figures[1] / figures[0]]


def _tasks(features: int, size: float) -> list[str]:
    """The peak memory of a fit of X @ W with ten columns."""
    rng, count = np.random.default_rng(0), max(200, round(5000 * size))
    X, W = rng.standard_normal((count, features)), cp.Variable((features, 10))
    Y = X[:, :10] @ rng.standard_normal((10, 10)) + rng.standard_normal((count, 10))
    cost = cp.sum_squares(X @ W - Y) + 0.4 * count * cp.mixed_norm(W, 2, 1)
    _solved(cost, [])
    tracemalloc.start()
    _solved(cost, [], 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{count:,} x {features:,}", f"{figure(peak / X.nbytes)}x"]


def _tightened(attempt: Callable[[float], float], seconds: float) -> str:
    """The time of the first tolerance at which `attempt` returns an error that is small enough."""
    for tolerance in TOLERANCES:
        start = time.process_time()
        error, spent = attempt(tolerance), time.process_time() - start
        if error <= TOLERANCE:
            return f"{figure(spent)} s"
        if spent > seconds:
            break
    return f"off by {error:.0e} after {figure(spent)} s"


def _cvqp(size: float, seconds: float) -> list[str]:
    cvqp, assets = importlib.import_module("cvqp"), 1000
    cost, loss, limit, rows = cvar("atom", size, assets)
    ours, problem = _solved(cost, [loss <= limit, *rows])
    R = _returns(count := max(200, 20 * round(500 * size)), assets)
    B, q = sp.vstack([np.ones((1, assets)), sp.eye(assets)], "csr"), -R.mean(axis=0)
    lower, upper = np.r_[1.0, np.zeros(assets)], np.r_[1.0, np.full(assets, np.inf)]

    def attempt(tolerance: float) -> float:
        settings = cvqp.Settings(abstol=tolerance / 10, reltol=tolerance, time_limit=seconds)
        w = cvqp.solve(None, q, -R, B, lower, upper, LEVEL, limit, settings=settings).x
        misses = q @ w / problem.value - 1, w.sum() - 1
        return max(*np.abs(misses), _cvar_of(-R @ w) / limit - 1, -w.min())

    name = f"CVaR limit, {count:,} x {assets:,}"
    return [name, f"{figure(ours)} s", "CVQP", _tightened(attempt, seconds)]


def _rehline(size: float, seconds: float) -> list[str]:
    """An SVM whose score may covary only a little with a protected feature."""
    rehline, rng = importlib.import_module("rehline"), np.random.default_rng(0)
    X = data.correlated(rng, count := max(200, round(50_000 * size)), 50)
    y, w, C = data.labels(rng, X, 20), cp.Variable(50), 100 / count
    covariance = (X[:, 0] - X[:, 0].mean()) @ X / count
    A, b = np.array([covariance, -covariance]), np.full(2, 0.01)
    cost = C * cp.sum(cp.pos(1 - cp.multiply(y, X @ w))) + cp.sum_squares(w) / 2
    ours, problem = _solved(cost, [A @ w + b >= 0])
    best, U, V = problem.value, -C * y[None], np.full((1, count), C)

    def attempt(tolerance: float) -> float:
        v = rehline.ReHLine_solver(X, U, V, A=A, b=b, max_iter=10**5, tol=tolerance, verbose=0).beta
        value = C * np.maximum(1 - y * (X @ v), 0).sum() + v @ v / 2
        return max(abs(value / best - 1), -(A @ v + b).min())

    name = f"Fair SVM, {count:,} x 50"
    return [name, f"{figure(ours)} s", "ReHLine", _tightened(attempt, seconds)]


def run(args: Namespace) -> str:
    specialists = {"cvqp": _cvqp, "rehline": _rehline}
    names = chosen(args.only, [*FAMILIES, "growth", "tasks", *specialists])
    rows = [in_fresh_process(_against_penalty, n, args.size) for n in names if n in FAMILIES]
    tables = [table(["Model", "As a limit", "As a penalty", "Ratio"], rows)] if rows else []
    if "growth" in names:
        row = ["Ten times the scenarios", *in_fresh_process(_growth, args.size)]
        tables.append(table(["CVaR limit", "Time", "Peak memory"], [row]))
    if "tasks" in names:
        rows = [in_fresh_process(_tasks, features, args.size) for features in (100, 1000)]
        tables.append(table(["X @ W, ten columns", "Peak memory, against X"], rows))
    present = [n for n in names if n in specialists and importlib.util.find_spec(n)]
    if rows := [in_fresh_process(specialists[n], args.size, args.seconds) for n in present]:
        tables.append(table(["Model", OURS, "Specialist", "Its time"], rows))
    return "\n".join(tables)
