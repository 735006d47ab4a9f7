"""Which operators the matrix keeps. That is decided last, when every use of each is known."""

import numpy as np

from purecd_atoms.piecewise import CURVATURE
from purecd_model.form.matrix.building.applied import Applied
from purecd_model.form.matrix.building.parts import Pick
from purecd_model.form.matrix.linear_map import MOST_WRITTEN
from purecd_model.form.matrix.operators import AxisSums
from purecd_model.form.scaling.dependence import has_plain_columns

from .affine.function import Affine
from .affine.through import Lazy, stored, without_operator
from .builder import Builder, Limit, Term

# With more entries outside the operators than this share of theirs, sampling rows gains more than
# the operators would save.
MOST_OTHER_ENTRIES = 1.0
# Sums along an axis save less, and so must be nearly all of the matrix.
MOST_ENTRIES_BESIDE_SUMS = 0.1
# A use of an operator costs a whole product, however few of its rows it takes. All uses together
# may cost this many nanoseconds for each entry that they would have if written out.
MOST_WORK_PER_ENTRY = 0.7
# With this many rows for each column, a sample of the rows says nearly as much as all of them.
TALL_ASPECT = 12
# Under a loss with kinks, such an operator takes more epochs, so it may cost only this per entry.
MOST_TALL_WORK_PER_ENTRY = 0.02


def settle_operators(builder: Builder, has_parameters: bool) -> None:
    """Write out those that cannot stay. A re-solve's active set needs the entries of sums."""
    items: list[Term | Limit] = [*builder.terms, *builder.limits]
    users = [item for item in items if Applied in map(type, item.argument.parts)]
    if not users:
        return
    for item in users:
        parts = item.argument.parts
        _write_out(builder, item, [p for p in parts if not _can_stay(p, parts, builder.width)])
    arguments = [item.argument for item in items if not _may_join_g(item.argument)]
    parts = tuple(part for argument in arguments for part in argument.parts)
    operators = [part for part in parts if isinstance(part, Applied)]
    entries = sum(part.nonzeros for part in operators)
    most_others = MOST_OTHER_ENTRIES * entries
    if all(isinstance(part.operator, AxisSums) for part in operators):
        most_others = -1 if has_parameters else MOST_ENTRIES_BESIDE_SUMS * entries
    pays = sum(part.operator.work for part in operators) <= MOST_WORK_PER_ENTRY * entries
    pays &= entries > MOST_WRITTEN or not any(map(_suits_sampling, users))
    if not (pays and stored(parts) - entries <= most_others):
        for item in users:
            _write_out(builder, item, list(item.argument.parts))


def _suits_sampling(item: Term | Limit) -> bool:
    """Most rows of a tall operator rest on a corner, if their function has one. Sampling skips
    them. That gains most under a limit or a maximum, where all but a few do."""
    operators = [part for part in item.argument.parts if isinstance(part, Applied)]
    tall = [part for part in operators if part.size >= TALL_ASPECT * len(part.columns)]
    if not tall or isinstance(item, Limit):
        return bool(tall)
    sides = [group.family.primal for group in item.function.groups]
    if sides:
        return any(s.has_corners and not (s.norm and s.norm.exponent == 2) for s in sides)
    is_dear = any(part.operator.work > MOST_TALL_WORK_PER_ENTRY * part.nonzeros for part in tall)
    return is_dear and not item.function.table[:, CURVATURE].any()


def _may_join_g(argument: Affine) -> bool:
    return len(argument.parts) == 1 and isinstance(argument.parts[0], Pick)


def _write_out(builder: Builder, item: Term | Limit, chosen: list[Lazy]) -> None:
    builder.origin = item.origin  # which is named if its terms cancel
    old = item.argument
    parts = tuple(without_operator(part) if part in chosen else part for part in old.parts)
    item.argument = Affine(parts, old.offset, old.auxiliary)


def _can_stay(part: Lazy, parts: tuple[Lazy, ...], width: int) -> bool:
    """The stopping test needs each entry's absolute value, so no other part may add to an
    operator's entries. It also searches nearly dependent columns, and needs their entries then."""
    if not isinstance(part, Applied):
        return True
    for other in parts:
        if other is not part:
            probe = np.zeros(width)
            probe[part.columns] = np.random.default_rng(0).uniform(1, 2, len(part.columns))
            if (other.at(probe) * part.scale).any():
                return False
    return all(map(has_plain_columns, part.operator.factors()))
