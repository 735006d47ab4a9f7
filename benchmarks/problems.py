"""The generated problems. `size` multiplies the amount of data; 1 is the published size."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import Matrix

from . import data, operators, planning, small, spectral

Family = Callable[[Generator, float], cp.Problem]


def _count(full: int, size: float) -> int:
    return max(8, round(full * size))


def _shape(rows: int, columns: int, size: float) -> tuple[int, int]:
    return _count(rows, size**0.5), _count(columns, size**0.5)


def _margins(rng: Generator, X: Matrix, relevant: int | None = None) -> tuple[cp.Expression, ...]:
    w = cp.Variable(X.shape[1])
    return w, cp.multiply(data.labels(rng, X, relevant), X @ w + cp.Variable())


def _lasso(X: Matrix, y: Array, share: float) -> cp.Problem:
    w = cp.Variable(X.shape[1])
    penalty = share * np.abs(X.T @ y).max() * cp.norm1(w)
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) / 2 + penalty))


def svm(rng: Generator, size: float) -> cp.Problem:
    w, margin = _margins(rng, data.words(rng, _count(25_000, size), 150, 15))
    return cp.Problem(cp.Minimize(cp.mean(cp.pos(1 - margin)) + 1e-4 * cp.sum_squares(w)))


def l1_svm(rng: Generator, size: float) -> cp.Problem:
    w, margin = _margins(rng, data.words(rng, _count(20_000, size), 150, 15), 50)
    return cp.Problem(cp.Minimize(cp.mean(cp.pos(1 - margin)) + 2e-4 * cp.norm1(w)))


def logistic(rng: Generator, size: float) -> cp.Problem:
    w, margin = _margins(rng, data.words(rng, _count(20_000, size), 300, 12))
    return cp.Problem(cp.Minimize(cp.mean(cp.logistic(-margin)) + 1e-4 * cp.sum_squares(w)))


def l1_logistic(rng: Generator, size: float) -> cp.Problem:
    w, margin = _margins(rng, data.words(rng, *_shape(2000, 5000, size), 60), 200)
    return cp.Problem(cp.Minimize(cp.mean(cp.logistic(-margin)) + 2e-3 * cp.norm1(w)))


def dense_lasso(rng: Generator, size: float) -> cp.Problem:
    X = data.correlated(rng, *_shape(100, 5000, size))
    return _lasso(X, data.targets(rng, X, 20), 0.05)


def sparse_lasso(rng: Generator, size: float) -> cp.Problem:
    X = data.words(rng, *_shape(2000, 5000, size), 60)
    return _lasso(X, data.targets(rng, X, 200), 0.02)


def quantile(rng: Generator, size: float) -> cp.Problem:
    """Few columns, strongly correlated, in raw units."""
    X = data.correlated(rng, _count(30_000, size), 10, strength=0.95)
    y = data.targets(rng, X)
    residual = y - ((X + 3) * np.logspace(-1, 4, 10)) @ cp.Variable(10) - cp.Variable()
    return cp.Problem(cp.Minimize(cp.mean(0.5 * cp.abs(residual) + 0.3 * residual)))


def least_absolute(rng: Generator, size: float) -> cp.Problem:
    X = data.correlated(rng, _count(4000, size), _count(150, size**0.5), strength=0.1)
    return cp.Problem(cp.Minimize(cp.norm1(X @ cp.Variable(X.shape[1]) - data.targets(rng, X))))


def huber(rng: Generator, size: float) -> cp.Problem:
    X = data.correlated(rng, _count(6000, size), _count(150, size**0.5), strength=0.1)
    residual = X @ cp.Variable(X.shape[1]) - data.targets(rng, X)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(residual, 1.35))))


def nonnegative_fit(rng: Generator, size: float) -> cp.Problem:
    X = data.scattered(rng, _count(40_000, size), _count(4000, size), 10)
    w = cp.Variable(X.shape[1], nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - data.targets(rng, X))))


def basis_pursuit(rng: Generator, size: float) -> cp.Problem:
    A = rng.normal(size=_shape(300, 2000, size))
    spikes = len(A) // 8
    x, measured = cp.Variable(A.shape[1]), A[:, :spikes] @ rng.normal(size=spikes)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == measured])


def portfolio(rng: Generator, size: float) -> cp.Problem:
    assets = _count(15_000, size)
    exposure, held = data.scattered(rng, assets, 100, 25), cp.Variable(assets, nonneg=True)
    variance = cp.sum_squares(exposure.T @ held) + rng.uniform(1, 9, assets) @ cp.square(held)
    return cp.Problem(cp.Maximize(rng.normal(size=assets) @ held - variance), [cp.sum(held) == 1])


def transport(rng: Generator, size: float) -> cp.Problem:
    sources, sinks = _shape(300, 400, size)
    start, end = (rng.random(count) + 1j * rng.random(count) for count in (sources, sinks))
    supply, demand = rng.uniform(0.5, 1.5, sources), rng.uniform(0.5, 1.5, sinks)
    demand *= supply.sum() / demand.sum()
    flow = cp.Variable((sources, sinks), nonneg=True)
    cost = cp.sum(cp.multiply(np.abs(start[:, None] - end), flow))
    balance = [cp.sum(flow, axis=1) == supply, cp.sum(flow, axis=0) == demand]
    return cp.Problem(cp.Minimize(cost), balance)


def matrix_game(rng: Generator, size: float) -> cp.Problem:
    loss = rng.random(_shape(900, 500, size))
    mix = cp.Variable(loss.shape[1], nonneg=True)
    return cp.Problem(cp.Minimize(cp.max(loss @ mix)), [cp.sum(mix) == 1])


def multinomial(rng: Generator, size: float) -> cp.Problem:
    X = rng.normal(size=(_count(20_000, size), 100))
    noisy = X @ rng.normal(scale=0.2, size=(100, 10)) + rng.gumbel(size=(len(X), 10))
    W = cp.Variable((100, 10))
    scores, chosen = X @ W, np.eye(10)[noisy.argmax(axis=1)]
    loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(chosen, scores))
    return cp.Problem(cp.Minimize(loss / len(X) + 1e-4 * cp.sum_squares(W)))


def poisson(rng: Generator, size: float) -> cp.Problem:
    X = data.correlated(rng, _count(10_000, size), 50, strength=0.2)
    counts, w = rng.poisson(np.exp(1.5 + 0.7 * data.signal(rng, X))), cp.Variable(50)
    log_rate = X @ w + cp.Variable()
    loss = (cp.sum(cp.exp(log_rate)) - counts @ log_rate) / len(X)
    return cp.Problem(cp.Minimize(loss + 1e-4 * cp.sum_squares(w)))


def denoise(rng: Generator, size: float) -> cp.Problem:
    """Total variation, on overlapping discs."""
    down, across = np.meshgrid(*(np.linspace(0, 1, side) for side in _shape(160, 160, size)))
    image = 0.1 * rng.normal(size=down.shape)
    for a, b, radius, shade in rng.random((12, 4)):
        image += 0.5 * shade * (np.hypot(down - a, across - b) < 0.3 * radius)
    clean = cp.Variable(image.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(clean - image) / 2 + 0.1 * cp.tv(clean)))


def group_lasso(rng: Generator, size: float) -> cp.Problem:
    rows, groups = _shape(400, 250, size)
    X, W = data.correlated(rng, rows, 8 * groups, strength=0.2), cp.Variable((groups, 8))
    y = data.targets(rng, X[:, :40])
    weight = 0.1 * np.linalg.norm((y @ X).reshape(groups, 8), axis=1).max()
    fit = cp.sum_squares(X @ cp.vec(W, order="C") - y) / 2
    return cp.Problem(cp.Minimize(fit + weight * cp.sum(cp.norm(W, 2, axis=1))))


def scalar_loop(rng: Generator, size: float) -> cp.Problem:
    """A production plan, written as 5,000 scalar constraints. It measures canonicalization."""
    weeks = _count(1000, size)
    made, stock, constraints = cp.Variable(weeks), cp.Variable(weeks + 1), []
    for week, demand in enumerate(rng.uniform(2, 8, weeks)):
        constraints += [
            stock[week + 1] == 0.99 * stock[week] + made[week] - demand,
            made[week] + 0.1 * stock[week] <= 10,
            made[week] >= 0,
            stock[week + 1] >= 0,
            stock[week] <= 20,
        ]
    return cp.Problem(cp.Minimize(rng.uniform(1, 3, weeks) @ made + cp.sum(stock)), constraints)


FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        *(svm, l1_svm, logistic, l1_logistic, dense_lasso, sparse_lasso, quantile),
        *(least_absolute, huber, nonnegative_fit, basis_pursuit, portfolio, transport),
        *(matrix_game, multinomial, poisson, denoise, group_lasso),
    )
}


def generate(name: str, size: float) -> cp.Problem:
    families = FAMILIES | planning.FAMILIES | small.FAMILIES | spectral.FAMILIES
    families |= operators.FAMILIES
    family = {**families, "scalar_loop": scalar_loop}[name]
    return family(np.random.default_rng(0), size)
