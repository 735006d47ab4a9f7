"""Small models for layers, each with values for a batch of its Parameters."""

import importlib
import os
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest

MEMBERS = 3


def library(name):
    """The module. Without it the tests are skipped, unless all libraries are required."""
    if os.environ.get("PURECD_REQUIRE_LIBRARIES"):
        return importlib.import_module(name)
    return pytest.importorskip(name)


class Case(NamedTuple):
    problem: cp.Problem
    values: dict  # a batched value has one axis more than its Parameter
    outputs: list
    gp: bool = False

    @property
    def arguments(self):
        return self.problem, list(self.values), self.outputs

    def member(self, values, k):
        return [v[k] if v.ndim > p.ndim else v for p, v in zip(self.values, values, strict=True)]


def call(layer, *values, warm=False, **options):
    """The outputs, and a function from their weights to the gradients."""
    values = [np.asarray(value, float) for value in values]
    shape = layer.batch_shape([value.shape for value in values])
    rows = [v.reshape(-1, *p.shape) for p, v in zip(layer.parameters, values, strict=True)]
    is_shared = [v.ndim == p.ndim for p, v in zip(layer.parameters, values, strict=True)]
    solved = layer.solve(rows, shape, layer.options(options), warm)

    def backward(*weights):
        gradients = layer.backward(solved, [np.asarray(w, float) for w in weights], is_shared)
        return [g.reshape(v.shape) for g, v in zip(gradients, values, strict=True)]

    return solved.outputs, backward


def ridge_lp(rng, count=MEMBERS):
    x, c, A, b = cp.Variable(4), cp.Parameter(4), cp.Parameter((3, 4)), cp.Parameter(3)
    limits = [A @ x <= b, x >= 0]
    problem = cp.Problem(cp.Minimize(c @ x + 0.1 * cp.sum_squares(x)), limits)
    values = {c: -rng.uniform(0, 2, (count, 4)), A: rng.uniform(0.2, 1, (3, 4))}
    return Case(problem, values | {b: rng.uniform(1, 2, (count, 3))}, [x])


def qp(rng, count=MEMBERS):
    x, R, q, top = cp.Variable(3), cp.Parameter((3, 3)), cp.Parameter(3), cp.Parameter()
    limits = [cp.sum(x) == 1, x <= top]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(R @ x) + q.T @ x), limits)
    roots = np.eye(3) + 0.2 * rng.normal(size=(count, 3, 3))
    values = {R: roots, q: 2 * rng.normal(size=(count, 3)), top: np.array(0.7)}
    return Case(problem, values, [x, *(limit.dual_variables[0] for limit in limits)])


def cone(rng, count=MEMBERS):
    w, mean, F, most = cp.Variable(4), cp.Parameter(4), cp.Parameter((4, 4)), cp.Parameter()
    risk = cp.norm2(F @ w) <= most
    problem = cp.Problem(cp.Maximize(mean @ w), [risk, cp.sum(w) == 1, w >= 0])
    values = {mean: rng.normal(size=(count, 4)), F: np.eye(4) + 0.1 * rng.normal(size=(4, 4))}
    return Case(problem, values | {most: np.array(0.75)}, [w, risk.dual_variables[0]])


def entropy(rng, count=MEMBERS):
    x, scores, heat = cp.Variable(5), cp.Parameter(5), cp.Parameter(pos=True)
    gain = scores @ x + heat * cp.sum(cp.entr(x) + cp.entr(1 - x))
    values = {scores: rng.normal(size=(count, 5)), heat: rng.uniform(0.5, 1, count)}
    return Case(cp.Problem(cp.Maximize(gain), [cp.sum(x) == 2]), values, [x])


def not_dpp(rng, count=MEMBERS):
    w, logs, y = cp.Variable(4), cp.Parameter(4), cp.Parameter(6)
    X, scale = rng.normal(size=(6, 4)), cp.Parameter()
    cost = cp.sum_squares(X @ w - scale * y) + cp.exp(logs) @ cp.abs(w)
    values = {logs: rng.normal(size=4), y: rng.normal(size=(count, 6)), scale: np.array(1.5)}
    return Case(cp.Problem(cp.Minimize(cost)), values, [w])


