"""The members' limits as the user wrote them, and which of them are out of line with their kind."""

import re
from collections.abc import Hashable

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.stand_ins import INFINITE_LIMIT

from ..canon.constraints import Record
from ..names import all_entry_names, is_from_file, labels_in_common, name_variable
from ..rewriting import limit_is_left, sides
from .members import Members

# Fewer limits of a kind say nothing about what is usual for it.
FEWEST_OF_A_KIND = 3
# One limit at either end of a kind may be mistyped, and this share of the others.
UNUSUAL_SHARE = 0.02
# A limit is out of line if it is this many times the largest usual one, or as far below the least.
# A slip of one digit makes a factor of ten, some of which the usual spread takes up.
UNUSUAL_FACTOR = 3.0
# `demand[3]`, `demand_York` and `demand17` are all of the kind `demand`.
LEADING_LETTERS = re.compile(r"[^\W\d_]*")


class WrittenLimits:
    """Each array has an entry for each member."""

    def __init__(self, members: Members):
        self.members = members
        self._kinds: dict[Hashable, int] = {}
        self.values = np.full(members.count, np.nan)
        """NaN for what has no limit, such as a cone."""
        self.ways = np.ones(members.count)
        """1 if the limit is on the right, as in x <= 1, and -1 if CVXPY holds it on the left."""
        self.is_equal = np.zeros(members.count, bool)
        self.is_structure = np.zeros(members.count, bool)
        """An equality with a zero side, as a balance is, or a variable's lower bound of zero."""
        self.is_held = np.zeros(members.count, bool)
        """A bound that holds an integer variable at its value. Nobody typed it as a limit."""
        self.kinds = np.full(members.count, -1)
        """Limits of one kind are of one constraint or variable, or are named alike."""
        model = members.model
        self.shared_labels = labels_in_common(model.problem.constraints)
        if not model.rewrites and model.inputs is None:  # or its numbers are not the user's
            self._add_constraints()
            self._add_bounds()
        self.excess = np.zeros(members.count)
        """How far a limit is above those of its kind, or minus how far below, from 0 to 2. It is
        zero unless the limit is out of line."""
        known = np.flatnonzero((np.abs(self.values) < INFINITE_LIMIT) & ~self.is_held)
        known = known[np.argsort(self.kinds[known], kind="stable")]
        for kind in np.split(known, 1 + np.flatnonzero(np.diff(self.kinds[known]))):
            self.excess[kind] = _excess(self.values[kind])

    def usual_range(self, member: int) -> tuple[float, float]:
        """That of the limits of its kind that are not out of line."""
        is_usual = (self.kinds == self.kinds[member]) & (self.excess == 0) & ~self.is_held
        usual = self.values[is_usual & (np.abs(self.values) < INFINITE_LIMIT)]
        return float(usual.min()), float(usual.max())

    def _kind(self, key: Hashable) -> int:
        return self._kinds.setdefault(key, len(self._kinds))

    def _add_constraints(self) -> None:
        members = self.members
        limits = members.model.assembly.limits
        for number, record, entries in members.records:
            constraint = members.model.problem.constraints[number]
            own = entries + members.starts[number]
            if sides(constraint) is None or not entries.size:
                continue
            way = -1.0 if limit_is_left(constraint) else 1.0
            self.values[own], self.ways[own] = _limit_values(record, way), way
            self.is_equal[own] = record.equal
            if is_from_file(constraint):
                names = all_entry_names(constraint, "")
                self.kinds[own] = [self._kind((number, _stem(name))) for name in names]
            elif constraint.size > 1:
                self.kinds[own] = self._kind(number)
            else:  # one of many that a loop may have made
                length = members.row_lengths[record.limits[0].start] if record.limits else 0
                alike = _stem(constraint.label) if constraint.label else length
                self.kinds[own] = self._kind((alike, way, record.equal))
        is_bound = (limits.slot >= 0) & (limits.slot < members.model.own_columns)
        is_sign = is_bound & (limits.scale < 0)
        self.is_structure[members.of_row[is_sign | limits.equal]] = True
        self.is_structure &= self.values == 0

    def _add_bounds(self) -> None:
        members = self.members
        values = members.bounds[:, : members.width].ravel()
        for layout in (layout for layout in members.model.layouts if layout.plain):
            stem = _stem(name_variable(layout.variable))
            for side, way in enumerate((-1.0, 1.0)):
                own = members.of_bounds(layout, side)
                self.values[own], self.ways[own] = values[own - members.first_bound], way
                self.kinds[own] = self._kind((stem if own.size == 1 else layout.variable.id, side))
                if (held := members.model.integers.held.get(layout.variable.id)) is not None:
                    self.is_held[own] = self.values[own] == held.ravel()
                self.is_structure[own] = (self.values[own] == 0) & (way < 0) & ~self.is_held[own]


def _stem(name: str) -> str:
    return LEADING_LETTERS.findall(name)[0]


def _limit_values(record: Record, way: float) -> Array:
    """The constant side. If that is zero, it is what constants on the other side amount to."""
    if not record.limits:  # a ball
        assert record.sides is not None
        return way * (record.sides[1].offset - record.sides[0].offset)
    limit = record.limits[0]
    is_written = limit.side.any() or record.entries is not None
    return (limit.side if is_written else -way * limit.argument.offset) + 0.0


def _excess(values: Array) -> Array:
    """Zeros are usual if there are several, and then say nothing about the size of the others."""
    unusual = 1 + int(UNUSUAL_SHARE * len(values))
    counted = (values != 0) | (np.count_nonzero(values == 0) <= unusual)
    ordered = np.sort(values[counted])
    if len(ordered) < FEWEST_OF_A_KIND:
        return np.zeros(len(values))
    unusual = 1 + int(UNUSUAL_SHARE * len(ordered))
    nearest = values.clip(ordered[unusual], ordered[-1 - unusual])
    sizes = np.maximum(np.abs(values), np.abs(nearest))
    excess = np.divide(values - nearest, sizes, np.zeros(len(values)), where=counted & (sizes > 0))
    return np.where(np.abs(excess) >= 1 - 1 / UNUSUAL_FACTOR, excess, 0.0)
