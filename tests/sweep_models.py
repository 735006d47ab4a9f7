"""What the tests of sweeps share with their worker processes."""

import os
from pathlib import Path

import cvxpy as cp
import numpy as np

TARGET = np.linspace(-2, 3, 12)


def shrinkage():
    """Its solution is `shrunk(weight)`."""
    x, weight = cp.Variable(TARGET.size), cp.Parameter(nonneg=True, name="weight")
    objective = cp.sum_squares(x - TARGET) / 2 + weight * cp.norm1(x)
    return cp.Problem(cp.Minimize(objective), [cp.sum(x) <= 100]), x, weight


def shrunk(weight):
    return np.sign(TARGET) * np.maximum(np.abs(TARGET) - weight, 0)


class Fatal:
    """A number that ends the worker that first reads it; with no `witness`, every worker."""

    def __init__(self, value, witness=None):
        self.value, self.witness, self.home = value, witness, os.getpid()

    def __array__(self, dtype=None, copy=None):
        if os.getpid() != self.home and not (self.witness and os.path.exists(self.witness)):
            if self.witness:
                Path(self.witness).touch()
            os._exit(1)
        return np.array(self.value, dtype)
