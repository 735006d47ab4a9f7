"""The state of a method that is written as a generator of its iterates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from ..instance import Instance
from ..method import Method


class Step(NamedTuple):
    x: Array
    y: Array
    weight: float = 1.0
    """Of this iterate in the average."""
    row: int = -1
    """The only entry of y that has changed, if a row was drawn."""


class Generated:
    """A generator that ends leaves its last iterate standing."""

    def __init__(self, instance: Instance, method: Method, steps: Iterator[Step], per_pass: int):
        self.instance, self.method, self.steps, self.per_pass = instance, method, steps, per_pass
        self.k = 0
        self.row = -1
        self.weights = 0.0
        self.x, self.y = (part.copy() for part in instance.start)
        # The average of y is y + y_offset / weights, so one row's step costs O(1).
        self.x_sum, self.y_offset = np.zeros(instance.d), np.zeros(instance.n)
        with np.errstate(all="ignore"):  # a model that the method cannot take is refused here
            self.coming = next(steps, None)

    def advance(self, count: int) -> None:
        for _ in range(count):
            step = self.coming or next(self.steps, None) or Step(self.x, self.y)
            self.coming = None
            self.row = step.row
            if step.row < 0:
                self.y_offset -= self.weights * (step.y - self.y)
                self.y = step.y.copy()
            else:  # n times one row's change estimates the change of all rows, without bias
                extra = (self.instance.n - 1) * step.weight - self.weights
                self.y_offset[step.row] += extra * (step.y[step.row] - self.y[step.row])
                self.y[step.row] = step.y[step.row]
            self.x = step.x
            self.k += 1
            self.weights += step.weight
            self.x_sum += step.weight * step.x

    def iterate(self) -> Point:
        return Point(self.x.copy(), self.y.copy())

    def current(self) -> tuple[Array, Array, Array]:
        raise AttributeError(f'"{self.method}" does not show its tau, sigma and theta.')

    def output(self) -> Point:
        if self.method.returns == "average" and self.k:
            y = self.instance.h_star.nearest(self.y + self.y_offset / self.weights)
            return Point(self.x_sum / self.weights, y)
        return self.iterate()
