"""A solve and `backward`, against CVXPY with diffcp."""

import time

import cvxpy as cp
import numpy as np

from .solvers import OURS, warm_up
from .tables import figure, table


def lasso(rng, weight):
    X, w = rng.standard_normal((2000, 500)), cp.Variable(500)
    y = cp.Parameter(2000, value=X[:, :20].sum(axis=1) + rng.standard_normal(2000))
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) + 130 * weight * cp.norm1(w)))


def svm(rng, weight):
    X, w = rng.standard_normal((5000, 100)), cp.Variable(100)
    y = np.sign(X[:, :20].sum(axis=1) + 2 * rng.standard_normal(5000))
    loss = cp.sum(cp.pos(1 - cp.multiply(y, X @ w + cp.Variable())))
    return cp.Problem(cp.Minimize(loss + 10 * weight * cp.sum_squares(w)))


def portfolio(rng, weight):
    F, w = rng.standard_normal((3000, 50)) / 7, cp.Variable(3000)
    risk = cp.sum_squares(F.T @ w) + cp.sum_squares(cp.multiply(rng.uniform(0.5, 1, 3000), w))
    mean = cp.Parameter(3000, value=rng.standard_normal(3000) / 10)
    return cp.Problem(cp.Maximize(mean @ w - 5 * weight * risk), [w >= 0, cp.sum(w) == 1])


def seconds(model, solver):
    """The CPU time of each call, on a fresh problem."""
    problem = model(np.random.default_rng(0), cp.Parameter(nonneg=True, value=1.0))
    for variable in problem.variables():  # all ones would ask for the change of a fixed sum
        variable.gradient = np.cos(np.arange(variable.size)).reshape(variable.shape)
    start = time.process_time()
    problem.solve(solver=solver, requires_grad=True)
    solved = time.process_time()
    problem.backward()
    return solved - start, time.process_time() - solved


def main():
    if "DIFFCP" not in cp.installed_solvers():
        raise SystemExit("this measurement needs diffcp: pip install diffcp")
    warm_up(OURS, "svm")
    rows = []
    for model in (lasso, svm, portfolio):
        seconds(model, "PURECD")  # imports what derivatives need
        ours, theirs = seconds(model, "PURECD"), seconds(model, "DIFFCP")
        times = [f"{figure(each)} s" for each in (*ours, *theirs)]
        rows.append([model.__name__, *times, f"{figure(sum(theirs) / sum(ours))}x"])
    return table(["Model", "Solve", "`backward`", "diffcp's solve", "Its `backward`", "Both"], rows)
