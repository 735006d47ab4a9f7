"""Solves with a finished factor."""

from purecd_model.runtime.routines import reordered_routine
from purecd_model.runtime.structs import Floats

from .factor import Factor
from .pointers import at


@reordered_routine
def substitute(f: Factor, x: Floats) -> None:
    """Replace the right side x by the solution."""
    size, split, groups, node, first = f.size, f.split, f.groups, f.order, f.firsts
    start, offset, row, value = f.starts, f.offsets, f.rows, f.values
    v, front = f.sums, at(f.sums, size)
    for k in range(size):
        v[k] = x[node[k]]

    for k in range(split):
        known = v[k]
        for p in range(start[k] + 1, start[k + 1]):
            v[row[p]] -= value[p] * known
        v[k] = known / value[start[k]]
    for g in range(split, groups):
        own, height = at(row, start[g]), start[g + 1] - start[g]
        for r in range(height):
            front[r] = v[own[r]]
        for c in range(first[g + 1] - first[g]):
            column, known = at(value, offset[g] + c * height), front[c]
            for r in range(c + 1, height):
                front[r] -= column[r] * known
            front[c] = known / column[c]
        for r in range(height):
            v[own[r]] = front[r]

    for g in range(groups - 1, split - 1, -1):
        own, height = at(row, start[g]), start[g + 1] - start[g]
        for r in range(height):
            front[r] = v[own[r]]
        for c in range(first[g + 1] - first[g] - 1, -1, -1):
            column, known = at(value, offset[g] + c * height), 0.0
            for r in range(c + 1, height):
                known += column[r] * front[r]
            front[c] = v[own[c]] = front[c] - known
    for k in range(split - 1, -1, -1):
        known = v[k]
        for p in range(start[k + 1] - 1, start[k], -1):
            known -= value[p] * v[row[p]]
        v[k] = known
    for k in range(size):
        x[node[k]] = v[k]
