"""Models over matrices. `size` multiplies the number of entries, so an order grows by its root."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from purecd_atoms.compiled import Array

from . import data


def _order(usual: int, size: float) -> int:
    return max(round(usual * size**0.5), 5)


def _symmetric(rng: Generator, order: int) -> Array:
    upper = np.triu(rng.normal(size=(order, order)))
    return upper + np.triu(upper, 1).T


def _ratings(rng: Generator, size: float) -> tuple[Array, Array]:
    """A noisy table of rank four, and which of its entries were seen."""
    people, films = _order(130, size), _order(80, size)
    table = rng.normal(size=(people, 4)) @ rng.normal(size=(4, films))
    return table + 0.2 * rng.normal(size=table.shape), rng.random(table.shape) < 0.4


def repaired_covariance(rng: Generator, size: float) -> cp.Problem:
    """The nearest semidefinite matrix that has the same variances."""
    n = _order(100, size)
    estimate = np.cov(data.correlated(rng, n // 2, n).T) + 0.1 * np.tril(_symmetric(rng, n), -1)
    X = cp.Variable((n, n), symmetric=True)
    rules = [X >> 0, cp.diag(X) == estimate.diagonal()]
    return cp.Problem(cp.Minimize(cp.sum_squares(X - estimate)), rules)


def sparse_precision(rng: Generator, size: float) -> cp.Problem:
    """The graphical lasso, on measurements whose units span a factor of a hundred."""
    n = _order(80, size)
    samples = data.correlated(rng, 4 * n, n) * 10 ** rng.uniform(-1, 1, n)
    covariance, X = np.cov(samples.T), cp.Variable((n, n), symmetric=True)
    weights = 0.1 * np.outer(samples.std(axis=0), samples.std(axis=0))
    penalty = cp.sum(cp.abs(cp.multiply(weights, X)))
    return cp.Problem(cp.Minimize(cp.vdot(covariance, X) - cp.log_det(X) + penalty))


def film_ratings(rng: Generator, size: float) -> cp.Problem:
    table, seen = _ratings(rng, size)
    X = cp.Variable(table.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(X[seen] - table[seen]) + 5 * cp.normNuc(X)))


def ratings_in_a_ball(rng: Generator, size: float) -> cp.Problem:
    table, seen = _ratings(rng, size)
    X, radius = cp.Variable(table.shape), 0.6 * np.linalg.norm(table, "nuc")
    return cp.Problem(cp.Minimize(cp.sum_squares(X[seen] - table[seen])), [cp.normNuc(X) <= radius])


def stable_dynamics(rng: Generator, size: float) -> cp.Problem:
    """A linear system fitted to noisy steps, with a gain of at most one."""
    n = _order(50, size)
    before = rng.normal(size=(n, 2 * n))
    after = rng.normal(size=(n, n)) @ before / n**0.5 + 0.1 * rng.normal(size=before.shape)
    A = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ before - after)), [cp.sigma_max(A) <= 1])


def least_variance_design(rng: Generator, size: float) -> cp.Problem:
    n = _order(20, size)
    trials, share = rng.normal(size=(n, 5 * n)), cp.Variable(5 * n, nonneg=True)
    information = trials @ cp.diag(share) @ trials.T
    return cp.Problem(cp.Minimize(cp.tr_inv(information)), [cp.sum(share) == 1])


def thermal_state(rng: Generator, size: float) -> cp.Problem:
    n = _order(16, size)
    energy, state = _symmetric(rng, n) / n**0.5, cp.Variable((n, n), symmetric=True)
    free_energy = cp.vdot(energy, state) - cp.von_neumann_entr(state)
    return cp.Problem(cp.Minimize(free_energy), [cp.trace(state) == 1])


def partition_bound(rng: Generator, size: float) -> cp.Problem:
    """Donath and Hoffman's bound on cutting a graph into three equal parts."""
    n = _order(90, size)
    edges, shifts = 1.0 * (_symmetric(rng, n) > 1), cp.Variable(n)
    bound = cp.lambda_sum_largest(edges + cp.diag(shifts), 3)
    return cp.Problem(cp.Minimize(bound), [cp.sum(shifts) == 0])


def lovasz_number(rng: Generator, size: float) -> cp.Problem:
    n = _order(110, size)
    X, edges = cp.Variable((n, n), PSD=True), np.triu(rng.random((n, n)) < 10 / n, 1)
    return cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[edges] == 0])


def grid_inequality(rng: Generator, size: float) -> cp.Problem:
    """The least diagonal that dominates the couplings of a strip three sites wide."""
    n = _order(200, size)
    couplings = sum(np.diag(rng.normal(size=n - k), k) for k in (1, 3))
    diagonal = cp.Variable(n)
    rule = cp.diag(diagonal) >> couplings + np.transpose(couplings)
    return cp.Problem(cp.Minimize(cp.sum(diagonal)), [rule])


FAMILIES: dict[str, Callable[[Generator, float], cp.Problem]] = {
    family.__name__: family
    for family in (
        *(repaired_covariance, sparse_precision, film_ratings, ratings_in_a_ball, stable_dynamics),
        *(least_variance_design, thermal_state, partition_bound, lovasz_number, grid_inequality),
    )
}
