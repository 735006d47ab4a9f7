"""`decompose`: its rounds and bytes as one model is cut into more parts, and a fit on a cluster."""

import os
import signal
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import psutil
from scipy.special import expit

import purecd_model

from .tables import figure, table

Built = tuple[cp.Problem, cp.Variable]

COUNTS = (4, 16, 64)
# Each model's data comes in so many blocks, which the parts divide among them.
BLOCKS = 64
# How near to the optimum an answer must be, relatively.
TOLERANCE = 1e-4
# A bound may pass the optimum by so much, since that is itself found by a solve.
BOUND_TOLERANCE = 1e-7

WORKER_BYTES = 1e9
DATA_OVER_MEMORY = 1.5
CLUSTER_PARTS, FEATURES = 30, 100


def _capacity(must_serve: bool, size: float, blocks: np.ndarray) -> Built:
    """Six plants serve ten towns. Unmet demand has a price, or is forbidden."""
    each = max(1, round(3 * size))
    demand = np.vstack([np.random.default_rng(k).lognormal(3, 0.4, (each, 10)) for k in blocks])
    freight = np.random.default_rng(BLOCKS).uniform(1, 9, (6, 10))
    capacity = cp.Variable(6, nonneg=True)
    ship = [cp.Variable(demand.shape, nonneg=True) for _ in freight]
    rules = [cp.sum(own, axis=1) <= capacity[k] for k, own in enumerate(ship)]
    cost = sum(cp.sum(own @ row) for own, row in zip(ship, freight, strict=True))
    cost += 3 * len(demand) * cp.sum(capacity)
    if must_serve:
        rules.append(sum(ship) >= demand)
    else:
        cost += 30 * cp.sum(cp.pos(demand - sum(ship)))
    return cp.Problem(cp.Minimize(cost / (each * BLOCKS)), rules), capacity


def _samples(block: int, rows: int, features: int) -> np.ndarray:
    """Rows times their labels. Blocks differ in their mean, and columns in their units."""
    rng = np.random.default_rng(block)
    X = rng.normal(block / BLOCKS, 1, (rows, features))
    scores = X @ np.cos(np.arange(features)) * (40 / features) ** 0.5
    X *= np.sign(scores + 2 * rng.logistic(size=rows))[:, None]
    X *= np.geomspace(1, 1000, features)
    return X


def _fit(loss: Callable[..., Any], features: int, size: float, blocks: np.ndarray) -> Built:
    X = np.vstack([_samples(k, max(10, round(300 * size)), features) for k in blocks])
    w = cp.Variable(features)
    penalty = len(blocks) / BLOCKS * cp.norm1(w)
    return cp.Problem(cp.Minimize(cp.sum(loss(1 - X @ w)) + penalty)), w


MODELS = {
    "capacity": partial(_capacity, False),
    "must_serve": partial(_capacity, True),
    "hinge": partial(_fit, cp.pos, 40),
    "logistic": partial(_fit, cp.logistic, 40),
    "logistic_300": partial(_fit, cp.logistic, 300),
}


def _error(result: Any, optimum: float) -> str:
    error = abs(result.value / optimum - 1)
    if result.status != "optimal" or error > TOLERANCE:
        raise SystemExit(f"{result} misses the optimum {optimum}")
    if result.bound > optimum * (1 + BOUND_TOLERANCE):
        raise SystemExit(f"the bound of {result} is above the optimum {optimum}")
    return f"{error:.0e}"


def rounds(args: Namespace) -> str:
    rows = []
    for name in args.only or MODELS:
        build = partial(MODELS[name], args.size)
        whole, shared = build(np.arange(BLOCKS))
        optimum = whole.solve(solver="PURECD", eps=1e-8)
        for count in COUNTS:
            result = purecd_model.decompose(build, np.split(np.arange(BLOCKS), count))
            report = result.report
            sent = (f"{np.mean(report.bytes_sent):,.0f}", f"{report.bytes_at_start:,}")
            rows.append([name, shared.size, count, report.rounds, *sent, _error(result, optimum)])
    header = ["Model", "Shared", "Parts", "Rounds", "Bytes a round", "Bytes once", "Error"]
    return table(header, rows)


def _large_fit(rows: int, part: int) -> Built:
    w = cp.Variable(FEATURES)
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(-_samples(part, rows, FEATURES) @ w)))), w


def _derivatives(rows: int, w: np.ndarray, part: int) -> tuple[float, np.ndarray, np.ndarray]:
    X = _samples(part, rows, FEATURES)
    margins = X @ w
    slopes = expit(-margins)
    return np.logaddexp(0, -margins).sum(), -slopes @ X, (X.T * (slopes * (1 - slopes))) @ X


def _by_newton(client: Any, rows: int, w: np.ndarray) -> float:
    """The optimum by Newton's method in plain NumPy, from a point near it."""
    while True:
        tasks = client.map(partial(_derivatives, rows, w), range(CLUSTER_PARTS))
        value, gradient, hessian = map(sum, zip(*client.gather(tasks), strict=True))
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < 1e-10 * value:
            return value
        w = w - step


def cluster(args: Namespace) -> str:
    from distributed import Client

    limit = WORKER_BYTES * args.size
    rows = round(DATA_OVER_MEMORY * limit / (8 * FEATURES * CLUSTER_PARTS))
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "worker_dashboard_address": None,
    }
    lines, optimum = [], None
    purecd_model.load_kernels()  # so that they do not count as the client's growth
    with Client(n_workers=2, threads_per_worker=1, memory_limit=int(limit), **local) as client:
        for kill_at in (None, 3):
            workers = set(client.run(os.getpid).values())
            memory = [psutil.Process().memory_info().rss]

            def watch(report: Any, kill_at=kill_at, memory=memory, workers=workers) -> None:
                memory.append(psutil.Process().memory_info().rss)
                if report.rounds == kill_at:
                    os.kill(min(workers), signal.SIGKILL)

            start = time.perf_counter()
            build = partial(_large_fit, rows)
            result = purecd_model.decompose(build, range(CLUSTER_PARTS), client, callback=watch)
            seconds = time.perf_counter() - start
            lost = len(workers - set(client.run(os.getpid).values()))
            optimum = optimum or _by_newton(client, rows, result.shared)
            growth = f"{(max(memory) - memory[0]) / 1e6:.0f}"
            value, error = f"{result.value:.6f}", _error(result, optimum)
            lines.append([lost, result.report.rounds, value, error, growth, figure(seconds)])
    header = ["Workers lost", "Rounds", "Value", "Error", "The client grew by, MB", "Seconds"]
    return (
        f"A logistic fit of {8 * FEATURES * rows * CLUSTER_PARTS / 1e9:.2g} GB in {CLUSTER_PARTS} "
        f"parts, on two workers of {limit / 1e9:.2g} GB each.\n\n{table(header, lines)}"
    )
