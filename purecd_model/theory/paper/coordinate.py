"""The state of Algorithm 1 or 2, and the output that each theorem is about."""

import math

import numpy as np

from purecd_atoms import piecewise
from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from ..instance import Instance
from ..method import Method
from . import kernels
from .clock import GROWING_WEIGHTS, factors
from .kernels import (
    ATY,
    FIELDS_PER_COLUMN,
    FIELDS_PER_ROW,
    G_CURVATURE,
    G_UPPER,
    INVERSE_P,
    SIGMA,
    TAU_OFFSET,
    TAU_RATE,
    TAU_THETA,
    X_SUM,
    Y_OFFSET,
    X,
    Y,
)
from .sampling import Sampler
from .schedules import steps_of

# Beside its row's entries, an iteration takes as long as this many more.
ITERATION_OVERHEAD = 30
# A kernel returns after this many entries of A, so that Ctrl-C is seen.
ENTRIES_PER_CALL = 1e7
# At most this many rows are drawn ahead, so that their numbers stay in the cache.
MOST_DRAWS_PER_CALL = 1 << 14


class Coordinate:
    def __init__(self, instance: Instance, method: Method, seed: int):
        self.instance = instance
        self.steps = steps_of(instance, method)
        self.returns = method.returns
        steps = self.steps
        n = instance.n
        d = instance.d
        g = instance.g
        self.layout = instance.rows
        self.kernel = kernels.algorithm_1
        if steps.algorithm == 2 and self.layout.dense.size and not g.groups:
            self.kernel = kernels.algorithm_2_dense
        elif steps.algorithm == 2:
            self.layout = instance.sparse_rows
            self.kernel = kernels.algorithm_2
        by_field = self.kernel is not kernels.algorithm_2
        if by_field:
            stride = (d + 7) // 16 * 16 + 8  # an odd number of cache lines
            self.memory = _aligned(FIELDS_PER_COLUMN, stride)
        else:
            self.memory = _aligned(d, FIELDS_PER_COLUMN)
        self.columns = columns = self.memory.T[:d] if by_field else self.memory
        self.rows = rows = _aligned(n, FIELDS_PER_ROW)

        self.k = 0
        self.per_pass = n
        self.clock = steps.clock
        self.weights = 0.0
        self.row = -1
        of_rate, of_tau_theta, of_sigma = factors.py_func(steps.rule, steps.clock, n)
        columns[:, X], rows[:, Y] = instance.settled_start
        columns[:, ATY] = instance.settled_start.y @ instance.A
        columns[:, TAU_RATE] = (1 / steps.tau - steps.offset) / of_rate
        columns[:, TAU_OFFSET] = steps.offset
        columns[:, TAU_THETA] = steps.tau * steps.theta / of_tau_theta
        functions = g.table[:, piecewise.CURVATURE : piecewise.UPPER + 1]
        columns[:, G_CURVATURE : G_UPPER + 1] = functions
        rows[:, SIGMA] = steps.sigma / of_sigma
        np.divide(1, steps.p, out=rows[:, INVERSE_P], where=steps.p > 0)

        blocks = [block for group in g.groups for block in group.index]
        members = np.concatenate([np.zeros(0, np.int64), *blocks])
        starts = np.cumsum([0, *map(len, blocks)])
        scratch = np.empty((2, g.widest))
        self.functions = (*instance.h_star.packed[:2], *g.packed[:2], members, starts, *scratch)
        draws, self._picks = np.random.default_rng(seed).spawn(2)
        self.sampler = Sampler(steps.p, draws)
        self.work = ITERATION_OVERHEAD + (d if steps.algorithm == 1 else self.layout.nonzeros / n)
        self.slice = int(np.clip(ENTRIES_PER_CALL / self.work, 1, MOST_DRAWS_PER_CALL))
        self._picked = instance.settled_start
        self._next_pick = 0 if self.returns == "random" else -1

    def advance(self, count: int) -> None:
        end = self.k + count
        while self.k < end:
            if self.k == 0 and self.steps.rule == GROWING_WEIGHTS:
                self._first_step()
                continue
            if self.k == self._next_pick:
                # Iterate m replaces the pick with chance 1/m, which keeps it uniform for every K.
                self._picked = self._bars(*self.current()[:2])
                self._next_pick = math.floor((self.k + 1) / (1 - self._picks.random()))
            stop = min(end, self._next_pick) if self._next_pick > self.k else end
            order = self.sampler.draw(min(stop - self.k, self.slice))
            state = self.memory, self.rows, *self.functions
            timing = self.steps.rule, self.clock, self.weights
            self.clock, self.weights = self.kernel(*self.layout.arrays, order, *state, *timing)
            self.k += len(order)
            self.row = int(order[-1])

    def iterate(self) -> Point:
        if self.k == 0:
            return Point(*(part.copy() for part in self.instance.start))
        return Point(self.columns[:, X].copy(), self.rows[:, Y].copy())

    def current(self) -> tuple[Array, Array, Array]:
        """tau_k, sigma_k and theta_k."""
        of_rate, of_tau_theta, of_sigma = factors.py_func(
            self.steps.rule, self.clock, self.instance.n
        )
        tau = 1 / (of_rate * self.columns[:, TAU_RATE] + self.columns[:, TAU_OFFSET])
        return tau, of_sigma * self.rows[:, SIGMA], of_tau_theta * self.columns[:, TAU_THETA] / tau

    def output(self) -> Point:
        if self.k == 0:
            return self.iterate()
        if self.returns == "random":
            return Point(self._picked.x.copy(), self._picked.y.copy())
        x, y = self.iterate()
        if self.returns == "average":
            # This y is the theorem's for "dense_gap", and has the mean of y_bar^K for "dense".
            y = self.instance.h_star.nearest(y + self.rows[:, Y_OFFSET] / self.weights)
            return Point(self.columns[:, X_SUM] / self.weights, y)
        if self.steps.algorithm == 1:  # x_k is extrapolated, so it may be outside the domain
            x = self._x_bar(self.current()[0])
        return Point(x, y)

    def _x_bar(self, tau: Array) -> Array:
        return self.instance.g.prox(self.columns[:, X] - tau * self.columns[:, ATY], tau)

    def _bars(self, tau: Array, sigma: Array) -> Point:
        """(x_bar, y_bar) of the coming iteration, in full."""
        x = self._x_bar(tau)
        y = self.instance.h_star.prox(self.rows[:, Y] + sigma * (self.instance.A @ x), sigma)
        return Point(x, y)

    def _first_step(self) -> None:
        """The deterministic iteration that opens "dense_gap"."""
        n = self.instance.n
        x, y = self._bars(self.steps.tau, np.full(n, self.steps.sigma.min() / n))
        self.columns[:, X] = self.columns[:, X_SUM] = x
        self.rows[:, Y] = y
        self.columns[:, ATY] = y @ self.instance.A
        self.k = 1
        self.clock = 1 / (n - 1)
        self.weights = 1.0


def _aligned(rows: int, columns: int) -> Array:
    """Zeros that start on a cache line."""
    memory = np.zeros(rows * columns + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
