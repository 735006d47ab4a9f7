"""Lasso, SVM and logistic regression against scikit-learn and skglm, at equal accuracy.

All minimize the same objective, which has no intercept since liblinear would penalize it. Each
method's tolerance is tightened until its objective is within 1e-6 of the best that anyone found.
"""

import importlib.util
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import Matrix

from . import data
from .compare import chosen
from .isolate import in_fresh_process, seconds_of
from .solvers import OURS
from .tables import figure, table

# name: loss, penalty, features, rows, columns
TASKS = {
    "dense_lasso": ("square", "l1", data.correlated, 100, 7000),
    "sparse_lasso": ("square", "l1", partial(data.words, per_row=60), 2000, 5000),
    "svm": ("hinge", "l2", partial(data.words, per_row=15), 30_000, 150),
    "logistic": ("logistic", "l2", partial(data.words, per_row=12), 50_000, 300),
    "l1_logistic": ("logistic", "l1", partial(data.words, per_row=60), 2000, 5000),
}
REPEATS = 3
TOLERANCE = 1e-6

Fit = Callable[[float], tuple[float, Array]]  # tolerance -> seconds, weights


@dataclass(frozen=True)
class Task:
    """minimize mean loss + weight * (|w|_1 or |w|^2 / 2)."""

    loss: str
    penalty: str
    X: Matrix
    y: Array
    weight: float

    @classmethod
    def named(cls, name: str, size: float) -> "Task":
        loss, penalty, features, rows, columns = TASKS[name]
        rng = np.random.default_rng(0)
        X = features(rng, max(20, round(rows * size)), columns)  # type: ignore[operator]
        y = (data.targets if loss == "square" else data.labels)(rng, X, 150)
        weight = 0.03 * np.abs(X.T @ y).max() / len(y) if penalty == "l1" else 2e-4
        return cls(loss, penalty, X, y, weight)

    def objective(self, w: cp.Expression) -> cp.Expression:
        if self.loss == "square":
            loss = cp.sum_squares(self.X @ w - self.y) / 2
        else:
            margin = cp.multiply(self.y, self.X @ w)
            loss = cp.sum(cp.pos(1 - margin) if self.loss == "hinge" else cp.logistic(-margin))
        penalty = cp.norm1(w) if self.penalty == "l1" else cp.sum_squares(w) / 2
        return loss / len(self.y) + self.weight * penalty

    def cost(self, weights: Array) -> float:
        return float(self.objective(cp.Constant(weights)).value)


def _ours(task: Task, eps: float | None) -> tuple[float, Array]:
    w = cp.Variable(task.X.shape[1])
    problem = cp.Problem(cp.Minimize(task.objective(w)))
    options = {} if eps is None else {"eps": eps}
    return seconds_of(problem.solve, solver=OURS, time_limit=10, **options), w.value


def _estimator(make: Callable[..., Any], X: Matrix, y: Array, tol: float) -> tuple[float, Array]:
    estimator = make(tol=tol)
    return seconds_of(estimator.fit, X, y), estimator.coef_.ravel()


def _scikit_learn(task: Task) -> dict[str, Fit]:
    from sklearn import linear_model, svm

    X, C = task.X, 1 / (task.weight * len(task.y))
    shared = {"fit_intercept": False, "max_iter": 100_000, "random_state": 0}
    if task.loss == "square":
        X, makers = _by_columns(X), {"Lasso": partial(linear_model.Lasso, task.weight, **shared)}
    elif task.loss == "hinge":
        makers = {"LinearSVC": partial(svm.LinearSVC, loss="hinge", C=C, **shared)}
    else:
        sparse = task.penalty == "l1"
        logistic = partial(linear_model.LogisticRegression, C=C, l1_ratio=float(sparse), **shared)
        methods = ["liblinear"] if sparse else ["lbfgs", "liblinear", "newton-cg"]
        makers = {method: partial(logistic, solver=method) for method in methods}
    return {name: partial(_estimator, make, X, task.y) for name, make in makers.items()}


