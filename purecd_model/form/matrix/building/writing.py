"""Writing parts out as one matrix, with as few copies of the data as possible."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array, kernel

from ..arrays import Matrix, SparseArray, as_dense, compressed, index_type, summed
from ..linear_map import LinearMap
from ..operator_map import OperatorMap
from ..sparse import SparseMap
from ..tiled import Tile, TiledMap
from .applied import Applied
from .constants import SHARE_TO_FILL, SHARE_TO_STORE_DENSE, canonical, scale_rows
from .parts import Block, Part, Placed, distinct, increasing
from .rounding import DATA_ROUNDING, announce, cleaned, may_cancel, peak

# From so many nonzeros on, a block is copied in its own order and not sorted with the other parts.
LARGE_BLOCK = 5_000
# X @ W is held as X only if W has so many columns. With fewer, A is full enough to be whitened.
FEWEST_TASKS = 5
# A narrower X gains nothing from BLAS.
NARROWEST_TILE = 8
# With fewer entries in all, writing them out costs little.
SMALLEST_TILED = 100_000
# Columns are marked in a table, and not sorted, unless the table is this many times longer.
LONGEST_TABLE_PER_COLUMN = 16

Shape: TypeAlias = tuple[int, int]
SizeCheck: TypeAlias = Callable[[int, int, int, bool], None]
"""Given rows, columns, nonzeros and whether it is dense, it raises if a matrix cannot be had."""


def write(parts: Placed, shape: Shape, check_size: SizeCheck) -> Matrix:
    """The sum of the parts. It is a block's own matrix if that is all there is."""
    matrix, noisy = _cleaned_sum(parts, shape, check_size)
    if noisy.size:
        announce()
    return matrix


def write_map(
    parts: Sequence[tuple[int, Part | Applied]], shape: Shape, check_size: SizeCheck
) -> tuple[LinearMap, Array]:
    """The sum of the parts, and the rows in which what remained of a cancellation became zero."""
    placements = [part.placement(row) for row, part in parts if isinstance(part, Applied)]
    plain = [(row, part) for row, part in parts if not isinstance(part, Applied)]
    if placements:
        rest, noisy = _cleaned_sum(plain, shape, check_size)
        return OperatorMap(placements, SparseMap(sp.csr_array(rest))), noisy
    tiled = _tiled(plain, shape, check_size)
    if tiled is not None:
        return tiled, np.zeros(0, np.intp)
    matrix, noisy = _cleaned_sum(plain, shape, check_size)
    return LinearMap.of(matrix), noisy


def compact(parts: Placed, size: int, check_size: SizeCheck) -> tuple[Matrix, Array]:
    """The sum of the parts on the columns that they mention, and those columns."""
    columns = np.concatenate([part.columns.ravel() for _, part in parts])
    names = np.empty(columns.max() + 1, np.intp)
    if len(names) < LONGEST_TABLE_PER_COLUMN * len(columns):
        columns = np.flatnonzero(np.bincount(columns))
    else:
        columns = np.unique(columns)
    names[columns] = np.arange(len(columns))
    renamed = [(row, part.renamed(names)) for row, part in parts]
    return write(renamed, (size, len(columns)), check_size), columns


def _cleaned_sum(parts: Placed, shape: Shape, check_size: SizeCheck) -> tuple[Matrix, Array]:
    matrix, doubtful = _sum(parts, shape, check_size)
    if not doubtful:
        return matrix, np.zeros(0, np.intp)
    sizes, _ = _sum([(row, _magnitudes(part)) for row, part in parts], shape, check_size)
    return cleaned(matrix, sizes)


def _magnitudes(part: Part) -> Part:
    scale = abs(part.scale) if isinstance(part.scale, float) else np.abs(part.scale)
    part = replace(part, scale=scale)
    return replace(part, matrix=abs(part.matrix)) if isinstance(part, Block) else part


