"""The two loops over vectors that others are built from. Only these are worth vectorizing."""

from purecd_model.runtime.routines import reordered_routine
from purecd_model.runtime.structs import Floats


@reordered_routine
def dot(a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@reordered_routine
def add_multiple(out: Floats, factor: float, v: Floats, size: int) -> None:
    for i in range(size):
        out[i] += factor * v[i]
