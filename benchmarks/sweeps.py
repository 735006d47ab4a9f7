"""A 64-point sweep of an SVM's weight, on two Dask workers against one."""

import time
from argparse import Namespace

import cvxpy as cp
import numpy as np

import purecd_model
from purecd_model.sweeps import SweepPoint

from . import data
from .tables import figure, table

POINTS, EPS = 64, 1e-5


def _svm(size: float) -> tuple[cp.Problem, cp.Parameter]:
    rng = np.random.default_rng(0)
    X = data.words(rng, max(100, round(60_000 * size)), 12_000, 40)
    w, weight = cp.Variable(X.shape[1]), cp.Parameter(nonneg=True)
    loss = cp.sum(cp.pos(1 - cp.multiply(data.labels(rng, X), X @ w)))
    return cp.Problem(cp.Minimize(loss + weight * cp.sum_squares(w))), weight


def _timed(workers: int, size: float) -> tuple[float, list[SweepPoint]]:
    from distributed import Client

    (problem, weight), (tiny, tiny_weight) = _svm(size), _svm(0)
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=workers, threads_per_worker=1, **local) as client:
        for worker in client.nthreads():  # each loads the compiled code before the clock starts
            executor = client.get_executor(workers=[worker])
            purecd_model.sweep(tiny, {tiny_weight: [1.0]}, executor, progress=False)
        values, start = {weight: np.geomspace(10, 3, POINTS)}, time.perf_counter()
        points = purecd_model.sweep(problem, values, client.get_executor(), eps=EPS)
        return time.perf_counter() - start, points


def run(args: Namespace) -> str:
    results = {workers: _timed(workers, args.size) for workers in (1, 2)}
    (alone, first), rows = results[1], []
    for workers, (seconds, points) in results.items():
        if any(point.status != "optimal" for point in points):
            raise SystemExit(f"a point is not optimal, with {workers} worker(s)")
        apart = max(abs(a.value / b.value - 1) for a, b in zip(points, first, strict=True))
        if apart > EPS:
            raise SystemExit(f"the objectives of one and two workers differ by {apart:.1e}")
        solve = np.mean([point.report.timings["total"] for point in points])
        speedup = f"{figure(alone / seconds)}x"
        rows.append([workers, figure(solve), figure(seconds), speedup, f"{apart:.0e}"])
    header = ["Workers", "A solve, s", "The sweep, s", "Speed-up", "Objectives differ by"]
    return table(header, rows)
