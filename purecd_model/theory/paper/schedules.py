"""Each theorem's parameters at k = 0, in the paper's letters. `clock` says how they go on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array

from .. import assumptions
from ..instance import Instance
from ..method import SCHEDULES, Method
from .clock import CONSTANT_STEPS, GROWING_WEIGHTS, SHRINKING_SIGMA, SHRINKING_TAU


@dataclass(frozen=True)
class Steps:
    """A number stands for the same value at every coordinate."""

    algorithm: int
    tau: Any
    sigma: Any
    theta: Any = 1.0
    p: Any = 1.0  # weights of the rows
    rule: int = CONSTANT_STEPS
    clock: float = 1.0
    offset: Any = 0.0  # the part of 1 / tau that does not change with k


class Letters:
    """What the formulas are written in. An empty row or column counts as the smallest other."""

    def __init__(self, instance: Instance, method: Method):
        norms = instance.row_norms
        self.form = instance.form
        self.name = method.name
        self.gamma = method.gamma
        self.n = instance.n
        self.true_norms = norms
        self.longest = float(norms.max())
        self.norms = np.where(norms > 0, norms, norms[norms > 0].min())
        self.pi = np.maximum(instance.column_counts, 1) / instance.n

    @property
    def mu_g(self) -> float:
        return assumptions.modulus_of_g(self.form, self.name)

    @property
    def mu_h(self) -> float:
        return assumptions.modulus_of_h_star(self.form, self.name)


def dense(s: Letters) -> Steps:
    return Steps(1, tau=1 / s.true_norms.sum(), sigma=s.gamma / s.norms, p=s.true_norms)


def dense_gap(s: Letters) -> Steps:
    return Steps(1, tau=1 / (s.n * s.longest), sigma=s.gamma / s.norms, rule=GROWING_WEIGHTS)


def sparse(s: Letters) -> Steps:
    return Steps(2, tau=1 / (s.pi * s.n * s.longest), sigma=1 / s.norms, theta=s.n * s.pi)


def strongly_convex_concave(s: Letters) -> Steps:
    ratio = np.sqrt(s.mu_g / s.mu_h)
    tau = 1 / (ratio * s.longest * s.pi * s.n)
    return Steps(2, tau, sigma=ratio / s.norms, theta=s.pi * s.n / (1 + s.mu_g * tau))


def strongly_convex(s: Letters) -> Steps:
    mu = s.mu_g
    tilde_tau = min(1 / s.n, mu / (s.n * s.longest))
    tau = tilde_tau / (mu * s.pi - mu * (1 - s.pi) * tilde_tau)
    return Steps(
        2,
        tau,
        sigma=1 / s.longest,
        theta=s.pi * s.n / (1 + mu * tau),
        rule=SHRINKING_TAU,
        clock=1 / tilde_tau,
        offset=-mu * (1 - s.pi),
    )


def strongly_concave(s: Letters) -> Steps:
    mu = s.mu_h
    tilde_tau, tilde_sigma = mu / (s.n * s.longest**2), 1 / (2 * s.n - 1)
    sigma = s.n * tilde_sigma / (mu - (s.n - 1) * mu * tilde_sigma)
    return Steps(
        2,
        tilde_tau / s.pi,
        sigma,
        theta=s.pi * s.n,
        rule=SHRINKING_SIGMA,
        clock=1 / tilde_sigma,
    )


def spdhg(s: Letters) -> Steps:
    """With constant steps, Algorithm 1's (x_bar, y) are the iterates of SPDHG."""
    return Steps(1, tau=s.gamma / (s.n * s.longest), sigma=s.gamma / s.norms)


STEP_RULES = (
    dense,
    dense_gap,
    sparse,
    strongly_convex_concave,
    strongly_convex,
    strongly_concave,
    spdhg,
)


def steps_of(instance: Instance, method: Method) -> Steps:
    """Check the assumptions, and return one value a coordinate, with the student's changes."""
    form, n, d = instance.form, instance.n, instance.d
    least_rows = 2 if method.name == "dense_gap" else 1
    assumptions.rows_to_draw(form, method.name, instance.row_norms, least_rows)
    if method.name in SCHEDULES[2:]:
        assumptions.separable_g(form, method.name)
    own = {rule.__name__: rule for rule in STEP_RULES}[method.name](Letters(instance, method))
    tau = method.value("tau", np.full(d, own.tau))
    same_within_blocks(form.g, tau, "tau")
    p = method.value("probabilities", np.full(n, own.p) / np.full(n, own.p).sum())
    return replace(
        own,
        tau=tau,
        sigma=method.value("sigma", np.full(n, own.sigma)),
        theta=method.value("theta", np.full(d, own.theta)),
        p=p / p.sum(),
        offset=own.offset * own.tau / tau,
    )


def same_within_blocks(f: Separable, step: Array, name: str) -> None:
    for group in f.groups:
        if np.ptp(step[group.index], axis=1).any():
            raise ValueError(f"{name} must be the same across a {group.family.primal.name}.")
