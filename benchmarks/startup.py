"""The first solve after installing, which compiles, and the start of a later process."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace

from .tables import figure, table

SCRIPT = """
import time
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

X, w = np.random.default_rng(0).normal(size=(60, 20)), cp.Variable(20)
S = sp.csr_array(X * (X > 1))
start = time.perf_counter()
import purecd_model

problem = {}
problem.solve(solver="PURECD")
assert problem.status == "optimal", problem.status
print(time.perf_counter() - start)
"""
MODELS = {
    "homework LP": "cp.Problem(cp.Maximize(cp.sum(w)), [abs(X[:6]) @ w <= 1, w >= 0])",
    "dense lasso": "cp.Problem(cp.Minimize(cp.sum_squares(X @ w - X[:, 0]) + cp.norm1(w)))",
    "sparse LP": "cp.Problem(cp.Maximize(cp.sum(w)), [S @ w <= 1, w >= 0])",
    "logistic": "cp.Problem(cp.Minimize(cp.sum(cp.logistic(S @ w)) + cp.sum_squares(w)))",
}


def _seconds(model: str, cache: str) -> float:
    command = [sys.executable, "-c", SCRIPT.format(model)]
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    return float(
        subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL, text=True)
    )


def run(args: Namespace) -> str:
    rows = []
    for name, model in MODELS.items():
        with tempfile.TemporaryDirectory() as empty_cache:
            first, *later = (_seconds(model, empty_cache) for _ in range(3))
        rows.append([name, figure(first), figure(min(later))])
    note = "Seconds for `import purecd_model` and a small solve, beyond `import cvxpy`.\n\n"
    return note + table(["Model", "First solve, compiling", "A later process"], rows)
