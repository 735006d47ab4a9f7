"""A 20-point lasso path over a Parameter, warm, against 20 fresh problems."""

from argparse import Namespace

import cvxpy as cp
import numpy as np

from . import data
from .answers import TOLERANCE
from .isolate import in_fresh_process, seconds_of
from .solvers import OURS, warm_up
from .tables import figure, table

SHAPES = {"dense, wide": (200, 5000), "dense, tall": (5000, 300), "sparse": (2000, 5000)}


def _row(kind: str, size: float) -> list[str]:
    warm_up(OURS, "sparse_lasso")
    rng, (rows, columns) = np.random.default_rng(0), SHAPES[kind]
    rows = max(20, round(rows * size))
    X = (
        data.words(rng, rows, columns, 60)
        if kind == "sparse"
        else data.correlated(rng, rows, columns)
    )
    y = data.targets(rng, X, 100)

    def lasso(weight: cp.Parameter | float) -> cp.Problem:
        w = cp.Variable(columns)
        return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) / 2 + weight * cp.norm1(w)))

    parameter = cp.Parameter(nonneg=True)
    path, warm, fresh = lasso(parameter), np.zeros(2), np.zeros(2)
    for weight in np.abs(X.T @ y).max() * np.geomspace(0.9, 0.01, 20):
        parameter.value, alone = weight, lasso(weight)
        for problem, total in ((path, warm), (alone, fresh)):
            seconds = seconds_of(problem.solve, solver=OURS, warm_start=problem is path)
            total += seconds, problem.solver_stats.num_iters
        optimal = path.status == alone.status == "optimal"
        if not (optimal and abs(path.value - alone.value) <= TOLERANCE * alone.value):
            raise RuntimeError(f"the warm and the fresh answer differ at the weight {weight:g}")
    cells = [f"{figure(seconds)} s, {epochs:,.0f} epochs" for seconds, epochs in (warm, fresh)]
    return [f"{kind}, {rows:,} x {columns:,}", *cells, f"{figure(fresh[0] / warm[0])}x"]


def run(args: Namespace) -> str:
    rows = [in_fresh_process(_row, kind, args.size) for kind in SHAPES]
    return table(["Data", "Warm path", "Fresh problems", "Speed-up"], rows)