def _tiled(parts: Placed, shape: Shape, check_size: SizeCheck) -> TiledMap | None:
    """The sum with X held once, if it is mostly a large X @ W that no other part adds to."""
    for k, (start, part) in enumerate(parts):
        tile = _tile(part, start) if isinstance(part, Block) else None
        if tile is None:
            continue
        others = [*parts[:k], *parts[k + 1 :]]
        if sum(other.nonzeros for _, other in others) > part.nonzeros / 2:
            return None
        check_size(*shape, tile.X.size, True)
        written, doubtful = _sum(others, shape, check_size)
        rest = sp.csr_array(written)
        if doubtful or rest[start : start + part.size][:, tile.columns.ravel()].nnz:
            return None
        return TiledMap(tile, rest)
    return None


def _tile(part: Block, start: int) -> Tile | None:
    X = part.matrix
    tasks = len(part.columns)
    if part.which is None or not isinstance(X, np.ndarray) or part.size != tasks * len(X):
        return None
    if tasks < FEWEST_TASKS or min(X.shape) < NARROWEST_TILE or tasks * X.size < SMALLEST_TILED:
        return None
    rows = np.full((tasks, len(X)), -1)
    rows[part.which, part.rows] = np.arange(start, start + part.size)
    scale = float(np.ravel(part.scale)[0])
    if rows.min() < 0 or not (scale and np.all(part.scale == scale)):
        return None
    return Tile(X, rows, part.columns, scale) if distinct(part.columns.ravel()) else None


def _sum(parts: Placed, shape: Shape, check_size: SizeCheck) -> tuple[Matrix, bool]:
    """The plain sum, and whether entries that met in one place may have cancelled to noise."""
    counts = [part.nonzeros for _, part in parts]
    total = sum(counts)
    came_sparse = 0
    for count, (_, part) in zip(counts, parts, strict=True):
        if count >= LARGE_BLOCK and isinstance(part, Block) and not part.dense:
            came_sparse += count
    weighed = total - (1 - SHARE_TO_STORE_DENSE / SHARE_TO_FILL) * came_sparse
    dense = weighed >= SHARE_TO_STORE_DENSE * shape[0] * shape[1] > 0
    check_size(*shape, shape[0] * shape[1] if dense else total, dense)
    if len(parts) == 1:
        only = parts[0][1]
        if isinstance(only, Block) and _is_whole(only, shape, dense):
            return only.matrix, False
    if dense:
        return _dense_sum(parts, counts, shape)
    index = index_type(2 * total, *shape)
    most = max(counts, default=0)
    if parts and most >= max(LARGE_BLOCK, total / 3):
        k = counts.index(most)
        start, main = parts[k]
        if isinstance(main, Block):
            return _around_block(main, start, [*parts[:k], *parts[k + 1 :]], shape, index)
    return _scattered(parts, shape, index)


def _is_whole(part: Block, shape: Shape, dense: bool) -> bool:
    return (
        part.rows is None
        and part.dense == dense
        and part.matrix.shape == shape
        and isinstance(part.scale, float)
        and part.scale == 1
        and increasing(part.columns[0])
    )


def _dense_sum(parts: Placed, counts: list[int], shape: Shape) -> tuple[Array, bool]:
    matrix = np.zeros(shape)
    small = []
    doubtful = False
    written: dict[int, Array] = {}  # the columns that large blocks have filled, by first row
    for (start, part), count in zip(parts, counts, strict=True):
        if not (isinstance(part, Block) and part.which is None and count >= LARGE_BLOCK):
            small.append(part.triplets(start))
            continue
        columns = part.columns[0]
        strip = matrix[start : start + part.size]
        data = as_dense(part.selected())
        scale = part.scale if isinstance(part.scale, float) else part.scale[:, None]
        if columns[-1] - columns[0] != len(columns) - 1 or not increasing(columns):
            strip[:, columns] += data * scale
        elif start in written:
            strip[:, columns[0] : columns[-1] + 1] += data * scale
        else:
            np.multiply(data, scale, out=strip[:, columns[0] : columns[-1] + 1])
        filled = written.setdefault(start, np.zeros(shape[1], bool))
        if not doubtful and filled[columns].any():
            doubtful = may_cancel(strip, len(parts) * peak(data) * peak(np.array(scale)))
        filled[columns] = True
    if small:
        rows, columns, values = map(np.concatenate, zip(*small, strict=True))
        least, most = _add_entries(rows * np.int64(shape[1]) + columns, values, matrix.reshape(-1))
        doubtful = doubtful or least < DATA_ROUNDING * len(parts) * most
    return matrix, doubtful


