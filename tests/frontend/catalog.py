"""A small use of every convex or concave CVXPY atom. Run this file to rewrite docs/atoms.md."""

from pathlib import Path

import cvxpy as cp
import numpy as np

import purecd_model

PAGE = Path(__file__).parents[2] / "docs" / "atoms.md"
START, END = "<!-- generated: start -->\n", "<!-- generated: end -->"
C = np.array([0.7, 1.3, 2.1, 0.4])
Q = np.array([[2.0, 1, 0, 0], [1, 3, -1, 0], [0, -1, 2, 0], [0, 0, 0, 1]])


def grid(x):
    return cp.reshape(x, (2, 2), order="C")


def symmetric(x):
    return cp.symmetric_wrap(cp.bmat([[x[0] + 1, x[1] / 3], [x[1] / 3, x[2] + x[3]]]))


def four(x):
    return cp.symmetric_wrap(cp.diag(x) + 0.1 * Q)


def support(x):
    z = cp.Variable(4)
    return cp.suppfunc(z, [cp.norm(z - C) <= 1])(x)


def perspective(x):
    z, s = cp.Variable(3), cp.Variable(nonneg=True)
    ties = cp.transforms.indicator([z == x[:3], s == x[3]])
    return cp.perspective(cp.sum_squares(z), s) + ties


def partial(x):
    z = cp.Variable(4)
    inner = cp.Problem(cp.Minimize(cp.norm1(z)), [z >= x - 1])
    return cp.transforms.partial_optimize.partial_optimize(inner, [z], solver="CLARABEL")


