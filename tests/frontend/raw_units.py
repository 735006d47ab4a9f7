"""Fits on columns in raw units, each with a twin that is the same model centred and scaled."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import sympy

import purecd_model

FEATURES = 4
T = sympy.Symbol("t", real=True)


def pairs(v):
    return cp.reshape(v, (2, v.size // 2), order="F")


def symmetric(v):
    return cp.bmat([[cp.sum(v[::4]), v[1], v[2]], [v[1], -v[0], v[3]], [v[2], v[3], -v[2]]])


def definite(v):
    return cp.atoms.affine.wraps.symmetric_wrap(5 * np.eye(3) + symmetric(v))


def beyond_trace(v, slope):
    """It cancels a matrix function's slope at zero, and grows along the entries that that omits."""
    return slope * cp.trace(symmetric(v)) + cp.norm1(v) / 4


# Each is convex, least near zero, and grows in every direction.
FAMILIES = {
    "absolute": cp.norm1,
    "squares": cp.sum_squares,
    "huber": lambda v: cp.sum(cp.huber(v)),
    "quantile": lambda v: cp.sum(cp.maximum(0.2 * v, -0.8 * v)),
    "norm2": cp.norm2,
    "groups": lambda v: cp.sum(cp.norm(pairs(v), 2, axis=0)),
    "norm_inf": cp.norm_inf,
    "pnorm": lambda v: cp.pnorm(v, 1.5),
    "power": lambda v: cp.sum(cp.power(cp.abs(v), 1.5)),
    "maximum": lambda v: cp.max(v) - cp.min(v) / 2 + cp.norm1(v) / v.size,
    "largest": lambda v: cp.sum_largest(cp.abs(v), 2),
    "log_sum_exp": lambda v: cp.log_sum_exp(v) + cp.sum(cp.neg(v)) / 2,
    "logistic": lambda v: cp.sum(cp.logistic(v) - v / 2),
    "exponential": lambda v: cp.sum(cp.exp(v) - v),
    "logarithm": lambda v: cp.sum(v - 5 * cp.log(5 + v)) + 5 * np.log(5) * v.size,
    "entropy": lambda v: cp.sum(cp.kl_div(5 + v, 5)),
    "symbolic": lambda v: cp.sum(HYPERBOLA(v)),
    "exponential_cone": lambda v: cp.sum(cp.kl_div(5 + v[::2], 5 + v[1::2])) + cp.norm1(v) / 10,
    "power_cone": lambda v: 5 + cp.sum(v[:4]) / 4 - cp.geo_mean(5 + v[:4]) + cp.norm1(v) / 10,
    "rotated_cone": lambda v: cp.quad_over_lin(v[1:], 5 + v[0]) + cp.abs(v[0]),
    "semidefinite": lambda v: cp.lambda_max(symmetric(v)) + cp.norm1(v) / 4,
    "nuclear": lambda v: cp.normNuc(pairs(v[:8])) + cp.norm1(v) / 10,
    "spectral": lambda v: cp.sigma_max(pairs(v[:8])) + cp.norm1(v) / 10,
    "eigenvalues": lambda v: cp.lambda_sum_largest(symmetric(v), 2) + cp.norm1(v) / 2,
    "log_det": lambda v: 5 * (3 * np.log(5) - cp.log_det(definite(v))) + beyond_trace(v, 1),
    "trace_inverse": lambda v: 25 * cp.tr_inv(definite(v)) - 15 + beyond_trace(v, 1),
    "matrix_entropy": lambda v: (
        -cp.von_neumann_entr(definite(v)) - 15 * np.log(5) + beyond_trace(v, -1 - np.log(5))
    ),
}
HYPERBOLA = purecd_model.atom(sympy.sqrt(1 + T**2), T)
BASIC = ("absolute", "squares", "huber", "norm2")
ROLES = ("loss", "penalty", "constraint", "limited_loss")


def in_cones(v):
    """The symbolic atom, as other solvers take it."""
    return cp.sum(cp.norm(cp.vstack([np.ones(v.size), v]), 2, axis=0))


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    spans: np.ndarray


def data(rng, rows):
    """One to three columns have a span of up to 1e12, and half of those start far from zero."""
    Z = rng.uniform(-1, 1, (rows, FEATURES))
    y = Z @ rng.choice([-2, -1, 1, 2], FEATURES) + 0.3 * rng.normal(size=rows)
    raw = rng.permutation(FEATURES) < rng.integers(1, 4)
    spans = np.where(raw, 10 ** rng.uniform(0, 12, FEATURES), 1.0)
    far = np.minimum(spans * 10 ** rng.uniform(0, 7, FEATURES), 2e12)
    starts = np.where(raw & (rng.random(FEATURES) < 0.5), far, 0.0)
    return Data(starts + spans * Z, y, starts, spans)


