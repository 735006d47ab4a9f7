"""Quadratic models of any family's blocks, from the Jacobians of their proxes.

A block's argument is written as near + Q c, where `near` is the prox of (t + step * y) and Q has
the Jacobian's eigenvectors. Each c then has a parabola of its own, or is fixed at zero where the
prox does not move. That is a semismooth Newton step, which knows nothing of the corners that it has
not met yet. So far from an answer, the eigenvalues are kept away from 0 and 1.
"""

from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.differentiation import family_jacobian, prox_point
from purecd_atoms.family import Group
from purecd_atoms.piecewise import CURVATURE, LEFT, LEVEL, LOWER, RIGHT, UPPER
from purecd_model.form.batch import Curves

from .prox_steps import block_steps
from .settings import DAMPING, MOST_DAMPING


class Fit(NamedTuple):
    """For each member."""

    functions: Array
    """The table of the columns c."""
    sides: Array
    """Of the rows, which are equalities."""
    entries: Array
    residuals: Array


class BlockModels:
    """For one group of h. Its columns c come in the order of its rows."""

    def __init__(self, group: Group, first_column: int):
        self._group, self.rows = group, group.index.ravel()
        self.columns = slice(first_column, first_column + len(self.rows))

    def pattern(self) -> tuple[Array, Array]:
        """The rows and the columns of the entries -Q, in the order in which `fit` gives them."""
        rows = self._group.index
        columns = np.arange(self.columns.start, self.columns.stop).reshape(rows.shape)
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
        return rows.ravel(), columns.ravel()

    def fit(self, curves: Curves, Ax: Array, y: Array, scales: Array, is_damped: bool) -> Fit:
        """At each member's rows Ax and multipliers y. The `scales` are from `find_scales`."""
        group, count, width = self._group, len(y), self._group.index.shape[1]
        weight, scale, shift, slope = (each.take(group.index, axis=1) for each in curves)
        t = scale * Ax.take(group.index, axis=1) + shift
        force = (y.take(group.index, axis=1) - slope) / scale
        step, size = np.empty(t.shape[:2]), np.empty(count)
        block_steps(t, force, scales, step, size)
        is_lost = ~((step > 0) & (step < np.inf)).all(axis=1)  # its steps have overflowed
        step = step[..., None]
        v = t + step * force
        step[is_lost], v[is_lost] = 1.0, 0.0
        params, steps = np.tile(group.params, (count, 1)), (step * weight[..., :1]).ravel()
        prox = prox_point(group.family, v.reshape(-1, width), steps, params)
        rates, complements, axes = family_jacobian(group.family, prox).spectrum()
        near, axes = prox.image.reshape(t.shape), axes.reshape(*t.shape, width)
        residuals = np.sqrt(np.square(near - t).sum(axis=(1, 2))) / size
        residuals[is_lost] = np.inf
        damping = np.minimum(DAMPING * residuals, MOST_DAMPING)[:, None, None] if is_damped else 0.0
        rates, complements = (each.reshape(t.shape) + damping for each in (rates, complements))
        slopes = (v - near) / step + slope / scale
        g, is_fixed = np.zeros((*t.shape, LEVEL + 1)), rates == 0
        g[..., LEFT] = g[..., RIGHT] = np.einsum("kbi,kbij->kbj", slopes, axes)
        g[..., CURVATURE] = np.where(is_fixed, 0.0, complements / rates / step)
        g[..., UPPER] = np.where(is_fixed, 0.0, np.inf)
        g[..., LOWER] = -g[..., UPPER]
        sides, entries = (near - shift) / scale, -axes / scale[..., None]
        functions = g.reshape(count, -1, LEVEL + 1)
        return Fit(functions, sides.reshape(count, -1), entries.reshape(count, -1), residuals)