# Each takes four affine entries that are near 1.
ATOMS = {
    "abs": lambda x: cp.abs(x - C),
    "cummax": cp.cummax,
    "cvar": lambda x: cp.cvar(x, 0.6),
    "dotsort": lambda x: cp.dotsort(x, C),
    "entr": cp.entr,
    "exp": cp.exp,
    "geo_mean": cp.geo_mean,
    "geo_mean(x, approx=False)": lambda x: cp.geo_mean(x, [1, 2, 3, 4], approx=False),
    "harmonic_mean": cp.harmonic_mean,
    "huber": lambda x: cp.huber(x - C, 0.5),
    "huber(x, M, constant)": lambda x: cp.huber(x - C, 0.5, 2.0),
    "huber(x, M, t)": lambda x: cp.huber(x[:3] - C[:3], 0.5, x[3]),
    "indicator": lambda x: cp.transforms.indicator([x <= C]) + x[0],
    "inv_pos": cp.inv_pos,
    "inv_prod": lambda x: cp.inv_prod(x[:2]),
    "kl_div(x, y)": lambda x: cp.kl_div(x[:2], x[2:]),
    "kl_div(x, constant)": lambda x: cp.kl_div(x, C),
    "kl_div(constant, y)": lambda x: cp.kl_div(C * [1, 0, 1, 1], x),
    "lambda_max": lambda x: cp.lambda_max(symmetric(x)),
    "lambda_min": lambda x: cp.lambda_min(symmetric(x)),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(four(x), 2),
    "lambda_sum_smallest": lambda x: cp.lambda_sum_smallest(four(x), 2),
    "log": cp.log,
    "log1p": cp.log1p,
    "log_det": lambda x: cp.log_det(symmetric(x)),
    "log_normcdf": cp.log_normcdf,
    "log_sum_exp": lambda x: cp.log_sum_exp(grid(x), axis=1),
    "loggamma": cp.loggamma,
    "logistic": cp.logistic,
    "matrix_frac": lambda x: cp.matrix_frac(x[:2], symmetric(x)),
    "max": lambda x: cp.max(grid(x), axis=0),
    "maximum(x, y)": lambda x: cp.maximum(x[:2], x[2:]),
    "maximum(x, y, z)": lambda x: cp.maximum(x[:2], x[2:], 1),
    "min": lambda x: cp.min(grid(x), axis=1),
    "minimum(x, y)": lambda x: cp.minimum(2 * x - 1, x / 2),
    "minimum(x, y, z)": lambda x: cp.minimum(x[:2], x[2:], 1),
    "mixed_norm(X, 2, 1)": lambda x: cp.mixed_norm(grid(x), 2, 1),
    "neg": lambda x: cp.neg(x - C),
    "norm(x, 2)": lambda x: cp.norm(x - C, 2),
    "norm(X, 2, axis)": lambda x: cp.norm(grid(x), 2, axis=0),
    'norm(X, "fro")': lambda x: cp.norm(grid(x), "fro"),
    "norm1": lambda x: cp.norm1(grid(x - C), axis=1),
    "normNuc": lambda x: cp.normNuc(grid(x)),
    "norm_inf": lambda x: cp.norm_inf(x - C),
    "partial_optimize": partial,
    "perspective": perspective,
    "pnorm(x, 3)": lambda x: cp.pnorm(x, 3),
    "pnorm(x, 0.5)": lambda x: cp.pnorm(x, 0.5) / 4,
    "pnorm(x, 1.7, approx=False)": lambda x: cp.pnorm(x, 1.7, approx=False),
    "pos": lambda x: cp.pos(x - C),
    "power(x, 4)": lambda x: cp.power(x - C, 4),
    "power(x, 3)": lambda x: cp.power(x - C, 3),
    "power(x, 0.3)": lambda x: cp.power(x, 0.3),
    "power(x, -2)": lambda x: cp.power(x, -2),
    "ptp": cp.ptp,
    "quad_form": lambda x: cp.quad_form(x, Q),
    "quad_over_lin(x, y)": lambda x: cp.quad_over_lin(x[:3], x[3]),
    "quantum_cond_entr": lambda x: cp.quantum_cond_entr(symmetric(x), (2, 1), 0, (2, 2)),
    "quantum_rel_entr": lambda x: cp.quantum_rel_entr(symmetric(x), Q[:2, :2], (2, 2)),
    "rel_entr(x, y)": lambda x: cp.rel_entr(x[:2], x[2:]),
    "rel_entr(x, constant)": lambda x: cp.rel_entr(x, C),
    "rel_entr(constant, y)": lambda x: cp.rel_entr(C, x),
    "scalene": lambda x: cp.scalene(x - C, 2, 0.5),
    "sigma_max": lambda x: cp.sigma_max(grid(x)),
    "sqrt": cp.sqrt,
    "square": cp.square,
    "square(pos(x))": lambda x: cp.square(cp.pos(x - C)),
    "std": cp.std,
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "sum_smallest": lambda x: cp.sum_smallest(x, 2),
    "sum_squares": lambda x: cp.sum_squares(grid(x), axis=0),
    "suppfunc": support,
    "tr_inv": lambda x: cp.tr_inv(symmetric(x)),
    "tv(x)": cp.tv,
    "tv(X)": lambda x: cp.tv(grid(x)),
    "var": cp.var,
    "von_neumann_entr": lambda x: cp.von_neumann_entr(symmetric(x)),
    "xexp": lambda x: cp.xexp(cp.pos(x)),
}
NEWEST = ("huber(x, M, constant)", "huber(x, M, t)")  # these came with CVXPY 1.10
if not hasattr(cp, "RSOC"):
    ATOMS = {name: atom for name, atom in ATOMS.items() if name not in NEWEST}


def model(name, constrained):
    """A strongly convex problem with the atom in the objective, or in an active constraint."""
    rng = np.random.default_rng(0)
    z = cp.Variable(4)
    atom = ATOMS[name]((np.eye(4) + 0.2 * rng.standard_normal((4, 4))) @ z + 1)
    convex = atom if atom.is_convex() else -atom
    fit = cp.sum_squares(z - 0.3 * rng.standard_normal(4))
    if not constrained:
        return cp.Problem(cp.Minimize(fit + cp.sum(convex))), z
    level = cp.Variable(convex.shape)
    return cp.Problem(cp.Minimize(fit + cp.sum(level)), [convex + 0.5 * z[0] <= level]), z


def route(name, constrained):
    """The costliest route that the rules choose for any part of the atom."""
    placements = purecd_model.canonicalize(model(name, constrained)[0]).placements
    routes = {p.route for p in placements if p.source == "constraints" or not constrained}
    return next(kind for kind in ("cone", "epigraph", "own prox") if kind in routes)


def table():
    rows = [f"| `{name}` | {route(name, False)} | {route(name, True)} |\n" for name in ATOMS]
    return "| Atom | In the objective | Nested or in a constraint |\n|---|---|---|\n" + "".join(
        rows
    )


if __name__ == "__main__":
    before, rest = PAGE.read_text().split(START)
    PAGE.write_text(before + START + table() + END + rest.split(END)[1])
