"""One step of the proximal method of multipliers, solved by semismooth Newton steps.

With B = [A; I] and F(Bx) = h(Ax) + g(x), the step from (x, m) minimizes over dx

    max_u  <B(x + dx), u> - F*(u) - |u - m|^2 / (2 penalty)  +  |dx|^2 / (2 reach).

That is smooth and convex, its maximizer u is a prox of F*, and its gradient is B'u + dx / reach.
"""

import os
from collections.abc import Generator
from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.layout import NOTHING
from purecd_model.form.working import Working

from .. import work
from . import system
from .jacobian import derivative

LINE_STEPS = 40
INEXACT = float(os.environ.get("INEXACT", 0.1))


class Subproblem:
    """Everything is relative to x, so that a large penalty multiplies only small numbers."""

    def __init__(self, form: Working, x: Array, multipliers: Array, penalty: Array, reach: float):
        self.form, self.center, self.penalty, self.reach = form, multipliers, penalty, reach
        self.n = form.h_star.size
        h_star = form.h_star.tilt(-form.A.products(x, NOTHING)[0])
        self.f = Separable.stack([h_star, form.g.compose(1.0, x).conjugate()])
        self.dx, self.v, self.u = np.zeros(len(x)), multipliers, multipliers
        self._update()
        self.steps, self.solved = 0, False

    def minimize(self, most_steps: int) -> Generator[float, None, None]:
        """Newton steps, until the gradient is small beside the step taken. Yields the work."""
        A = self.form.A
        while self.steps < most_steps and not self.solved:
            R, diagonal = self._hessian()
            direction = yield from system.solve(R, diagonal, -self.gradient, system.most_entries(A))
            image = np.concatenate([A.products(direction, NOTHING)[0], direction])
            decrease = -self.gradient @ direction
            length, trials = self._line_search(direction, image, -decrease)
            self.dx = self.dx + length * direction
            self.v = self.v + length * self.penalty * image
            self._update()
            self.steps += 1
            cost = work.prox(self.f)
            yield 2e5 + work.products(self.form) + (6 + self.form.h_star.widest) * cost
            yield trials * (cost + 1e4)
            change = self.u - self.center
            moved = self.dx @ self.dx / self.reach + change @ (change / self.penalty)
            exact = self.reach * (self.gradient @ self.gradient) <= INEXACT**2 * moved
            self.solved = exact or not length * decrease > 1e-9 * moved

    def _update(self) -> None:
        self.u = self.f.prox(self.v, self.penalty, self.u)
        ATy = self.form.A.products(NOTHING, self.u[: self.n])[1]
        self.gradient = ATy + self.u[self.n :] + self.dx / self.reach

    def _hessian(self) -> tuple[Any, Array]:
        A, n = self.form.A, self.n
        slopes, root = derivative(self.f, self.v, self.penalty, self.u)
        weights = slopes * self.penalty
        rows = np.flatnonzero(weights[:n])
        R = system.active_rows(A, rows, np.sqrt(weights[rows]))
        if root is not None:
            rows = np.unique(root.indices)
            mixed = root[:, rows] @ system.active_rows(A, rows, np.sqrt(self.penalty[rows]))
            if sp.issparse(R) or sp.issparse(mixed):
                R = sp.vstack([sp.csr_array(R), sp.csr_array(mixed)], format="csr")
            else:
                R = np.vstack([R, mixed])
        return R, weights[n:] + 1 / self.reach

    def _line_search(self, direction: Array, image: Array, initial: float) -> tuple[float, int]:
        """The root of the slope along `direction`, which is monotone and mostly piecewise linear."""
        push, bend = self.penalty * image, direction @ direction / self.reach
        low, low_slope, high, high_slope = 0.0, initial, np.inf, np.inf
        length, side = 1.0, 0
        if not initial < 0:
            return 0.0, 0
        for trial in range(1, LINE_STEPS + 1):
            u = self.f.prox(self.v + length * push, self.penalty, self.u)
            slope = initial + (u - self.u) @ image + length * bend
            if abs(slope) <= 1e-3 * -initial:
                return length, trial
            if slope < 0:
                low, low_slope, side = length, slope, min(side, 0) - 1
            else:
                high, high_slope, side = length, slope, max(side, 0) + 1
            if high == np.inf:
                length *= min(initial / min(initial - slope, 1e-3 * initial), 1e3)
            elif abs(side) < 2:
                length = low + (high - low) * low_slope / (low_slope - high_slope)
            else:  # the secant keeps landing on one side
                length = np.sqrt(low * high) if low else 0.1 * high
        return low, LINE_STEPS
