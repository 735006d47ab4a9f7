"""Saddle forms of any family whose optimum is known, because a prox planted it."""

from functools import cache

import numpy as np
import scipy.sparse as sp

import purecd_atoms as atoms
from purecd_atoms import Separable, piecewise
from purecd_model.form.saddle import SaddleForm


def any_piecewise(rng, size=12):
    """Every mix of curvature, a kink and bounds, fixed coordinates included."""
    left, lower = rng.normal(size=(2, size))
    upper = lower + rng.choice([0, 1, 3, np.inf, np.inf], size)
    lower = np.where((rng.random(size) < 0.5) & (upper > lower), -np.inf, lower)
    curvature, jump = rng.uniform(0.5, 2, (2, size)) * rng.integers(2, size=(2, size))
    return Separable(
        piecewise.table(curvature, rng.normal(size=size), left, left + jump, lower, upper)
    )


@cache
def symbolic(name):
    import sympy

    t = sympy.Symbol("t", real=True)
    expressions = {
        "smooth": sympy.cosh(t),
        "flat": sympy.sqrt(1 + t**2),
        "kinked": sympy.Max(t**4, sympy.exp(-t), 2),
        "barrier": -sympy.log(1 - t**2),
    }
    return atoms.from_sympy(6, expressions[name], t)


FAMILIES = {
    "piecewise": any_piecewise,
    "huber": lambda rng: atoms.huber(8),
    "exp": lambda rng: atoms.exp(8),
    "negative log": lambda rng: atoms.negative_log(8),
    "logistic": lambda rng: atoms.logistic(8),
    "power": lambda rng: atoms.power(
        8, [1.5, 4, 1.2, 3, 0.3, 0.5, -1, -2.5], [0, 0, 1, 1, 1, 1, 1, 1]
    ),
    "l2 norm": lambda rng: atoms.l2_norm(3, 3),
    "wide l2 norm": lambda rng: atoms.l2_norm(2, 9),
    "linf norm": lambda rng: atoms.linf_norm(3, 4),
    "lp norm": lambda rng: atoms.lp_norm(3, 3, [1.3, 2.5, 5]),
    "maximum": lambda rng: atoms.maximum(3, 4),
    "log-sum-exp": lambda rng: atoms.log_sum_exp(3, 4),
    "second-order": lambda rng: Separable.stack([atoms.second_order_cone(2, k) for k in (1, 3, 8)]),
    "semidefinite": lambda rng: Separable.stack([atoms.semidefinite_cone(2, k) for k in (1, 2, 4)]),
    "log det": lambda rng: atoms.negative_log_det(2, 3),
    "trace inverse": lambda rng: atoms.trace_inverse(2, 3),
    "matrix entropy": lambda rng: atoms.matrix_entropy(2, 3),
    "largest eigenvalue": lambda rng: atoms.largest_eigenvalue(2, 3),
    "largest eigenvalues": lambda rng: atoms.largest_eigenvalues(2, 3, [1.5, 2]),
    "nuclear norm": lambda rng: atoms.nuclear_norm(2, 2, 3),
    "spectral norm": lambda rng: atoms.spectral_norm(2, 3, 2),
    "limit on log det": lambda rng: atoms.epigraph(atoms.negative_log_det(2, 2)),
    "limit on trace inverse": lambda rng: atoms.epigraph(atoms.trace_inverse(2, 2)),
    "limit on matrix entropy": lambda rng: atoms.epigraph(atoms.matrix_entropy(2, 2)),
    "limit on eigenvalues": lambda rng: atoms.epigraph(atoms.largest_eigenvalues(2, 3, 2)),
    "limit on nuclear norm": lambda rng: atoms.epigraph(atoms.nuclear_norm(2, 2, 3)),
    "limit on spectral norm": lambda rng: atoms.epigraph(atoms.spectral_norm(2, 2, 2)),
    "exponential cone": lambda rng: atoms.exponential_cone(4),
    "power cone": lambda rng: atoms.power_cone(4, rng.uniform(0.1, 0.9, 4)),
    "generalized power cone": lambda rng: Separable.stack(
        [atoms.generalized_power_cone(rng.dirichlet(np.full(k, 3), 2)) for k in (1, 3, 5)]
    ),
}
SYMBOLIC = {
    name: lambda rng, name=name: symbolic(name) for name in ("smooth", "flat", "kinked", "barrier")
}


def by_block(f, values):
    for group in f.groups:
        values[group.index] = values[group.index[:, :1]]
    return values


def planted(family, seed, in_g, conjugated, decades=0, dense=False, others=None, spread=2.0):
    """The form and its optimal value. Rows, columns and objective are in units up to 10^decades."""
    rng = np.random.default_rng(seed)
    f = family(rng)
    f = f.conjugate() if conjugated else f
    scale = by_block(f, rng.uniform(0.5, 2, f.size) * rng.choice([-1, 1], f.size))
    f = f.compose(scale, rng.normal(size=f.size)).tilt(rng.normal(size=f.size))
    f = Separable.stack([f.times(by_block(f, rng.uniform(0.5, 2, f.size))), any_piecewise(rng, 3)])
    other = any_piecewise(rng, others or rng.integers(4, 25))
    g, h = (f, other) if in_g else (other, f)
    v, w = spread * rng.normal(size=g.size), spread * rng.normal(size=h.size)
    x, t = g.prox(v), h.prox(w)  # so v - x is a slope of g at x, and y = w - t one of h at t
    A = rng.normal(size=(h.size, g.size)) * (rng.random((h.size, g.size)) < (1 if dense else 0.4))
    A[rng.integers(h.size, size=g.size), np.arange(g.size)] += 1.0  # no column is empty
    g, h = g.tilt(-A.T @ (w - t) - (v - x)), h.compose(1.0, t - A @ x)
    value = g.evaluate(x)[1].sum() + h.evaluate(A @ x)[1].sum()
    rows, columns = (by_block(f, 10 ** rng.uniform(-decades, decades, f.size)) for f in (h, g))
    A, weight = rows[:, None] * A * columns, 10 ** rng.uniform(-decades, decades)
    g, h = g.compose(columns).times(weight), h.compose(1 / rows).times(weight)
    return SaddleForm(A if dense else sp.csr_array(A), g, h), weight * value
