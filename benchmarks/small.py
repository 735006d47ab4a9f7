"""Homework-sized models, where a solver's fixed costs decide. They ignore `size`."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from purecd_atoms.compiled import Array

from . import data


def _returns(rng: Generator, days: int, assets: int) -> Array:
    return 0.01 * data.correlated(rng, days, assets) + rng.uniform(0, 1e-3, assets)


def alloy(rng: Generator, size: float) -> cp.Problem:
    content, share = rng.uniform(0, 10, (6, 15)), cp.Variable(15, bounds=[0, 0.3])
    usual = content.mean(axis=1)
    rules = [cp.sum(share) == 1, content @ share >= 0.95 * usual, content @ share <= 1.1 * usual]
    return cp.Problem(cp.Minimize(rng.uniform(20, 90, 15) @ share), rules)


def staffing(rng: Generator, size: float) -> cp.Problem:
    """Shifts of eight hours cover each hour of a week."""
    since = (np.arange(168)[:, None] - np.arange(0, 168, 2)) % 168
    starts, need = cp.Variable(84, nonneg=True), rng.integers(5, 30, 168)
    return cp.Problem(cp.Minimize(rng.uniform(8, 12, 84) @ starts), [(since < 8) @ starts >= need])


def chebyshev_centre(rng: Generator, size: float) -> cp.Problem:
    normals, centre, radius = rng.normal(size=(60, 8)), cp.Variable(8), cp.Variable()
    inside = normals @ centre + radius * np.linalg.norm(normals, axis=1) <= rng.uniform(1, 3, 60)
    return cp.Problem(cp.Maximize(radius), [inside])


def isotonic_fit(rng: Generator, size: float) -> cp.Problem:
    readings, trend = np.log1p(np.arange(100)) + 0.3 * rng.normal(size=100), cp.Variable(100)
    return cp.Problem(cp.Minimize(cp.sum_squares(trend - readings)), [cp.diff(trend) >= 0])


def classifier(rng: Generator, size: float) -> cp.Problem:
    X, w = data.correlated(rng, 120, 10), cp.Variable(10)
    margin = cp.multiply(data.labels(rng, X), X @ w + cp.Variable())
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margin)) + cp.sum_squares(w)))


def least_variance(rng: Generator, size: float) -> cp.Problem:
    returns, held = _returns(rng, 250, 30), cp.Variable(30, nonneg=True)
    rules = [cp.sum(held) == 1, returns.mean(axis=0) @ held >= returns.mean()]
    return cp.Problem(cp.Minimize(cp.quad_form(held, 250 * np.cov(returns.T))), rules)


def tail_risk(rng: Generator, size: float) -> cp.Problem:
    returns, held = _returns(rng, 750, 20), cp.Variable(20, nonneg=True)
    return cp.Problem(cp.Minimize(cp.cvar(-returns @ held, 0.95)), [cp.sum(held) == 1])


def volatility_limit(rng: Generator, size: float) -> cp.Problem:
    returns, held = _returns(rng, 250, 30), cp.Variable(30, bounds=[0, 0.2])
    root = np.linalg.cholesky(np.cov(returns.T)).T
    rules = [cp.sum(held) == 1, cp.norm2(root @ held) <= np.linalg.norm(root.mean(axis=1))]
    return cp.Problem(cp.Maximize(returns.mean(axis=0) @ held), rules)


def depot(rng: Generator, size: float) -> cp.Problem:
    towns, site = rng.uniform(0, 100, (40, 2)), cp.Variable((1, 2))
    distances = cp.norm2(towns - np.ones((40, 1)) @ site, axis=1)
    return cp.Problem(cp.Minimize(rng.uniform(1, 9, 40) @ distances))


def fair_rates(rng: Generator, size: float) -> cp.Problem:
    """Flows share the links on their routes, with proportional fairness."""
    routes, rate = rng.random((15, 30)) < 0.25, cp.Variable(30)
    rules = [routes @ rate <= rng.uniform(5, 20, 15), rate <= 10]
    return cp.Problem(cp.Maximize(cp.sum(cp.log(rate))), rules)


def geometric_program(rng: Generator, size: float) -> cp.Problem:
    y = cp.Variable(6)
    cost, *limits = (cp.log_sum_exp(rng.normal(size=(14, 6)) @ y - 3) for _ in range(4))
    return cp.Problem(cp.Minimize(cost), [limit <= 0 for limit in limits])


def cut_relaxation(rng: Generator, size: float) -> cp.Problem:
    weights, X = np.triu(rng.random((10, 10)), 1), cp.Variable((10, 10), symmetric=True)
    return cp.Problem(cp.Maximize(cp.vdot(weights, 1 - X) / 2), [X >> 0, cp.diag(X) == 1])


FAMILIES: dict[str, Callable[[Generator, float], cp.Problem]] = {
    family.__name__: family
    for family in (
        *(alloy, staffing, chebyshev_centre, isotonic_fit, classifier, least_variance),
        *(tail_risk, volatility_limit, depot, fair_rates, geometric_program, cut_relaxation),
    )
}