def quadratic_form(rng, count=MEMBERS):
    x, P, q = cp.Variable(3), cp.Parameter((3, 3), PSD=True), cp.Parameter(3)
    roots = np.eye(3) + 0.3 * rng.normal(size=(count, 3, 3))
    problem = cp.Problem(cp.Maximize(q @ x - cp.quad_form(x, P)), [x >= 0])
    return Case(problem, {P: roots @ roots.mT, q: rng.normal(1, 1, (count, 3))}, [x])


def matrices(rng, count=MEMBERS):
    S, X, M = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 3)), cp.Parameter((3, 2))
    floor = cp.Parameter((2, 3))
    above = floor <= X
    cost = cp.sum_squares(X - M.T) + cp.sum_squares(S - M[:2]) + cp.norm_inf(X[0] - M[:, 1])
    values = {M: rng.normal(size=(count, 3, 2)), floor: rng.normal(size=(2, 3))}
    return Case(cp.Problem(cp.Minimize(cost), [above]), values, [X, S, above.dual_variables[0]])


def flow(rng, count=MEMBERS):
    """Its equalities are dependent, and nodes that no flow meets have no unique price."""
    arcs = [(0, 1), (0, 2), (1, 3), (2, 3), (0, 4), (4, 5), (5, 3), (1, 2)]
    incidence = np.zeros((6, len(arcs)))
    incidence[tuple(zip(*arcs, strict=True)), range(len(arcs))] = [[1], [-1]]
    x, lengths = cp.Variable(len(arcs), nonneg=True), cp.Parameter(len(arcs))
    cost = cp.Minimize(lengths @ x + cp.sum_squares(x))
    problem = cp.Problem(cost, [incidence @ x == [1, 0, 0, -1, 0, 0]])
    return Case(problem, {lengths: rng.uniform(1, 2, (count, 8)) + 3 * np.eye(8)[5]}, [x])


def robust_fit(rng, count=MEMBERS):
    w, X, y = cp.Variable(2), cp.Parameter((6, 2)), cp.Parameter(6)
    cost = cp.sum(cp.huber(X @ w - y)) + cp.sum(cp.logistic(X @ w)) + cp.norm2(w - 3)
    values = {X: rng.normal(size=(count, 6, 2)), y: 2 * rng.normal(size=6)}
    return Case(cp.Problem(cp.Minimize(cost)), values, [w])


def second_order_duals(rng, count=MEMBERS):
    x, t, target = cp.Variable(3), cp.Variable(), cp.Parameter(3)
    inside = cp.SOC(t, x)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target) + t + t**2), [inside])
    return Case(problem, {target: 3 * rng.normal(size=(count, 3))}, [x, *inside.dual_variables])


def semidefinite(rng, count=2):
    X, M = cp.Variable((2, 2), symmetric=True), cp.Parameter((2, 2), symmetric=True)
    inside = X >> 0
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [inside])
    noise = 0.2 * rng.normal(size=(count, 2, 2))
    return Case(problem, {M: np.diag([1, -1]) + noise + noise.mT}, [X, inside.dual_variables[0]])


def geometric(rng, count=2):
    x, y, z = (cp.Variable(pos=True) for _ in range(3))
    a, b, power = cp.Parameter(pos=True), cp.Parameter(pos=True), cp.Parameter()
    area = a * (x * y + x * z + y * z) <= b
    problem = cp.Problem(cp.Minimize(1 / (x * y * z)), [area, x >= y**power])
    values = {a: rng.uniform(1, 3, count), b: np.array(1.0), power: np.array(0.5)}
    return Case(problem, values, [x, y, area.dual_variables[0]], gp=True)


