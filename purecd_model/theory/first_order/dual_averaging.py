"""VRPDA and CLVR, which the paper measures itself against. Each iteration draws one row.

Where PURE-CD steps from its last x, they take one prox from x_0, on the weighted sum q of all
slopes so far. The weights a_k add up to `total`, and grow if g is strongly convex.
"""

import math
from collections.abc import Iterator

import numpy as np

from purecd_atoms.piecewise import LOWER

from .. import assumptions
from ..instance import Instance
from ..paper import kernels
from .generated import Step


def vrpda(instance: Instance, rng: np.random.Generator) -> Iterator[Step]:
    """Song, Wright and Diakonikolas (2021). It takes a separable h on two or more rows."""
    assumptions.rows_to_draw(instance.form, "vrpda", instance.row_norms, least=2)
    A, g, h_star = instance.A, instance.g, instance.h_star
    n = instance.n
    x_0, y_0 = instance.start
    mu = float(g.strong_convexity().min())
    first = 1 / (2 * n * float(instance.row_norms.max()))
    h_rows = (*h_star.packed[:2], *np.empty((2, 1)))

    total = a_before = first  # one full step comes first
    pull, reach = first * (A @ x_0), np.full(n, first)  # y_i is a prox from y_0 on its own sums
    y = h_star.prox(y_0 + pull, reach)
    z = y @ A
    q = first * z
    x = g.prox(x_0 - q, total)
    x_before = x_0
    a = first / (n - 1)
    yield Step(x, y, first)
    while True:
        i = int(rng.integers(n))
        row = instance.row(i)
        x_bar = x + a_before / a * (x - x_before)
        pull[i] += n * a * (row @ x_bar)
        reach[i] += n * a
        y_i = kernels.row_prox(y_0[i] + pull[i], y[i], reach[i], i, *h_rows)
        change = y_i - y[i]
        y[i] = y_i
        q = q + a * (z + n * change * row)
        z = z + change * row
        total = total + a
        x, x_before = g.prox(x_0 - q, total), x
        yield Step(x, y, a, i)
        a, a_before = min(n / (n - 1) * a, first * math.sqrt(1 + mu * total)), a


def clvr(instance: Instance, rng: np.random.Generator) -> Iterator[Step]:
    """Song, Lin, Wright and Diakonikolas (2021). It takes any g, subject to Ax = b."""
    assumptions.rows_to_draw(instance.form, "clvr", instance.row_norms, least=1)
    assumptions.equalities(instance.form, "clvr")
    g = instance.g
    b = instance.form.h.table[:, LOWER]
    n = instance.n
    x_0 = instance.start.x
    mu = float(g.strong_convexity().min())
    first = 1 / (2 * n * float(instance.row_norms.max()))

    y = instance.start.y.copy()
    z = y @ instance.A
    q = first * z
    a = first
    total = first
    while True:
        x = g.prox(x_0 - q, total)
        i = int(rng.integers(n))
        row = instance.row(i)
        change = n * a * (row @ x - b[i])
        y[i] += change
        yield Step(x, y, a, i)
        a, a_before = first * math.sqrt(1 + mu * total), a
        z = z + change * row
        q, total = q + a * z + n * a_before * change * row, total + a