def fit(family, role, seed, twin=False, rows=40):
    rng = np.random.default_rng([seed, list(FAMILIES).index(family), ROLES.index(role)])
    X, y, starts, spans = data(rng, rows)
    f = in_cones if twin and family == "symbolic" else FAMILIES[family]
    other = FAMILIES[rng.choice(BASIC)]
    w, b = cp.Variable(FEATURES, name="w"), cp.Variable(name="b")
    residuals = ((X - starts) / spans if twin else X) @ w + b - y
    weights = cp.multiply(1 / spans, w) if twin else w
    if role == "loss":
        return cp.Problem(cp.Minimize(f(residuals) + rng.choice([0, 0.1]) * other(weights)))
    if role == "penalty":
        return cp.Problem(cp.Minimize(other(residuals) + f(weights)))
    if role == "constraint":  # a limit that shuts out the best fit
        level = f(cp.Constant(np.full(FEATURES, 0.2))).value
        return cp.Problem(cp.Minimize(other(residuals)), [f(weights) <= level])
    # A limit on the loss that the least-squares fit meets with little to spare.
    design = np.c_[(X - starts) / spans, np.ones(rows)]
    best = design @ np.linalg.lstsq(design, y)[0] - y
    level = 1.02 * f(cp.Constant(best)).value
    return cp.Problem(cp.Minimize(other(weights)), [f(residuals) <= level])


def offset_fit(shape, loss, ratio, seed, twin=False):
    """One feature starts `ratio` times as far from zero as it spreads."""
    rng = np.random.default_rng(seed)
    rows, features = {"tall": (60, 3), "grouped": (600, 0)}.get(shape, (90, 60))
    Z, span = rng.normal(size=(rows, features)), 10 ** rng.uniform(0, 4)
    raw = span * (ratio + rng.uniform(-1, 1, rows))
    times = (raw - span * ratio) / span
    y = Z @ rng.normal(size=features) + 3 * times + 0.3 * rng.normal(size=rows)
    column, ones = (times if twin else raw)[:, None], np.ones((rows, 1))
    if shape == "grouped":  # a line for each of 100 groups
        member = sp.csr_array((np.ones(rows), (np.arange(rows), np.arange(rows) % 100)))
        X = sp.hstack([member * column, member], format="csr")
    elif shape == "dummies":  # no column is constant, but five add up to one
        X = np.hstack([Z, column, np.eye(5)[np.arange(rows) % 5]])
    else:
        X = np.hstack([Z, column, ones])
    if shape == "weighted":
        weights = 2.0 ** rng.integers(-2, 3, rows)
        X, y = weights[:, None] * X, weights * y
    w = cp.Variable(X.shape[1], name="w")
    if loss == "envelope":  # the lowest fit that stays above the data
        return cp.Problem(cp.Minimize(cp.sum(X @ w - y)), [X @ w >= y])
    if loss == "tube":  # which only a fit that uses the feature stays in
        width = 0.9 * np.abs(y).max() if shape == "weighted" else 1.3
        return cp.Problem(cp.Minimize(cp.sum(X @ w - y + 2 * width)), [cp.abs(X @ w - y) <= width])
    return cp.Problem(cp.Minimize(FAMILIES[loss](X @ w - y)))


PROGRAMS = ("lp", "sparse_lp", "qp", "socp", "exponential", "power", "sdp", "sdp_variable")


def program(kind, seed, column_decades=0, row_decades=0):
    """Each variable and each constraint is in a unit of its own. The optimum does not change."""
    rng, other = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    rows, size = (30, 45) if kind == "sparse_lp" else (8, 10)

    def units(decades, count):
        return 10 ** other.uniform(-decades / 2, decades / 2, count)

    if kind == "sdp_variable":
        root, Z = np.sqrt(units(column_decades, 4)), cp.Variable((4, 4), PSD=True)
        X, C = cp.multiply(np.outer(root, root), Z), rng.normal(size=(4, 4))
        unit = units(row_decades, 4)
        return cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.multiply(unit, cp.diag(X)) == unit])
    x = cp.multiply(units(column_decades, size), cp.Variable(size, nonneg=True))
    A = rng.uniform(0.1, 1, (rows, size))
    if kind == "sparse_lp":
        A = sp.csr_array(A * (rng.random(A.shape) < 0.08) + np.eye(rows, size))
    inside, unit, cost = (
        rng.uniform(0.5, 1, size),
        units(row_decades, rows),
        rng.uniform(1, 3, size),
    )
    sign = np.where(np.arange(rows) % 3, -unit, unit)
    limits = [cp.multiply(sign, A @ x) <= sign * (A @ inside) + 0.2 * unit]
    limits.append(unit[0] * (x[0] - x[1]) <= 0)
    objective, unit = cost @ x, units(row_decades, 1)[0]
    if kind == "qp":
        objective += cp.sum_squares(rng.normal(size=(4, size)) @ x)
    elif kind == "socp":
        limits.append(cp.SOC(unit * (x[2] + 1), unit * (x - inside)))
    elif kind == "exponential":
        limits.append(cp.ExpCone(unit * (1 - x[:3]), unit * x[3:6], unit * (1 + x[6:9])))
    elif kind == "power":
        limits.append(cp.PowCone3D(unit * x[:3], unit * x[3:6], unit * (1 - x[6:9]), 0.3))
    elif kind == "sdp":
        limits.append(unit * (cp.diag(x[:3]) + x[3] * np.eye(3) - 0.4) >> 0)
    return cp.Problem(cp.Minimize(objective), limits)
