"""The deterministic methods of a course. Each yields its iterates, one for each pass over A.

A method that keeps no y yields a subgradient of h at Ax in its place.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK

from .. import assumptions
from ..instance import Instance
from ..method import Method
from .generated import Step


def subgradient(instance: Instance, method: Method) -> Iterator[Step]:
    """Projected steps of length tau / sqrt(k). It takes an h that is finite everywhere."""
    assumptions.finite_h(instance.form, method.name)
    A = instance.A
    g = instance.g
    h = instance.form.h
    x = instance.start.x
    tau = method.number("tau", 1.0)
    for k in count(1):
        y = h.subgradient(A @ x)
        slope = g.subgradient(x) + y @ A
        alpha = tau / math.sqrt(k) / (float(np.linalg.norm(slope)) or 1.0)
        yield Step(x, y, weight=alpha)
        x = g.nearest(x - alpha * slope)


def gradient_descent(instance: Instance, method: Method) -> Iterator[Step]:
    """Steps of 1 / L on the whole objective, projected on the bounds. All of it must be smooth."""
    A = instance.A
    g = instance.g
    h = instance.form.h
    x = instance.start.x
    L = _lipschitz_of_h(instance, method) + assumptions.lipschitz_gradient_of_g(instance.form)
    tau = method.number("tau", 1 / (L or 1.0))
    y = h.subgradient(A @ x)
    while True:
        x = g.nearest(x - tau * (g.subgradient(x) + y @ A))
        y = h.subgradient(A @ x)
        yield Step(x, y)


def proximal_gradient(instance: Instance, method: Method) -> Iterator[Step]:
    """ISTA, with the step 1 / L. It takes an h with a Lipschitz gradient."""
    A = instance.A
    h = instance.form.h
    x = instance.start.x
    step = _forward_backward(instance, method)
    y = h.subgradient(A @ x)
    while True:
        x = step(x, y)
        y = h.subgradient(A @ x)
        yield Step(x, y)


def fista(instance: Instance, method: Method) -> Iterator[Step]:
    """The same step, taken from an extrapolated point z. It takes the same models."""
    A = instance.A
    h = instance.form.h
    x = instance.start.x
    step = _forward_backward(instance, method)
    z = x
    t = 1.0
    while True:
        y = h.subgradient(A @ z)
        x, x_before = step(z, y), x
        t, t_before = (1 + math.sqrt(1 + 4 * t**2)) / 2, t
        z = x + (t_before - 1) / t * (x - x_before)
        yield Step(x, y)


def admm(instance: Instance, method: Method) -> Iterator[Step]:
    """On g(x) + h(z) subject to (x, z) = (u, Au), with the penalty 1 / tau. It takes any model."""
    A = instance.A
    g = instance.g
    h = instance.form.h
    u, y = instance.start
    tau = method.number("tau", 1.0)
    nearest_u = _least_squares(instance)
    Au = A @ u
    x_dual = tau * (y @ A)
    z_dual = -tau * y
    while True:
        x, z = g.prox(u - x_dual, tau), h.prox(Au - z_dual, tau)
        y = (Au - z_dual - z) / tau  # the subgradient of h at z that the prox found
        u = nearest_u(x + x_dual, z + z_dual)
        Au = A @ u
        x_dual, z_dual = x_dual + x - u, z_dual + z - Au
        yield Step(x, y)


def accelerated_pdhg(instance: Instance, method: Method) -> Iterator[Step]:
    """Chambolle and Pock's steps. It takes a model whose g or h* is strongly convex."""
    A = instance.A
    g = instance.g
    h_star = instance.h_star
    x, y = instance.start
    mu_g, mu_h = assumptions.one_modulus(instance.form, method.name)
    step = method.gamma / (instance.norm or 1.0)
    balance = 1.0
    if mu_g and mu_h:
        balance = math.sqrt(mu_h / mu_g)
    tau, sigma = method.number("tau", step * balance), method.number("sigma", step / balance)
    if mu_g:
        yield from (Step(*xy) for xy in _accelerated(A, g, h_star, x, y, tau, sigma, mu_g, mu_h))
    else:  # the two players trade places
        yield from (Step(*yx[::-1]) for yx in _accelerated(-A.T, h_star, g, y, x, sigma, tau, mu_h))


def _accelerated(
    A: Array,
    g: Separable,
    h_star: Separable,
    x: Array,
    y: Array,
    tau: float,
    sigma: float,
    mu_g: float,
    mu_h: float = 0.0,
) -> Iterator[tuple[Array, Array]]:
    x_bar = x
    while True:
        y = h_star.prox(y + sigma * (A @ x_bar), sigma)
        x, x_before = g.prox(x - tau * (y @ A), tau), x
        if mu_h:  # constant steps give a linear rate
            theta = 1 / (1 + 2 * min(mu_g * tau, mu_h * sigma))
        else:
            theta = 1 / math.sqrt(1 + 2 * mu_g * tau)
            tau = theta * tau
            sigma = sigma / theta
        x_bar = x + theta * (x - x_before)
        yield x, y


def _forward_backward(instance: Instance, method: Method) -> Callable[[Array, Array], Array]:
    """(x, the gradient of h at Ax) -> a gradient step on the smooth part, then a prox on the rest.

    A coordinate that A does not read has all its terms in g, as in a diagonal quadratic. Its
    parabola counts as smooth, or else the prox would do the work and no gradient would be taken.
    """
    table = instance.g.table.copy()
    curvature = np.where(instance.column_counts == 0, table[:, CURVATURE], 0.0)
    table[:, CURVATURE] -= curvature
    rest = Separable(table, instance.g.groups)
    L = max(_lipschitz_of_h(instance, method), curvature.max(initial=0))
    tau = method.number("tau", 1 / (L or 1.0))
    return lambda x, y: rest.prox(
        x - tau * (y @ instance.A + curvature * (x - table[:, KINK])), tau
    )


def _lipschitz_of_h(instance: Instance, method: Method) -> float:
    """The gradient of h(Ax) has the Lipschitz constant |A|^2 / mu_h."""
    assumptions.finite_h(instance.form, method.name, "have a Lipschitz gradient")
    return instance.norm**2 / assumptions.modulus_of_h_star(instance.form, method.name)


def _least_squares(instance: Instance) -> Callable[[Array, Array], Array]:
    """(a, b) -> the u that minimizes |u - a|^2 + |Au - b|^2, from one factorization."""
    A, n, d = instance.A, instance.n, instance.d
    if sp.issparse(A):  # this system stays sparse where A'A would not
        system = sp.block_array([[sp.eye_array(d), A.T], [A, -sp.eye_array(n)]], format="csc")
        # It is quasi-definite, so its diagonal gives pivots in any order, and they fill in less.
        factor = splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return lambda a, b: factor.solve(np.concatenate([a, b]))[:d]
    if n >= d:
        tall = cho_factor(np.eye(d) + A.T @ A)
        return lambda a, b: cho_solve(tall, a + b @ A, check_finite=False)
    wide = cho_factor(np.eye(n) + A @ A.T)
    return lambda a, b: a + cho_solve(wide, b - A @ a, check_finite=False) @ A
