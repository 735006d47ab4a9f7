"""Proximal multiplier steps from a given point, with penalties that grow as fast as is safe."""

import os
from collections.abc import Iterator

import numpy as np

from purecd_atoms.piecewise import CURVATURE
from purecd_model.form.outcome import Point
from purecd_model.form.working import Working

from .. import work
from ..candidate import Candidate
from .newton import Subproblem

FIRST = float(os.environ.get("FIRST", 100))  # a step with this factor does about what as many epochs do
MOST_CONDITION = float(os.environ.get("COND", 1e13))
MOST_NEWTON_STEPS = int(os.environ.get("MNS", 50))
EASY, HARD = int(os.environ.get("EASY", 6)), int(os.environ.get("HARD", 20))
DEBUG = os.environ.get("DEBUG")


def multiplier_steps(form: Working, start: Candidate, eps: float) -> Iterator[float | Candidate]:
    """Yields the work done as it goes, and a candidate after each step. Never ends."""
    n, step = form.h_star.size, start.step
    x = start.x
    multipliers = np.concatenate([start.y, form.g.evaluate_conjugate(-start.ATy)[0]])
    penalty, reach = FIRST / step, FIRST * step
    curvature = form.g.table[:, CURVATURE].min()
    while True:
        problem = Subproblem(form, x, multipliers, np.full(len(multipliers), penalty), reach)
        yield from problem.minimize(MOST_NEWTON_STEPS)
        x, inside = x + problem.dx, form.g.prox(x + problem.v[n:] / penalty, 1 / penalty)
        change = problem.u - multipliers
        multipliers = problem.u
        candidate = Candidate(form, Point(inside, multipliers[:n]), step, eps)
        yield work.check(form)
        yield candidate
        errors = candidate.errors
        if DEBUG:
            print(f"   polish pen {penalty*step:.0e} reach {reach/step:.0e} steps {problem.steps} {errors.objective:.8e} p {errors.primal:.1e} d {errors.dual:.1e} g {errors.gap:.1e}")
        growth = 10.0 if problem.steps <= EASY else 3.0 if problem.steps <= HARD else 1.0 if problem.solved else 0.5
        # Each residual, times the size of the variable that it multiplies in the gap.
        primal = np.linalg.norm(change) / penalty * np.linalg.norm(multipliers)
        dual = np.linalg.norm(problem.dx) / reach * np.linalg.norm(x)
        lean = np.clip(((primal + 1e-300) / (dual + 1e-300)) ** 0.25, 1 / 3, 3)
        penalty, reach = penalty * growth * lean, reach * growth / lean
        excess = penalty / (1 / reach + curvature) / MOST_CONDITION
        if excess > 1:
            penalty, reach = penalty / np.sqrt(excess), reach / np.sqrt(excess)
        penalty, reach = np.clip(penalty, 1e-2 / step, 1e14 / step), np.clip(reach, 1e-2 * step, 1e14 * step)