@kernel("in i8[], in f8[], f8[]")
def _add_entries(places: Array, values: Array, entries: Array) -> tuple[float, float]:
    """Returns the least magnitude above zero of a sum in which values met, and the greatest finite
    one of a value."""
    least, most = np.inf, 0.0
    for k in range(len(places)):
        entries[places[k]] += values[k]
        most = abs(values[k]) if most < abs(values[k]) < np.inf else most
    for k in range(len(places)):
        total = entries[places[k]]
        least = abs(total) if total != values[k] and 0 < abs(total) < least else least
    return least, most


def _scattered(parts: Placed, shape: Shape, index: type) -> tuple[SparseArray, bool]:
    if not parts:
        return sp.csr_array(shape), False
    rows, columns, values = zip(*[part.triplets(start) for start, part in parts], strict=True)
    row: Array = np.concatenate(rows, dtype=index)
    column: Array = np.concatenate(columns, dtype=index)
    terms = np.concatenate(values)
    matrix, met = summed(row, column, terms, shape)
    return matrix, met and may_cancel(matrix.data, len(parts) * peak(terms))


def _around_block(
    main: Block, start: int, rest: Placed, shape: Shape, index: type
) -> tuple[SparseArray, bool]:
    """A sparse sum in which one block holds much of the data."""
    matrix = _embedded(main, start, shape, index)
    if not rest:
        return canonical(matrix), False
    others, doubtful = _scattered(rest, shape, index)
    # A scale of zero has left entries that only a true sum drops.
    if (isinstance(main.scale, float) and main.scale == 1) or matrix.data.all():
        joined = _side_by_side(matrix, others)
        if joined is not None:
            return joined, doubtful
    nonzeros_apart = matrix.nnz + others.nnz
    matrix = matrix + others.asformat(matrix.format)
    doubtful |= matrix.nnz < nonzeros_apart and may_cancel(matrix.data, 2 * peak(others))
    if main.which is None and increasing(main.columns[0]):
        matrix.has_canonical_format = True  # a sum of sorted matrices, which drops zeros
        return matrix, doubtful
    return canonical(matrix), doubtful


def _side_by_side(left: SparseArray, right: SparseArray) -> SparseArray | None:
    """Their sum, if `left` is stored by columns and `right` begins after its last one."""
    if left.format != "csc" or not right.nnz or left.indptr[right.indices.min()] < left.nnz:
        return None
    right = right.tocsc()
    data = np.append(left.data, right.data)
    indices = np.append(left.indices, right.indices)
    return compressed(data, indices, left.indptr + right.indptr, left.shape, "csc")


def _embedded(part: Block, start: int, shape: Shape, index: type) -> SparseArray:
    """One block in its place in a larger matrix, without sorting its entries again."""
    columns = part.columns[0]
    own: sp.sparray = part.matrix
    keeps_order = part.rows is None and not part.dense and increasing(columns)
    if keeps_order and own.format == "csc":
        own = scale_rows(own, part.scale)
        pointers: Array = np.zeros(shape[1] + 1, index)
        pointers[columns + 1] = np.diff(own.indptr)
        pointers = np.cumsum(pointers, dtype=index)
        rows = own.indices.astype(index, copy=False)
        return compressed(own.data, rows + start if start else rows, pointers, shape, "csc")
    if keeps_order and columns[-1] == len(columns) - 1:  # the first columns keep their numbers
        own = scale_rows(own, part.scale)
        values = own.data
        columns = own.indices.astype(index, copy=False)
        pointers = own.indptr
    else:
        values, columns, pointers = part.by_rows(index)
    stop = start + len(pointers)
    padded: Array = np.zeros(shape[0] + 1, index)
    padded[start:stop] = pointers
    padded[stop:] = pointers[-1]
    return compressed(values, columns, padded, shape)