def _skglm(task: Task) -> dict[str, Fit]:
    import skglm
    from skglm import datafits, penalties, solvers

    X, shared = _by_columns(task.X), {"fit_intercept": False, "max_iter": 1000}

    def ridge_logistic(tol: float) -> tuple[float, Array]:  # no estimator of theirs takes it
        start, parts = time.perf_counter(), (datafits.Logistic(), penalties.L2(task.weight))
        weights = solvers.LBFGS(1000, tol).solve(X, task.y, *parts)[0]
        return time.perf_counter() - start, weights

    if task.loss == "square":
        name, strength = "Lasso", task.weight
    elif task.loss == "hinge":
        name, strength = "LinearSVC", 1 / (task.weight * len(task.y))
    elif task.penalty == "l1":
        name, strength = "SparseLogisticRegression", task.weight
    else:
        return {"LBFGS": ridge_logistic}
    return {name: partial(_estimator, partial(getattr(skglm, name), strength, **shared), X, task.y)}


def _by_columns(X: Matrix) -> Matrix:
    """Coordinate descent gets its own layout for nothing."""
    return sp.csc_matrix(X) if sp.issparse(X) else np.asfortranarray(X)


def _tighten(task: Task, fit: Fit, best: float, limit: float) -> tuple[float | None, float]:
    """The time at the loosest tolerance that is accurate enough, and the least cost seen."""
    least = np.inf
    for tolerance in np.logspace(0, -10, 21):
        seconds, weights = fit(tolerance)
        least = min(least, task.cost(weights))
        if least <= best * (1 + TOLERANCE):
            return min([seconds, *(fit(tolerance)[0] for _ in range(REPEATS - 1))]), least
        if seconds > limit and fit(tolerance)[0] > limit:  # the first may have been compiling
            break
    return None, least


def _row(name: str, size: float, limit: float) -> list[str]:
    task = Task.named(name, size)
    libraries = {"sklearn": _scikit_learn, "skglm": _skglm}
    fits = {
        (library, method): fit
        for library, methods in libraries.items()
        if importlib.util.find_spec(library)
        for method, fit in methods(task).items()
    }
    # The optimum is the lower of two tight solves; liblinear takes too long over a tight hinge.
    tight = [
        _ours(task, 1e-9),
        *(fit(1e-8) for fit in list(fits.values())[:1] if task.loss != "hinge"),
    ]
    best = min(task.cost(weights) for _, weights in tight)
    times = {key: _tighten(task, fit, best, limit) for key, fit in fits.items()}
    if any(least < best * (1 - TOLERANCE / 10) for _, least in times.values()):
        raise RuntimeError(f"{name}: a peer beat the reference, so the accuracies are not equal")

    cells, fastest = [], np.inf
    for library in libraries:
        own = [(t, method) for (source, method), (t, _) in times.items() if source == library and t]
        cells.append(f"{figure(min(own)[0])} ({min(own)[1]})" if own else "-")
        fastest = min([fastest, *(seconds for seconds, _ in own)])
    runs = [_ours(task, None) for _ in range(REPEATS)]
    default = min(seconds for seconds, _ in runs)
    accurate = task.cost(runs[0][1]) <= best * (1 + TOLERANCE)
    tuned, _ = _tighten(task, lambda eps: _ours(task, eps / 10), best, limit)
    for seconds in (default if accurate else None, tuned):
        ratio = f" ({figure(seconds / fastest)}x)" if seconds and fastest < np.inf else ""
        cells.append(figure(seconds) + ratio if seconds else "inaccurate")
    return [f"{name}, {task.X.shape[0]:,} x {task.X.shape[1]:,}", *cells]


def run(args: Namespace) -> str:
    rows = []
    for name in chosen(args.only, list(TASKS)):
        rows.append(in_fresh_process(_row, name, args.size, args.seconds))
        print(*rows[-1], sep="; ", file=sys.stderr)
    header = ["Problem", "scikit-learn", "skglm", f"{OURS}, default", f"{OURS}, loosest eps"]
    note = "Seconds to within 1e-6, and our time as a multiple of the faster library's.\n\n"
    return note + table(header, rows)
