"""The matrix of X @ W, which holds X once however many columns W has."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from .layout import NOTHING, Pair
from .linear_map import LinearMap, Lines
from .operator_map import OperatorMap
from .operators import Kronecker, Placement, Selection
from .operators.operator import Entrywise
from .sparse import SparseMap

# The absolute values of so many entries of X are held at a time, which the cache has room for.
ABSOLUTE_STRIP = 50_000


class Tile(NamedTuple):
    """A[rows[c]][:, columns[c]] is scale * X for each task c. No row or column is in two tasks."""

    X: Array
    rows: Array  # (tasks, samples)
    columns: Array  # (tasks, features)
    scale: float = 1.0


class TiledMap(OperatorMap):
    """The operator W -> X @ W, plus a CSR array that has no entry in its rows and columns at once.

    Unlike other operators it has rows of data, which PURE-CD samples one by one.
    """

    is_in_blocks = False

    def __init__(self, tile: Tile, rest: sp.csr_array):
        self.tile = tile
        self.rest = SparseMap(rest)
        self.shape = rest.shape

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return TiledMap, (self.tile, self.rest.array)

    @cached_property
    def placements(self) -> tuple[Placement, ...]:  # type: ignore[override]
        X, rows, columns, scale = self.tile
        own_rows = Selection.of(rows.ravel(), np.arange(rows.size), float(scale), rows.size)
        own_columns = Selection.of(columns.ravel(), np.arange(columns.size), 1.0, columns.size)
        operator = Kronecker(X, sp.eye_array(len(rows), format="csr"))
        return (Placement(operator, own_rows, own_columns),)

    @cached_property
    def T(self) -> "TiledMap":
        X, rows, columns, scale = self.tile
        return TiledMap(Tile(X.T, columns, rows, scale), self.rest.T.to_csr())

    def __matmul__(self, x: Array) -> Array:
        return self.products(x, NOTHING)[0] if x.ndim == 1 else super().__matmul__(x)

    def products(self, x: Array, y: Array, absolute: bool = False) -> Pair:
        """It reads X once for both, and makes no copy of its absolute values."""
        X, rows, columns, scale = self.tile
        rest, scale = (abs(self.rest), abs(scale)) if absolute else (self.rest, scale)
        W = x[columns] if len(x) else None
        Y = y[rows] if len(y) else None
        XW, XTY = tile_products(X, W, Y, absolute)
        Ax = rest @ x if len(x) else x
        ATy = y @ rest if len(y) else np.zeros(self.shape[1])
        if len(x):
            Ax[rows] += scale * XW
        ATy[columns] += scale * XTY
        return Ax, ATy

    @property
    def line_length(self) -> float:
        return min(self.tile.X.shape)

    def short_rows(self, first: int = 0) -> Array:
        if self.tile.rows.max() < first:
            return self.rest.short_rows(first)
        return super().short_rows(first)

    def take_rows(self, rows: Lines) -> LinearMap:
        """Only whole tasks can be sampled from one X, so these rows are written out."""
        return super().take_rows(rows).written_out()

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> LinearMap:
        return self.written_out().scaled(rows, columns)

    def _mapped(self, function: Entrywise) -> "TiledMap":
        X, rows, columns, scale = self.tile
        tile = Tile(function(X), rows, columns, float(function(np.array(scale))))
        return TiledMap(tile, self._mapped_rest(function).to_csr())

    def row_labels(self, size: int) -> tuple[Array, Array]:
        """The sample and the task of each of so many rows, or -1 outside the tile."""
        rows = self.tile.rows
        samples, tasks = np.full((2, size), -1)
        samples[rows] = np.arange(rows.shape[1])
        tasks[rows] = np.arange(len(rows))[:, None]
        return samples, tasks


def tile_products(X: Array, W: Array | None, Y: Array | None, absolute: bool) -> Pair:
    """W X' and Y X, or the same with |X|, where W and Y have a row for each task."""
    XW = np.empty((0 if W is None else len(W), len(X)))
    XTY = np.zeros((1 if Y is None else len(Y), X.shape[1]))
    height = 1 + ABSOLUTE_STRIP // X.shape[1]
    for top in range(0, len(X), height):
        rows = slice(top, top + height)
        strip = np.abs(X[rows]) if absolute else X[rows]
        if W is not None:
            XW[:, rows] = W @ strip.T
        if Y is not None:
            XTY += Y[:, rows] @ strip
    return XW, XTY
