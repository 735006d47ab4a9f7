"""The derivative of a prox, which weights the rows of the Newton system."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, PIECEWISE, RIGHT, UPPER

from .ldl import TooLarge

WIDEST = 600  # blocks are differentiated numerically, one coordinate at a time
DIFFERENCE = 1e-7


def derivative(f: Separable, v: Array, step: Array, image: Array) -> tuple[Array, Any]:
    """The Jacobian J of `image = f.prox(v, step)`, as a vector and a sparse matrix (or None)
    with J = diag(vector) + matrix' matrix."""
    table = f.table
    moving = (image > table[:, LOWER]) & (image < table[:, UPPER])
    moving &= (image != table[:, KINK]) | (table[:, LEFT] == table[:, RIGHT])
    diagonal, roots = moving / (1 + step * table[:, CURVATURE]), []
    for group in f.groups:
        at = group.index
        if group.family.dual is PIECEWISE.primal:
            diagonal[at[:, 0]] = _of_conjugate(group, v[at[:, 0]], step[at[:, 0]])
            continue
        blocks = _differences(f.take(at.ravel()), v[at], step[at], image[at])
        if at.shape[1] == 1:
            diagonal[at[:, 0]] = np.clip(blocks[:, 0, 0], 0, 1)
            continue
        diagonal[at] = 0
        values, vectors = np.linalg.eigh(blocks + blocks.transpose(0, 2, 1))
        block, which = np.nonzero(values > 1e-8 * np.maximum(values[:, -1:], 1e-4))
        rows = vectors[block, :, which] * np.sqrt(np.minimum(values[block, which] / 2, 1))[:, None]
        indptr = np.arange(len(block) + 1) * at.shape[1]
        roots.append(sp.csr_array((rows.ravel(), at[block].ravel(), indptr), (len(block), f.size)))
    return diagonal, sp.vstack(roots, format="csr") if roots else None


def _of_conjugate(group: Group, v: Array, step: Array) -> Array:
    """By Moreau's identity, from the piecewise function that the group is the conjugate of."""
    inner = group.scale * (v - step * group.slope[:, 0]) + group.shift[:, 0]
    step = step * group.weight * group.scale**2
    f = Separable(group.params)
    slope = derivative(f, inner / step, 1 / step, f.prox(inner / step, 1 / step))[0]
    q = group.params[:, CURVATURE]
    return np.where(slope > 0, q / (step + q), 1.0)


def _differences(f: Separable, v: Array, step: Array, image: Array) -> Array:
    blocks, width = v.shape
    if width > WIDEST or blocks * width**2 > 2e7:
        raise TooLarge
    jacobian = np.empty((blocks, width, width))
    size = np.abs(v).max(axis=1) + np.abs(image).max(axis=1)
    change = DIFFERENCE * np.where(size > 0, size, 1.0)
    for k in range(width):
        moved = v.copy()
        moved[:, k] += change
        shifted = f.prox(moved.ravel(), step.ravel(), image.ravel()).reshape(v.shape)
        jacobian[:, k] = (shifted - image) / change[:, None]
    return jacobian
