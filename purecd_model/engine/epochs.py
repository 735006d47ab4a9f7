"""Running PURE-CD on a working form for some epochs, over all rows or a working set."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.working import Working

from . import columns, sampling, work
from .block_kernel import block_steps
from .kernels import dense_steps, sparse_steps

GAMMA = 0.99  # sigma_i tau_j theta_j |A_i|^2, which the paper needs below 1
CHUNK = 32
LONGEST_ORDER = 1 << 17
SAMPLES = int(os.environ.get("SAMPLES", 32))  # of x_bar in an epoch, at most


class Epochs:
    """The iterate, its running average, and the kernel that suits the matrix."""

    def __init__(self, form: Working, start: Point, seed: int):
        self.form, self.rng = form, np.random.default_rng(seed)
        (n, d), widest = form.A.shape, form.h_star.widest
        self.everything = np.arange(len(form.starts) - 1, dtype=np.uint32)
        self.state = columns.allocate(d, by_field=widest == 1 and form.A.dense.size > 0)
        self.scratch: tuple[Any, ...] = (np.empty(widest), np.empty(widest))
        if widest > 1:
            self.kernel, self.memory = block_steps, self.state
            self.scratch += (form.starts, np.arange(n), np.empty(d), np.empty(d))
        elif form.A.dense.size:
            self.kernel, self.memory = dense_steps, self.state.T
        else:
            self.kernel, self.memory = sparse_steps, self.state
        self._all_visits = sampling.visits(form.A, form.starts, self.everything)
        self.select(None)
        self.full_cost = self.cost
        self.restart(start)

    def select(self, blocks: Array | None) -> None:
        """Sample only these blocks from now on; None for all."""
        form = self.form
        self.blocks = self.everything if blocks is None else blocks.astype(np.uint32)
        counts, dense, sparse = (
            self._all_visits if blocks is None else sampling.visits(form.A, form.starts, self.blocks)
        )
        samples = int(np.clip((dense + sparse) // (16 * len(counts) + 1), 1, SAMPLES))
        self.stride = max(1, -(-len(self.blocks) // samples))
        self.idle = np.flatnonzero(counts == 0).astype(np.uint32)
        self.counts = np.where(counts > 0, counts, samples)
        self.share = (dense + sparse + len(self.blocks)) / (form.A.nonzeros + len(self.everything))
        self.cost = work.epoch(form, dense, sparse, len(self.blocks) / len(self.everything))

    def restart(self, point: Point) -> None:
        self.x, self.y = point.x, point.y.copy()
        self.x_sum, self.y_sum, self.averaged = np.zeros(len(self.x)), np.zeros(len(self.y)), 0

    def run(self, count: int, step: float, ATy: Array) -> Iterator[int]:
        """Run `count` epochs, with tau_j = step / |I(j)|. Yields how many, every few milliseconds."""
        form, packed = self.form, self.form.h_star.packed
        self.tau = step / self.counts
        corners = columns.load(self.state, form.g.table, self.tau, self.x, ATy)
        chunk = int(np.clip(len(self.blocks) // 256, 1, CHUNK))
        batch = int(max(1, min(LONGEST_ORDER / len(self.blocks), work.SLICE / self.cost)))
        x_sum, y_sum, samples, done = np.zeros(len(self.x)), np.zeros(len(self.y)), 0, 0
        try:
            while done < count:
                epochs = min(batch, count - done)
                order = sampling.draw(self.blocks, epochs, chunk, self.rng)
                self.kernel(
                    *form.A.arrays, order, self.memory, corners, step, GAMMA / step, packed.table,
                    packed.calls, self.y, self.stride, self.idle, x_sum, y_sum, *self.scratch,
                )  # fmt: skip
                samples, done = samples + -(-len(order) // self.stride), done + epochs
                yield epochs
        finally:
            self.x = self.state[: len(self.x), columns.X].copy()
            if done:
                self._accumulate(x_sum * (done / samples), y_sum, done)

    def last(self) -> Point:
        """The latest iterate, with x_bar for x."""
        ATy = columns.read_ATy(self.state, self.form.g.table)
        return Point(self.form.g.prox(self.x - self.tau * ATy, self.tau), self.y.copy())

    def average(self) -> Point:
        """Of the iterates since the last restart."""
        return Point(self.x_sum / self.averaged, self.y_sum / self.averaged)

    def _accumulate(self, x_sum: Array, y_sum: Array, epochs: int) -> None:
        if self.blocks is not self.everything:  # a row that was skipped kept its value
            sampled = np.zeros(len(self.everything), bool)
            sampled[self.blocks] = True
            if len(sampled) < len(self.y):
                sampled = np.repeat(sampled, np.diff(self.form.starts))
            y_sum = np.where(sampled, y_sum, epochs * self.y)
        self.x_sum += x_sum
        self.y_sum += y_sum
        self.averaged += epochs
