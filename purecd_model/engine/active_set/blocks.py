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

from .settings import DAMPING, LEAST_BLOCK_FORCE, MOST_DAMPING


class Rows(NamedTuple):
    """Where the models are taken, for each member."""

    Ax: Array
    y: Array
    objective: Array
    """The size of its terms, as a column."""

    @classmethod
    def of(cls, tables: Array, x: Array, Ax: Array, y: Array) -> "Rows":
        t = np.abs(np.concatenate([x, Ax], axis=1))
        slopes = np.abs(tables[..., LEFT]) + np.abs(tables[..., RIGHT]) + tables[..., CURVATURE] * t
        size = (t * slopes).sum(axis=1) + np.abs(Ax * y).sum(axis=1)
        return cls(Ax, y, size[:, None])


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

    def fit(self, curves: Curves, at: Rows, is_damped: bool) -> Fit:
        (Ax, y, objective), group, count = at, self._group, len(at.y)
        weight, scale, shift, slope = (each[:, self.rows] for each in curves)
        t, force = scale * Ax[:, self.rows] + shift, (y[:, self.rows] - slope) / scale
        size = _lengths(t)
        # The multipliers of a cone that is slack are noise, and must not set the step.
        least = LEAST_BLOCK_FORCE * objective / size
        step = size / _lengths(np.concatenate([force, least], axis=1))
        is_lost = ~((step > 0) & (step < np.inf))  # a member whose steps have overflowed
        step, width = np.where(is_lost, 1.0, step), group.index.shape[1]
        v, steps = np.where(is_lost, 0.0, t + step * force), step * weight[:, ::width]
        params = np.tile(group.params, (count, 1))
        prox = prox_point(group.family, v.reshape(-1, width), steps.ravel(), params)
        rates, complements, axes = family_jacobian(group.family, prox).spectrum()
        near = prox.image.reshape(t.shape)
        residuals = np.linalg.norm(near - t, axis=1, keepdims=True) / size
        residuals[is_lost] = np.inf
        damping = np.minimum(DAMPING * residuals, MOST_DAMPING) if is_damped else 0.0
        rates, complements = (each.reshape(t.shape) + damping for each in (rates, complements))
        slopes = ((v - near) / step + slope / scale).reshape(-1, 1, width)
        g, is_fixed = np.zeros((*t.shape, LEVEL + 1)), rates == 0
        g[..., LEFT] = g[..., RIGHT] = (slopes @ axes).reshape(t.shape)
        g[..., CURVATURE] = np.where(is_fixed, 0.0, complements / rates / step)
        g[..., UPPER] = np.where(is_fixed, 0.0, np.inf)
        g[..., LOWER] = -g[..., UPPER]
        entries = -axes.reshape(count, -1) / scale.repeat(width, axis=1)
        return Fit(g, (near - shift) / scale, entries, residuals[:, 0])


def _lengths(vectors: Array) -> Array:
    """Of each row, as a column, with 1 in place of 0."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return lengths + (lengths == 0)
