"""Many solves at once: a training step through a layer, and a sweep of small QPs."""

import importlib
import math
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import cvxpy as cp
import numpy as np

import purecd_model
from purecd_model.runtime.threads import available

from .tables import figure, table

# A model, the variable that a layer returns, and a function that draws its Parameters' values.
Case = tuple[cp.Problem, cp.Variable, Callable[[], dict[cp.Parameter, Any]]]

TIMED_STEPS = 3
SWEEP_POINTS = 10_000
SWEEP_SIZES = ((4, 6), (10, 10), (20, 15))  # variables and inequalities


def learned_qp(rng: np.random.Generator, count: int) -> Case:
    x, R, q, G = cp.Variable(30), cp.Parameter((30, 30)), cp.Parameter(30), cp.Parameter((20, 30))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(R @ x) + q @ x), [G @ x <= 1])
    shared = {R: np.eye(30) + rng.normal(0, 0.1, R.shape), G: rng.normal(size=G.shape)}
    return problem, x, lambda: shared | {q: rng.normal(size=(count, 30))}


def assignment(rng: np.random.Generator, count: int) -> Case:
    X, scores = cp.Variable((10, 10)), cp.Parameter((10, 10))
    limits = [X >= 0, cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - scores)), limits)
    return problem, X, lambda: {scores: rng.normal(0, 0.3, (count, 10, 10))}


def trend(rng: np.random.Generator, count: int) -> Case:
    x, signal, weight = cp.Variable(100), cp.Parameter(100), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - signal) + weight * cp.tv(x)))
    return problem, x, lambda: {signal: rng.normal(size=(count, 100)).cumsum(1), weight: 3.0}


def entropy(rng: np.random.Generator, count: int) -> Case:
    x, scores = cp.Variable(40), cp.Parameter(40)
    problem = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1, x <= 0.1])
    return problem, x, lambda: {scores: rng.normal(size=(count, 40))}


def risk_limit(rng: np.random.Generator, count: int) -> Case:
    w, mean, F = cp.Variable(30), cp.Parameter(30), np.eye(30) + rng.normal(0, 0.1, (30, 30))
    problem = cp.Problem(cp.Maximize(mean @ w), [cp.norm2(F @ w) <= 0.4, cp.sum(w) == 1, w >= 0])
    return problem, w, lambda: {mean: rng.normal(size=(count, 30))}


def log_sum_exp(rng: np.random.Generator, count: int) -> Case:
    x, b, A = cp.Variable(10), cp.Parameter(15), rng.normal(size=(15, 10))
    problem = cp.Problem(cp.Minimize(cp.log_sum_exp(A @ x + b) + cp.sum_squares(x)))
    return problem, x, lambda: {b: rng.normal(size=(count, 15))}


LAYERS = [learned_qp, assignment, trend, entropy, risk_limit, log_sum_exp]


def _step(package: str, model: Callable[..., Case], count: int, **options: Any) -> tuple[Any, ...]:
    """The least seconds of a forward and a backward pass, and the last one's results."""
    import torch

    problem, variable, draw = model(np.random.default_rng(0), count)
    make = importlib.import_module(f"{package}.torch").CvxpyLayer
    layer, seconds = make(problem, list(draw()), [variable], **options), []
    for _ in range(1 + TIMED_STEPS):
        tensors = [torch.tensor(np.array(v), requires_grad=True) for v in draw().values()]
        start = time.perf_counter()
        (output,) = layer(*tensors)
        (output * torch.arange(output.numel()).cos().reshape(output.shape)).sum().backward()
        seconds.append(time.perf_counter() - start)
    return min(seconds[1:]), output.detach(), torch.cat([t.grad.ravel() for t in tensors])


def layers(args: Namespace) -> str:
    if not find_spec("torch"):
        raise SystemExit("this measurement needs PyTorch: pip install torch")
    count, rows = math.ceil(64 * args.size), []
    has_peer = find_spec("cvxpylayers") and find_spec("moreau")
    for model in (each for each in LAYERS if not args.only or each.__name__ in args.only):
        seconds, *ours = _step("purecd_model", model, count)
        rows.append([model.__name__, figure(1e3 * seconds), "", "", ""])
        if has_peer:
            with warnings.catch_warnings(action="ignore"):
                peers = [
                    _step("cvxpylayers", model, count, solver="MOREAU", solver_args=options)
                    for options in ({}, {"solver": "ipm"})
                ]
            best = min(peer[0] for peer in peers)
            pairs = zip(ours, peers[1][1:], strict=True)
            apart = max(float((a - b).norm() / b.norm()) for a, b in pairs)
            rows[-1][2:] = figure(1e3 * best), f"{figure(best / seconds)}x", f"{apart:.0e}"
    return table(["Layer", "A step, ms", "Moreau's, ms", "Speed-up", "Results differ by"], rows)


def _small_qps(size: int, rows: int, count: int) -> tuple[cp.Problem, cp.Variable, dict[Any, Any]]:
    """The points are unrelated, so that each starts far from its answer."""
    rng = np.random.default_rng(0)
    x, q, b = cp.Variable(size), cp.Parameter(size), cp.Parameter(rows)
    R, G = np.eye(size) + rng.normal(0, 0.2, (size, size)), rng.normal(size=(rows, size))
    cost = cp.Minimize(cp.quad_form(x, R.T @ R) + q @ x)
    values = {q: rng.normal(0, 2, (count, size)), b: rng.uniform(0.5, 1, (count, rows))}
    return cp.Problem(cost, [G @ x <= b, cp.abs(x) <= 1]), x, values


def _loop(problem: cp.Problem, x: cp.Variable, values: dict[Any, Any]) -> list[Any]:
    answers = []
    for setting in zip(*values.values(), strict=True):
        for parameter, value in zip(values, setting, strict=True):
            parameter.value = value
        problem.solve(solver="PURECD")
        answers.append(x.value)
    return answers


def _sweep(problem: cp.Problem, x: cp.Variable, values: dict[Any, Any], threads: int) -> list[Any]:
    points = purecd_model.sweep(problem, values, threads=threads, progress=False)
    return [point[x] for point in points]


def _timed(function: Callable[..., list[Any]], *arguments: Any) -> tuple[float, list[Any]]:
    """The best of a few runs."""
    seconds = []
    for _ in range(TIMED_STEPS):
        start = time.perf_counter()
        answers = function(*arguments)
        seconds.append(time.perf_counter() - start)
    return min(seconds), answers


def small_qps(args: Namespace) -> str:
    count, rows = math.ceil(SWEEP_POINTS * args.size), []
    cores = sorted({1, min(2, available()), available()})
    _sweep(*_small_qps(*SWEEP_SIZES[0], 100), 1)  # loads the compiled code
    for size in SWEEP_SIZES:
        case = _small_qps(*size, count)
        looped, truth = _timed(_loop, *case)
        rows.append(["{} variables, {} inequalities".format(*size), figure(looped)])
        for threads in cores:
            seconds, answers = _timed(_sweep, *case, threads)
            if not np.allclose(answers, truth, atol=1e-7):
                raise SystemExit("the answers of the sweep and of the loop differ")
            rows[-1].append(f"{figure(seconds)} ({figure(looped / seconds)}x)")
    header = [f"{count:,} QPs", "A loop, s", *(f"The sweep, threads={n}" for n in cores)]
    return table(header, rows)
