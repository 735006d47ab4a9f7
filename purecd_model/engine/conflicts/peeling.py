"""Taking away rows that can be met whatever the others ask, as an unused atom's rows can.

They are in no conflict. Left in, each would take a pivot in every trial of the deletion filter.
"""

import numpy as np

from purecd_atoms.compiled import Array

from .inequalities import Inequalities


def core_rows(system: Inequalities, may_go: Array) -> Array:
    """A mask of the rows that are left. Only rows in the mask `may_go` are taken away.

    A column's rows go if it can meet them all by moving one way without end, or if it is free and
    they are the two sides of one equality. That may free other columns, as along a running sum.
    """
    A, by_columns = system.A, system.A.tocsc()
    is_left = np.ones(A.shape[0], bool)
    positive, negative = (
        np.bincount(A.indices, signs, A.shape[1]) for signs in (A.data > 0, A.data < 0)
    )
    is_needed = np.bincount(A[~may_go].indices, minlength=A.shape[1]) > 0
    can_fall = (system.lower == -np.inf) & ~is_needed
    can_rise = (system.upper == np.inf) & ~is_needed
    waiting = np.flatnonzero(can_fall | can_rise).tolist()
    while waiting:
        j = waiting.pop()
        is_one_way = (can_fall[j] and not negative[j]) or (can_rise[j] and not positive[j])
        is_between = can_fall[j] and can_rise[j] and positive[j] == negative[j] == 1
        if not (is_one_way or is_between) or not (positive[j] or negative[j]):
            continue
        rows = by_columns.indices[by_columns.indptr[j] : by_columns.indptr[j + 1]]
        rows = rows[is_left[rows]]
        if not (is_one_way or _are_two_sides(system, *rows)):
            continue
        is_left[rows] = False
        for row in rows:
            columns, values = _entries(system, row)
            positive[columns] -= values > 0
            negative[columns] -= values < 0
            waiting += columns.tolist()
    return is_left


def _entries(system: Inequalities, row: int) -> tuple[Array, Array]:
    own = slice(system.A.indptr[row], system.A.indptr[row + 1])
    return system.A.indices[own], system.A.data[own]


def _are_two_sides(system: Inequalities, one: int, other: int) -> bool:
    """Of an equality, or of a range that is not empty."""
    (columns, values), (others, opposites) = _entries(system, one), _entries(system, other)
    are_opposite = np.array_equal(columns, others) and np.array_equal(values, -opposites)
    return bool(are_opposite and system.b[one] >= -system.b[other])
