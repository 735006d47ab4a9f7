"""Proximal multiplier steps from a given point, with corners that sharpen as the error falls."""

import os
from collections.abc import Iterator

import numpy as np

from purecd_atoms.piecewise import CURVATURE
from purecd_model.form.outcome import Point
from purecd_model.form.working import Scaled

from .. import work
from ..candidate import Candidate
from .newton import Subproblem, Weights
from .system import REFINEMENTS, NewtonSystem

E=lambda k,v: float(os.environ.get(k,v))
FIRST = E("FIRST", 100)  # a step with this factor does about what as many epochs do
MOST_CONDITION = E("COND", 1e13)
MOST_NEWTON_STEPS = E("MNS", 30)
MU0, SHRINK, AHEAD, GROW = E("MU0",1), E("SHRINK",.2), E("AHEAD",10), E("GROW",10)
DEBUG = os.environ.get("DEBUG")


def multiplier_steps(form: Scaled, start: Candidate, eps: float) -> Iterator[float | Candidate]:
    """Yields the work done as it goes, and a candidate after each step. Never ends."""
    n, step, system = form.h_star.size, start.step, NewtonSystem(form)
    x = start.x
    multipliers = np.concatenate([start.y, form.g.evaluate_conjugate(-start.ATy)[0]])
    N = len(multipliers)
    penalty, reach, lag = FIRST / step, FIRST * step, 1.0
    mu = MU0 * start.residual * np.sqrt(x @ x / step + step * multipliers @ multipliers) / N + 1e-300
    curvature = form.g.table[:, CURVATURE].min()
    most = MOST_CONDITION
    while True:
        problem = Subproblem(system, x, multipliers, Weights(penalty, reach, mu), lag)
        yield from problem.minimize(MOST_NEWTON_STEPS)
        new = problem.f.evaluate(problem.multipliers)[0]
        candidate = Candidate(form, Point(form.g.evaluate(x + problem.target)[0], new[:n]), step, eps)
        x = x + problem.dx
        condition = penalty / (1 / reach + curvature)
        change = new - multipliers
        multipliers = new
        yield work.check(form)
        yield candidate
        errors = candidate.errors
        primal = np.linalg.norm(change) / penalty * np.linalg.norm(multipliers)
        dual = np.linalg.norm(problem.dx) / reach * np.linalg.norm(x)
        if DEBUG:
            print(f"   polish pen {penalty*step:.0e} reach {reach/step:.0e} steps {problem.steps} {errors.objective:.8e} p {errors.primal:.1e} d {errors.dual:.1e} g {errors.gap:.1e} | muN {mu*N:.1e} {primal:.1e} {dual:.1e}")
        shrink = SHRINK * (0.25 if problem.steps <= 2 else 1) if problem.solved else 1.0
        shrink = np.clip(E("HOLD", 3e-2) * max(primal, dual) / (mu * N), shrink, E("UP", 10))
        mu, lag = max(mu * shrink, 1e-300), 1 / shrink
        penalty *= np.clip(AHEAD * primal / max(mu * N, E("LEAN",.1) * dual), 1, GROW if problem.solved else 1)
        reach *= np.clip(AHEAD * dual / max(mu * N, E("LEAN",.1) * primal), 1, GROW if problem.solved else 1)
        if system.refinements >= REFINEMENTS:
            most = condition / 10
        elif system.refinements <= E("ACC", 3):
            most = max(most, 10 * condition)
        if DEBUG: print("   polish cg", system.refinements, f"{most:.0e}")
        system.refinements = 0
        excess = penalty / (1 / reach + curvature) / most
        if excess > 1:
            penalty, reach = penalty / np.sqrt(excess), reach / np.sqrt(excess)
        penalty, reach = np.clip(penalty, 1e-2 / step, 1e18 / step), np.clip(reach, 1e-2 * step, 1e18 * step)
