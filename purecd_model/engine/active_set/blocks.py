"""Quadratic models of any family's blocks, from the Jacobians of their proxes.

A block's argument is written as near + Q c, where `near` is the prox of (t + step * y) and Q has
the Jacobian's eigenvectors. Each c then has a parabola of its own, or is fixed at zero where the
prox does not move. That is a semismooth Newton step, which knows nothing of the corners that it has
not met yet. So far from an answer, the eigenvalues are kept away from 0 and 1.
"""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.differentiation import family_jacobian, prox_point
from purecd_atoms.family import Group
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.batch import Curves

from .settings import DAMPING, MOST_DAMPING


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

    def fit(
        self, curves: Curves, Ax: Array, y: Array, is_damped: bool, tables: Array, h: Array
    ) -> tuple[Array, Array]:
        """Write the functions of c to the `tables`, and those of the rows to their part `h`.
        Returns each member's entries and its residual."""
        group, count = self._group, len(y)
        weight, scale, shift, slope = (each[:, self.rows] for each in curves)
        t, force = scale * Ax[:, self.rows] + shift, (y[:, self.rows] - slope) / scale
        size = _lengths(t)
        step = size / _lengths(force)
        v, width = np.nan_to_num(t + step * force), group.index.shape[1]
        steps = np.nan_to_num(step * weight[:, ::width]).clip(min=np.finfo(float).tiny)
        params = np.tile(group.params, (count, 1))
        at = prox_point(group.family, v.reshape(-1, width), steps.ravel(), params)
        rates, complements, axes = family_jacobian(group.family, at).spectrum()
        near = at.image.reshape(t.shape)
        residuals = np.linalg.norm(near - t, axis=1, keepdims=True) / size
        damping = np.minimum(DAMPING * residuals, MOST_DAMPING) if is_damped else 0.0
        rates, complements = (each.reshape(t.shape) + damping for each in (rates, complements))
        slopes = ((v - near) / step + slope / scale).reshape(-1, 1, width)
        g, is_fixed = tables[:, self.columns], rates == 0
        g[..., LEFT] = g[..., RIGHT] = (slopes @ axes).reshape(t.shape)
        g[..., CURVATURE] = np.where(is_fixed, 0.0, complements / rates / step)
        g[..., LOWER], g[..., UPPER] = np.where(is_fixed, 0.0, [[[-np.inf]], [[np.inf]]])
        h[:, self.rows, LOWER] = h[:, self.rows, UPPER] = (near - shift) / scale
        return -axes.reshape(count, -1) / scale.repeat(width, axis=1), residuals[:, 0]


def _lengths(vectors: Array) -> Array:
    """Of each row, as a column, with 1 in place of 0."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return lengths + (lengths == 0)
