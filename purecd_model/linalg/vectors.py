"""The two loops over vectors that others are built from.

LLVM vectorizes a loop in long strides, and leaves the rest to scalar code. Most vectors here are
short, so these take that rest in lanes.
"""

from purecd_atoms.lanes import LANES, load, splat, store, total
from purecd_model.runtime.routines import reordered_routine
from purecd_model.runtime.structs import Floats

# The longest of those strides: four vectors of eight floats.
STRIDE = 32


@reordered_routine
def dot(a: Floats, b: Floats, size: int) -> float:
    strides, lanes = size & -STRIDE, size & -LANES
    result, sums = 0.0, splat(0.0)
    for i in range(strides):
        result += a[i] * b[i]
    for i in range(strides, lanes, LANES):
        sums = sums + load(a, i) * load(b, i)
    for k in range(LANES - 1):
        if lanes + k < size:
            result += a[lanes + k] * b[lanes + k]
    return result + total(sums)  # type: ignore[no-any-return]


@reordered_routine
def add_multiple(out: Floats, factor: float, v: Floats, size: int) -> None:
    """`out` and `v` do not overlap."""
    strides, lanes = size & -STRIDE, size & -LANES
    for i in range(strides):
        out[i] += factor * v[i]
    for i in range(strides, lanes, LANES):
        store(out, i, load(out, i) + splat(factor) * load(v, i))
    for k in range(LANES - 1):
        if lanes + k < size:
            out[lanes + k] += factor * v[lanes + k]
