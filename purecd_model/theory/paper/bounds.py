"""Each theorem's bound after K iterations. docs/theory.md says where one is corrected."""

import math

import numpy as np
from numpy.typing import ArrayLike

from purecd_atoms.compiled import Array

from .. import assumptions
from ..errors import BOUNDED_ERRORS
from ..inputs import Pair, Problem, check_radius, numbers
from ..instance import Instance
from ..method import Method
from .schedules import Letters, steps_of


def bound(
    problem: Problem,
    schedule: str | Method,
    K: ArrayLike,
    *,
    error: str | None = None,
    radius: float | None = None,
    start: Pair | None = None,
    solution: Pair | None = None,
) -> float | Array:
    """The theorem's bound on the expected error after K iterations (n make a pass).

    K is a number or an array. `error` chooses among the errors that one theorem bounds, `radius`
    is that of `restricted_gap`, and `solution` = (x, y) saves solving the problem.
    """
    method = Method.of(schedule)
    if not method.proved:
        raise ValueError(f"The paper proves no bound for {method}: only for its own schedules.")
    error = error or BOUNDED_ERRORS[method.name][0]
    if error not in BOUNDED_ERRORS[method.name]:
        raise ValueError(f'"{method.name}" bounds {BOUNDED_ERRORS[method.name]}, not {error!r}.')
    check_radius(radius)
    counts = numbers("K", K)
    if not (counts >= 1).all():
        raise ValueError(f"K counts iterations, so it must be 1 or more, but it is {K!r}.")
    values = evaluate(Instance(problem, start, solution), method, counts, error, radius)
    return values if counts.ndim else float(values)


def evaluate(
    instance: Instance, method: Method, K: Array, error: str, radius: float | None
) -> Array:
    steps = steps_of(instance, method)
    s = Letters(instance, method)
    if method.name == "dense":
        return _dense(instance, s, error) / K
    D_star = sum(distance**2 for distance in instance.distances)
    if method.name == "dense_gap":
        D_Z = max(2 * instance.radius(radius) ** 2, D_star)  # the proof needs D* <= D_Z
        return 6 * s.n * s.longest * D_Z / (s.gamma * (1 - s.gamma) * _least_weight(s.n, K))
    if method.name == "sparse":
        return s.n * s.longest * 2 * instance.radius(radius) ** 2 / K
    if method.name == "strongly_convex":
        return 9 * s.n**2 * max(1, s.longest / s.mu_g) ** 2 * D_star / K**2
    if method.name == "strongly_concave":
        return 36 * s.n**2 * max(1, s.longest / s.mu_h) ** 2 * D_star / K**2

    # The proof contracts a weighted distance; its smallest weight converts to the plain one.
    of_x = (1 / steps.tau + s.mu_g) / s.pi - s.mu_g
    of_y = (1 / steps.sigma + s.mu_h) * s.n - s.mu_h
    dx, dy = (a - b for a, b in zip(instance.solution, instance.start, strict=True))
    least = {"x_distance": of_x.min(), "y_distance": of_y.min()}
    kappa = s.longest / math.sqrt(s.mu_g * s.mu_h)
    contraction = np.exp(-K * math.log1p(1 / (s.n - 1 + s.n * kappa)))
    return contraction * (of_x @ dx**2 + of_y @ dy**2) / least.get(error, min(least.values()))


def _dense(instance: Instance, s: Letters, error: str) -> float:
    """K times the bound."""
    h = instance.form.h
    scale = s.true_norms.sum() / (s.gamma * (1 - s.gamma))
    L_h = float(np.linalg.norm(assumptions.lipschitz_constants(h)))
    if error == "objective" and L_h < np.inf:
        return 2 * scale * (4 * L_h**2 + instance.distances[0] ** 2)
    if not assumptions.constraints(h).all():
        raise assumptions.neither_case(instance.form, lipschitz_too=error == "objective")
    dx, dy = instance.distances
    y_0, y_star = (float(np.linalg.norm(point.y)) for point in (instance.start, instance.solution))
    reach = dx + dy + y_0 + y_star
    if error == "infeasibility":
        return 8 * scale * reach
    return 8 * scale * (reach * y_star + dx**2 + dy**2 + y_0**2)


def _least_weight(n: int, K: Array) -> Array:
    """A lower bound on Lambda_K, which is exact up to K_0."""
    growth = math.log1p(1 / (n - 1))
    K_0 = math.floor(1 + math.log(n - 1) / growth)
    early = np.exp(growth * (np.minimum(K, K_0) - 1))
    return np.where(K_0 >= K, early, K - K_0 - 1 + (n - 1) ** 2 / n)
