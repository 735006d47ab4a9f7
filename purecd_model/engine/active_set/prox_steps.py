"""The step at which a cone's or a block's model is taken: the size of its argument over that of its
multiplier. Either may be only noise, the first at an apex and the second where a cone is slack."""

import numpy as np

from purecd_atoms.compiled import Array, clip, inline, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, RIGHT

from .settings import LEAST_CONE_FORCE, LEAST_CONE_SIZE, LEAST_CONE_WORK, MOST_STEP_MISMATCH

# The columns of each member's scales: the sizes of its point, and of its objective's terms.
POINT, OBJECTIVE = range(2)


@kernel("in f8[][][], in f8[][], in f8[][], in f8[][], f8[][]")
def find_scales(tables: Array, points: Array, Ax: Array, y: Array, scales: Array) -> None:
    """The centres of the parabolas count too, for an answer that is all zero."""
    width = tables.shape[1] - Ax.shape[1]
    for k in range(len(tables)):
        f, largest, terms = tables[k], 0.0, 0.0
        for i in range(len(f)):
            t = abs(points[k, i] if i < width else Ax[k, i - width])
            force = abs(f[i, LEFT]) + abs(f[i, RIGHT]) + f[i, CURVATURE] * t
            terms += t * (force if i < width else force + abs(y[k, i - width]))
            centre = f[i, KINK] - f[i, RIGHT] / f[i, CURVATURE] if f[i, CURVATURE] > 0 else 0.0
            largest = max(largest, t, abs(centre))
        scales[k, POINT], scales[k, OBJECTIVE] = largest if largest > 0 else 1.0, terms


@inline
def shared_step(length: float, force: float, scales: Array) -> tuple[float, float]:
    """From the lengths of all the arguments and of all the multipliers. Also the size that their
    residual is relative to."""
    size = max(length, LEAST_CONE_SIZE * scales[POINT])
    force = max(force, LEAST_CONE_FORCE * scales[OBJECTIVE] * length / size**2)
    return size / force if force > 0 else size, size


@inline
def own_step(shared: float, length: float, force: float, scales: Array) -> float:
    """That of one cone, which may be in other units than the rest."""
    if not length * force > LEAST_CONE_WORK * scales[OBJECTIVE]:
        return shared
    return clip(shared, length / force / MOST_STEP_MISMATCH, length / force * MOST_STEP_MISMATCH)


@kernel("in f8[][][], in f8[][][], in f8[][], f8[][], f8[]")
def block_steps(t: Array, y: Array, scales: Array, steps: Array, sizes: Array) -> None:
    """The axes of `t` and `y` are for the members, their blocks, and the rows of those."""
    for k in range(len(t)):
        length = force = 0.0
        for b in range(t.shape[1]):
            length, force = length + _squares(t[k][b]), force + _squares(y[k][b])
        shared, sizes[k] = shared_step(np.sqrt(length), np.sqrt(force), scales[k])
        for b in range(t.shape[1]):
            length, force = np.sqrt(_squares(t[k][b])), np.sqrt(_squares(y[k][b]))
            steps[k, b] = own_step(shared, length, force, scales[k])


@inline
def _squares(vector: Array) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] ** 2
    return total
