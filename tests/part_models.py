"""Models in parts. Each takes a part and, for building the whole, the shared variable to use."""

import os
from pathlib import Path

import cvxpy as cp
import numpy as np

PARTS = range(4)


def given_or_new(variable, *shape, **attributes):
    return cp.Variable(*shape, **attributes) if variable is None else variable


def whole(build, parts=PARTS):
    first, shared = build(parts[0])
    return sum((build(part, shared)[0] for part in parts[1:]), first), shared


def stock(part, x=None):
    """Maximize, with bounds and a budget on what is shared, and complete recourse."""
    x = given_or_new(x, 5, bounds=[1, 60])
    demand = np.random.default_rng(part).lognormal(3, 0.5, (6, 5))
    sold = cp.Variable((6, 5), nonneg=True)
    profit = cp.sum(sold @ np.arange(2, 7)) / 24 - cp.sum(x) / 4
    return cp.Problem(cp.Maximize(profit), [sold <= demand, sold <= x[None, :], sum(x) <= 110]), x


def must_serve(part, x=None):
    """All demand must be met, so most capacities are infeasible."""
    x, rng = given_or_new(x, 3, nonneg=True), np.random.default_rng(part)
    ship = cp.Variable((3, 4), nonneg=True)
    rules = [
        cp.sum(ship, axis=1) <= cp.multiply(rng.uniform(0.5, 1, 3), x),
        cp.sum(ship, axis=0) == rng.uniform(10, 30, 4),
    ]
    return cp.Problem(cp.Minimize(cp.vdot(rng.uniform(1, 9, (3, 4)), ship) + sum(x)), rules), x


def fit(loss, part, w=None):
    """Free coefficients and no penalty, on an intercept, a year, an income and a small rate."""
    w, rng = given_or_new(w, 4), np.random.default_rng(part)
    columns = [np.ones(80), rng.integers(2000, 2020, 80), rng.lognormal(10, 1, 80)]
    X = np.column_stack([*columns, rng.normal(0, 1e-3, 80)])
    y = X @ [-3000, 2, 1e-3, 500] + rng.standard_t(3, 80)
    return cp.Problem(cp.Minimize(cp.sum(loss(X @ w - y)))), w


def wide(part, w=None):
    """Each part has fewer rows than the 200 shared entries."""
    w, rng = given_or_new(w, 200), np.random.default_rng(part)
    X = rng.normal(size=(120, 200))
    y = X[:, :10].sum(axis=1) + rng.normal(size=120)
    loss = cp.sum_squares(X * np.geomspace(0.1, 100, 200) @ w - y)
    return cp.Problem(cp.Minimize(loss + 3 * cp.norm1(w))), w


def matrix(part, W=None):
    W, rng = given_or_new(W, (3, 5)), np.random.default_rng(part)
    X = rng.normal(size=(30, 3))
    misses = X @ W - X @ np.arange(15).reshape(3, 5) - rng.normal(size=(30, 5))
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(misses))), [W[0, 1] <= 0]), W


def semidefinite(part, X=None):
    X, rng = given_or_new(X, (3, 3), PSD=True), np.random.default_rng(part)
    A = rng.normal(size=(12, 3))
    misses = cp.sum(cp.multiply(A @ X, A), axis=1) - A[:, 0] ** 2 - rng.normal(size=12)
    return cp.Problem(cp.Minimize(cp.norm1(misses))), X


def curved(part, x=None):
    x, z, rng = given_or_new(x, 3), cp.Variable(2), np.random.default_rng(part)
    misses = rng.normal(size=(6, 3)) @ x + rng.normal(size=(6, 2)) @ z - rng.normal(size=6)
    return cp.Problem(cp.Minimize(sum(x) + cp.sum_squares(z)), [cp.norm(misses) <= 4 + z[0] / 9]), x


def utility(part, x=None):
    """The cost is infinite on the bound of x."""
    x, z = given_or_new(x, 2, nonneg=True), cp.Variable(3)
    uses = np.random.default_rng(part).uniform(0.2, 1, (2, 3))
    return cp.Problem(cp.Maximize(cp.sum(cp.log(z)) - 9 * sum(x)), [uses @ z <= x]), x


def hidden_equality(part, x=None):
    """Only the parts' own variables tell that the entries of x add up to 3."""
    x, z = given_or_new(x, 3), cp.Variable(3)
    target = np.random.default_rng(part).normal(size=3)
    return cp.Problem(cp.Minimize(cp.sum_squares(z - target)), [z == x, cp.sum(z) == 3]), x


def own_cone(part, x=None):
    """One cone holds the shared variable and another."""
    x, t = given_or_new(x, 2), cp.Variable()
    return cp.Problem(cp.Minimize(t + cp.sum_squares(x - part)), [cp.SOC(t, x)]), x


def medians(part, x=None):
    """A scalar, with a different kink in each part. Part 3 does not use it."""
    x, z = given_or_new(x), cp.Variable()
    return cp.Problem(cp.Minimize(cp.abs(x - part**2) if part < 3 else cp.square(z) + 7)), x


def logged(folder, part):
    """Leaves a line for each time that it is built."""
    with open(Path(folder) / str(part), "a") as log:
        print(os.getpid(), file=log)
    return stock(part)


def builders(folder):
    """For each part, the processes that have built it."""
    return [list(map(int, (Path(folder) / str(part)).read_text().split())) for part in PARTS]


def fatal(part):
    os._exit(1)
