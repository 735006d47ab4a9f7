"""What the tests of sweeps share with their worker processes."""

import os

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


def die_once(witness, report):
    """As a callback, it ends the first worker that calls it, in the middle of a solve."""
    if not witness.exists():
        witness.touch()
        os._exit(1)
