"""One model solved again and again as its Parameters change, beside other solvers."""

from argparse import Namespace
from collections.abc import Callable
from statistics import geometric_mean, mean
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from . import data
from .answers import Answer, measure, verdict
from .compare import chosen, installed
from .isolate import Failed, in_fresh_process, seconds_of
from .results import machine
from .solvers import OURS, warm_up
from .tables import figure, table

STEPS = 40
Loop = tuple[cp.Problem, list[dict[cp.Parameter, Any]]]


def _drift(rng: Generator, size: int) -> list[np.ndarray]:
    """A slow random walk of about unit size."""
    return list(rng.normal(size=size) + np.cumsum(0.1 * rng.normal(size=(STEPS, size)), axis=0))


def cart(rng: Generator) -> Loop:
    """Predictive control of three masses on springs, over 25 steps, with limited forces."""
    springs = -2 * np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)
    A = np.eye(6) + 0.1 * np.block([[np.zeros((3, 3)), np.eye(3)], [springs, -0.2 * np.eye(3)]])
    state, force, now = cp.Variable((6, 26)), cp.Variable((3, 25), bounds=[-1, 1]), cp.Parameter(6)
    moves = state[:, 1:] == A @ state[:, :-1] + 0.1 * np.eye(6, 3, k=-3) @ force
    cost = cp.Minimize(cp.sum_squares(state) + 0.1 * cp.sum_squares(force))
    return cp.Problem(cost, [moves, state[:, 0] == now]), [{now: at} for at in _drift(rng, 6)]


def rebalancing(rng: Generator) -> Loop:
    """A factor model of 200 assets, with a cost on trades."""
    exposure, held = rng.normal(size=(10, 200)) / 10, cp.Variable(200, bounds=[0, 0.05])
    forecast, before = cp.Parameter(200), cp.Parameter(200)
    risk = cp.sum_squares(exposure @ held) + rng.uniform(0.02, 0.1, 200) @ cp.square(held)
    gain = cp.Maximize(forecast @ held - 5 * risk - 0.002 * cp.norm1(held - before))
    steps = [{forecast: 0.02 * at, before: rng.dirichlet(np.ones(200))} for at in _drift(rng, 200)]
    return cp.Problem(gain, [cp.sum(held) == 1]), steps


def risk_frontier(rng: Generator) -> Loop:
    """A limit on volatility, as a cone."""
    root, held = np.linalg.qr(data.correlated(rng, 200, 50) / 70, "r"), cp.Variable(50, nonneg=True)
    limit, even = cp.Parameter(nonneg=True), np.linalg.norm(root.mean(axis=1))
    rules = [cp.sum(held) == 1, cp.norm2(root @ held) <= limit]
    steps = [{limit: at} for at in np.linspace(even, 3 * even, STEPS)]
    return cp.Problem(cp.Maximize(rng.uniform(0, 0.1, 50) @ held), rules), steps


def inventory(rng: Generator) -> Loop:
    """An LP over 52 weeks, whose prices and demands move."""
    price, demand = cp.Parameter(52), cp.Parameter(52)
    bought, stock = cp.Variable(52, bounds=[0, 30]), cp.Variable(53, bounds=[0, 60])
    rules = [stock[0] == 20, cp.diff(stock) == bought - demand]
    moves = zip(_drift(rng, 52), _drift(rng, 52), strict=True)
    steps = [{price: 10 + a, demand: 15 + 2 * b} for a, b in moves]
    return cp.Problem(cp.Minimize(price @ bought + 0.1 * cp.sum(stock)), rules), steps


def allocation(rng: Generator) -> Loop:
    """Eight thrusters meet a demand. The matrix is a Parameter."""
    effect, wanted = cp.Parameter((3, 8)), cp.Parameter(3)
    thrust = cp.Variable(8, bounds=[-1, 1])
    cost = cp.Minimize(100 * cp.sum_squares(effect @ thrust - wanted) + cp.sum_squares(thrust))
    moves = zip(_drift(rng, 24), _drift(rng, 3), strict=True)
    return cp.Problem(cost), [{effect: a.reshape(3, 8), wanted: 3 * b} for a, b in moves]


def penalty_path(rng: Generator) -> Loop:
    X, w, weight = data.correlated(rng, 100, 300), cp.Variable(300), cp.Parameter(nonneg=True)
    y = data.targets(rng, X, 10)
    steps = [{weight: at} for at in np.abs(y @ X).max() * np.geomspace(0.9, 0.02, STEPS)]
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) / 2 + weight * cp.norm1(w))), steps


LOOPS: dict[str, Callable[[Generator], Loop]] = {
    loop.__name__: loop
    for loop in (cart, rebalancing, risk_frontier, inventory, allocation, penalty_path)
}


def answers(name: str, solver: str) -> list[Answer]:
    problem, steps = LOOPS[name](np.random.default_rng(0))
    found = []
    for step in steps:
        for parameter, value in step.items():
            parameter.value = value
        seconds = seconds_of(problem.solve, solver=solver)
        found.append(Answer(problem.status, seconds, *measure(problem)))
    return found


def _warmed(name: str, solver: str) -> list[Answer]:
    warm_up(solver, "transport")
    return answers(name, solver)


def _milliseconds(name: str, solver: str, best: list[Answer]) -> float | str:
    """The mean over the re-solves, or why the solver does not count."""
    try:
        found = in_fresh_process(_warmed, name, solver)
    except Failed:
        return "-"
    if missed := sum(verdict(a, b.cost) != "ok" for a, b in zip(found, best, strict=True)):
        return f"misses {missed}"
    return 1000 * mean(answer.seconds for answer in found[1:])


def run(args: Namespace) -> str:
    solvers, rows, ratios = installed(args.solvers), [], []
    for name in chosen(args.only, list(LOOPS)):
        best = answers(name, "CLARABEL")
        times = {solver: _milliseconds(name, solver, best) for solver in solvers}
        counted = {solver: time for solver, time in times.items() if isinstance(time, float)}
        rows.append([name, *(figure(t) if s in counted else t for s, t in times.items()), ""])
        if OURS in counted and len(counted) > 1:
            ours = counted.pop(OURS)
            ratios.append(min(counted.values()) / ours)
            rows[-1][-1] = f"{figure(ratios[-1])}x"
    parts = [
        f"Mean milliseconds of {STEPS - 1} re-solves. Each answer is checked against Clarabel's.\n",
        table(["Loop", *solvers, "Speed-up"], rows),
    ]
    if ratios:
        parts.append(f"The geometric mean of the speed-ups is {figure(geometric_mean(ratios))}x.\n")
    return "\n".join([*parts, f"Measured on {machine()}.\n"])
