"""Small parts of a matrix, for the steps that judge it without reading all of it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from .dense import DenseMap
from .linear_map import LinearMap
from .operator_map import OperatorMap
from .tiled import TiledMap


@lru_cache(maxsize=16)
def spread(size: int, count: int) -> Array:
    """A fixed sample of at most `count` indices. It is irregular, since data is often periodic."""
    sample = np.sort(np.random.default_rng(0).choice(size, min(size, count), replace=False))
    sample.flags.writeable = False
    return sample


def sorted_block(A: LinearMap, rows: Array, columns: Array) -> Array:
    """`A.sample` of sorted, distinct lines, where whole lines are cheap enough to copy first."""
    if not isinstance(A, DenseMap):
        return A.sample(rows, columns)
    dense = A.array
    if not dense.flags.c_contiguous:
        return dense.T[columns].take(rows, axis=1).T
    return dense[rows] if len(columns) == A.shape[1] else dense[rows].take(columns, axis=1)


def outside_operators(A: LinearMap, columns: Array) -> tuple[LinearMap, Array]:
    """The matrix without its operators, and those of these columns that meet none.

    The others need no search for near dependence, since an operator is kept only if its factors
    have passed one.
    """
    if not (isinstance(A, OperatorMap) and A.is_in_blocks):
        return A, columns
    is_outside = np.ones(A.shape[1], bool)
    for placement in A.placements:
        is_outside[placement.columns.lines] = False
    return A.rest, columns[is_outside[columns]]


def typical_entries(A: LinearMap, columns: Array, dense_rows: int) -> tuple[LinearMap, Array]:
    """A sparse matrix, and those of its columns whose entries are typical of these.

    So many rows stand for a dense matrix, and the first task for all the tasks of a tile.
    """
    A, columns = outside_operators(A, columns)
    if isinstance(A, TiledMap):
        beside = A.rest.array[A.tile.rows[0]]
        task = np.hstack([A.tile.X, beside[:, np.unique(beside.indices)].toarray()])
        A, columns = DenseMap(task), np.arange(task.shape[1])
    if A.is_full:
        A = LinearMap.of(A.take_rows(spread(A.shape[0], dense_rows)).to_csr())
    return A, columns


class Task(NamedTuple):
    """Rows of a tile, and those of some chosen columns that meet them."""

    rows: Array
    X: Array
    scale: float
    features: Array  # the chosen columns of X
    beside: sp.csr_array  # the other chosen columns

    @property
    def width(self) -> int:
        return len(self.features) + self.beside.shape[1]

    def sample(self, places: Array) -> Array:
        """The rows at these places in `rows`, as a dense array."""
        own = self.scale * self.X[np.ix_(places, self.features)]
        return np.hstack([own, self.beside[places].toarray()])


def separate_tasks(
    A: LinearMap, chosen: Array, most_features: int, most_others: int
) -> list[Task] | None:
    """The tasks of a tile, if each of the `chosen` columns meets the rows of exactly one.

    None also if X has more features, or if a task has on average more columns outside the tile.
    """
    if not isinstance(A, TiledMap):
        return None
    X, rows, columns, scale = A.tile
    others = np.setdiff1d(np.flatnonzero(chosen), columns)
    if len(others) > most_others * len(rows) or X.shape[1] > most_features:
        return None
    rest = A.rest.array[:, others]
    tasks, tasks_met = [], np.zeros(len(others), int)
    for own_rows, own_columns in zip(rows, columns, strict=True):
        beside = rest[own_rows]
        met = np.unique(beside.indices)
        tasks_met[met] += 1
        tasks.append(Task(own_rows, X, scale, np.flatnonzero(chosen[own_columns]), beside[:, met]))
    return tasks if (tasks_met == 1).all() else None