def slack_cone(rng, count=MEMBERS):
    """The logarithm keeps X inside its cone, whose multipliers are zero."""
    X, S = cp.Variable((2, 2), PSD=True), cp.Parameter((2, 2))
    problem = cp.Problem(cp.Minimize(cp.trace(S @ X) - cp.log_det(X)))
    return Case(problem, {S: np.eye(2) + 0.1 * rng.normal(size=(count, 2, 2))}, [X])


def divergence(rng, count=MEMBERS):
    x, prior, cost = cp.Variable(4), cp.Parameter(4, pos=True), cp.Parameter(4)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.kl_div(x, prior)) + cost @ x), [cp.sum(x) == 1])
    return Case(problem, {prior: rng.uniform(0.1, 1, (count, 4)), cost: rng.normal(size=4)}, [x])


def other_blocks(rng, count=MEMBERS):
    x, b, weight = cp.Variable(3), cp.Parameter(3), cp.Parameter(nonneg=True)
    cost = weight * cp.log_sum_exp(2 * x + b) + cp.sum_squares(x - b)
    values = {b: 2 * rng.normal(size=(count, 3)), weight: np.array(0.5)}
    return Case(cp.Problem(cp.Minimize(cost), [cp.pnorm(x, 3) <= 1]), values, [x])


def assignment(rng, count=MEMBERS):
    X, scores = cp.Variable((3, 3)), cp.Parameter((3, 3))
    limits = [X >= 0, cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - scores)), limits)
    return Case(problem, {scores: 0.3 * rng.normal(size=(count, 3, 3))}, [X])


def threshold(rng, count=MEMBERS):
    """Its form has no rows."""
    x, b, weight = cp.Variable(4), cp.Parameter(4), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - b) + weight * cp.norm1(x)), [x <= 1])
    return Case(problem, {b: rng.normal(size=(count, 4)), weight: np.array(0.6)}, [x])


def filters(rng, count=MEMBERS):
    X, taps, mix, y = cp.Variable((2, 2)), cp.Parameter(2), cp.Parameter((2, 1)), cp.Parameter(5)
    blurred, mixed = cp.convolve(taps, cp.vec(X, "C")), cp.kron(mix, X) - np.eye(4, 2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(blurred - y) + cp.sum_squares(mixed)))
    values = {taps: rng.normal(size=(count, 2)), mix: rng.normal(size=(2, 1))}
    return Case(problem, values | {y: rng.normal(size=(count, 5))}, [X])


def identity_start(rng, count=MEMBERS):
    x, Q, q = cp.Variable(4), cp.Parameter((4, 4), PSD=True), cp.Parameter(4)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, Q) + q @ x), [cp.sum(x) <= 1])
    return Case(problem, {Q: np.eye(4), q: rng.normal(size=(count, 4))}, [x])


def softmax_regression(rng, count=MEMBERS):
    W, X = cp.Variable((2, 3)), cp.Parameter((4, 2))
    loss = cp.log_sum_exp(X @ W, axis=1) @ np.arange(1, 5) - cp.sum((X @ W)[range(4), [0, 1, 2, 0]])
    problem = cp.Problem(cp.Minimize(loss + cp.sum_squares(W)))
    return Case(problem, {X: rng.normal(size=(count, 4, 2))}, [W])


def sized_huber(rng, count=MEMBERS):
    """The parameter map does not take a Parameter that is an atom's setting."""
    w, y, width = cp.Variable(2), cp.Parameter(5), cp.Parameter(nonneg=True)
    cost = cp.sum(cp.huber(rng.normal(size=(5, 2)) @ w - y, width)) + cp.sum_squares(w)
    values = {y: 2 * rng.normal(size=(count, 5)), width: np.array(0.8)}
    return Case(cp.Problem(cp.Minimize(cost)), values, [w])


REQUIRED = [ridge_lp, qp, cone, entropy]
BATCHED = [*REQUIRED, not_dpp, quadratic_form, matrices, flow, robust_fit, second_order_duals]
BATCHED += [semidefinite, slack_cone, divergence, other_blocks, assignment, threshold]
BATCHED += [filters, identity_start, softmax_regression]
ALL = [*BATCHED, geometric, sized_huber]
