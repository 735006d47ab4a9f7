"""Showing many members to be needed at once (model rotation: Belov and Marques-Silva, 2011).

A point that breaks only one row shows that a conflict needs it. If moving one variable mends that
row and breaks just one other, then that one is needed too, and so on. Along a chain of balances
this takes a few operations for each row, where a pivot would take a pass over all of them.
"""

from collections.abc import Iterator

import numpy as np

from purecd_atoms.compiled import Array

from .inequalities import Inequalities

FIXED = -1  # the member of a row that is always in force
# A row holds if it is broken by less than this share of its terms.
ROW_TOLERANCE = 1e-11
# A column with more entries would break several rows, so it is not tried.
LONGEST_COLUMN = 10


class Rotation:
    def __init__(self, system: Inequalities, members: Array):
        self._system, self._members = system, members
        self._sizes, self._by_columns = abs(system.A), system.A.tocsc()
        self.needed = np.zeros(members.max(initial=FIXED) + 1, bool)
        """The members that some point has been found to need."""

    def spread_from(self, x: Array, in_force: Array) -> None:
        """x is within the bounds, and `in_force` is a mask of the rows that are left."""
        system = self._system
        allowed = ROW_TOLERANCE * (self._sizes @ np.abs(x) + np.abs(system.b))
        self._x, self._allowed = x.copy(), np.where(in_force, allowed, np.inf)
        self._excess = system.A @ x - system.b
        broken = np.flatnonzero(self._excess > self._allowed)
        path = [self._moves(broken[0])] if len(broken) == 1 else []
        while path:  # depth first, and without recursion, since a chain may be long
            if (row := next(path[-1], None)) is None:
                path.pop()
            else:
                self.needed[self._members[row]] = True
                path.append(self._moves(row))

    def _moves(self, row: int) -> Iterator[int]:
        """The rows of other members that can be broken in place of this one. While each is looked
        at, the point has moved so that it is."""
        system, columns, excess = self._system, self._by_columns, self._excess
        for entry in range(system.A.indptr[row], system.A.indptr[row + 1]):
            j, change = system.A.indices[entry], -excess[row] / system.A.data[entry]
            own = slice(columns.indptr[j], columns.indptr[j + 1])
            value = self._x[j]
            is_inside = system.lower[j] <= value + change <= system.upper[j]
            if not is_inside or own.stop - own.start > LONGEST_COLUMN:
                continue
            rows = columns.indices[own]
            before = excess[rows]
            after = before + change * columns.data[own]
            broken = rows[after > self._allowed[rows]]
            member = self._members[broken[0]] if len(broken) == 1 else FIXED
            if member != FIXED and not self.needed[member]:
                self._x[j], excess[rows] = value + change, after
                yield broken[0]
                self._x[j], excess[rows] = value, before
