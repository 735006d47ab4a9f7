"""The upper triangle of a symmetric matrix from its edges, and its graph from that triangle."""

from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array, kernel

from .pointers import at


class Graph(NamedTuple):
    starts: Array  # node i has the neighbours from starts[i] up to starts[i + 1]
    neighbours: Array
    sources: Array  # for each neighbour, where its entry stands in the triangle


def upper_triangle(first: Array, second: Array, size: int) -> tuple[Array, Array, Array]:
    """The CSC pattern of the diagonal and of these edges, and where each edge stands in it.

    Edges may repeat. Their ends are 32-bit integers, with first < second.
    """
    indptr, indices = np.zeros(size + 1, np.int64), np.empty(len(first) + size, np.int32)
    places = np.empty(len(first), np.int64)
    if not _compress(first, second, places[:0], indptr, indices, places):
        by_column = (second * np.int64(size) + first).argsort(kind="stable")  # quick on sorted runs
        _compress(first, second, by_column, indptr, indices, places)
    return indptr, indices[: indptr[-1]], places


@kernel("in i4[], in i4[], in i8[], i8[], i4[], i8[]")
def _compress(
    firsts: Array, seconds: Array, by_column: Array, indptr: Array, indices: Array, places: Array
) -> bool:
    """Take the edges in this order, or in their own if it is empty. False if that is not sorted."""
    first, second, row, place = at(firsts, 0), at(seconds, 0), at(indices, 0), at(places, 0)
    taken = count = 0
    for j in range(indptr.size - 1):
        previous = -1
        while taken < places.size:
            k = at(by_column, 0)[taken] if by_column.size else taken
            if second[k] > j:
                break
            if second[k] < j or first[k] < previous:
                return False
            count += first[k] > previous
            row[count - 1] = previous = first[k]
            place[k] = count - 1
            taken += 1
        row[count] = j
        count += 1
        at(indptr, 1)[j] = count
    return True


def graph_of(indptr: Array, indices: Array) -> Graph:
    """Also checks the pattern, since every later kernel trusts it."""
    size = len(indptr) - 1
    if size < 0 or indptr[0] != 0 or indptr[-1] != len(indices) or len(indices) < size:
        raise ValueError("indptr must run from 0 to len(indices), with every diagonal entry")
    starts = np.zeros(size + 2, np.int64)
    neighbours = np.empty(2 * (len(indices) - size), np.int32)
    sources = np.empty_like(neighbours)
    column = _mirror(indptr, indices, starts, neighbours, sources)
    if column >= 0:
        raise ValueError(f"column {column} must hold rising rows that end on the diagonal")
    return Graph(starts[:-1], neighbours, sources)


@kernel("in i8[], in i4[], i8[], i4[], i4[]")
def _mirror(indptr: Array, indices: Array, starts: Array, neighbours: Array, sources: Array) -> int:
    """Returns the first malformed column, or -1."""
    size = indptr.size - 1
    entries = indices.size
    column, row, degree, free = at(indptr, 0), at(indices, 0), at(starts, 2), at(starts, 1)
    neighbour, source = at(neighbours, 0), at(sources, 0)
    for j in range(size):
        last = column[j + 1] - 1
        previous = -1
        if last < column[j] or last >= entries or row[last] != j:
            return j
        for p in range(column[j], last):
            if row[p] <= previous or row[p] >= j:
                return j
            previous = row[p]
            degree[previous] += 1
        degree[j] = last - column[j]
    for j in range(size):
        degree[j] += degree[j - 1]
    for j in range(size):
        for p in range(column[j], column[j + 1] - 1):
            i = row[p]
            neighbour[free[i]], source[free[i]] = j, p
            neighbour[free[j]], source[free[j]] = i, p
            free[i] += 1
            free[j] += 1
    return -1
