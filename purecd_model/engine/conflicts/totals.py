"""Two shortcuts for a conflict of totals, as when all demand exceeds all supply.

Such a conflict has hundreds of members, and trying each by pivots takes hundreds of pivots. But a
small demand can be left out of the certificate as it stands. And the remaining shortage is small,
so it can be shifted onto any one row by changing all flows a little.
"""

from collections.abc import Iterator

import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_model.form.matrix import LinearMap
from purecd_model.form.saddle import SaddleForm
from purecd_model.linalg.kkt.projection import shortest_solver

from ..simplex.deadline import Deadline
from ..task import Settings, Task
from .inequalities import Inequalities
from .rotation import FIXED
from .solving import solved

# What is left of the contradiction must be this share of its terms, to be no rounding.
LEAST_CONTRADICTION = 1e-7
# A force below this share of the terms that cancel in it is zero.
FORCE_ROUNDING = 1e-12
# A row holds if it is broken by less than this share of its terms.
SHIFTED_ROW_TOLERANCE = 1e-10
# The rows' Gram matrix is dense, and with more of them it would cost more than the pivots.
MOST_SHIFTED_ROWS = 4000
# The central point is only a start, so its solve gets no more epochs than this.
MOST_CENTRING_EPOCHS = 2000


def without_light_rows(system: Inequalities, y: Array, members: Array) -> Array:
    """The certificate without the rows that bounds can stand in for, lightest first."""
    A, b, y = system.A, system.b, y.copy()
    forces, terms = system.forces(y), y @ abs(A)
    gap, least = system.gap(y), LEAST_CONTRADICTION * (y @ np.abs(b))
    rows = np.flatnonzero((y > 0) & (members != FIXED))
    for i in rows[np.argsort(np.abs(y * b)[rows], kind="stable")]:
        own = slice(A.indptr[i], A.indptr[i + 1])
        columns = A.indices[own]
        new = forces[columns] + y[i] * A.data[own]
        new[np.abs(new) <= FORCE_ROUNDING * terms[columns]] = 0.0
        change = _on_bounds(system, columns, new) - _on_bounds(system, columns, forces[columns])
        if (left := gap + y[i] * b[i] - change) > least:
            gap, forces[columns], y[i] = left, new, 0.0
    return y


def _on_bounds(system: Inequalities, columns: Array, forces: Array) -> float:
    """The forces times the bounds that they press on."""
    ends = np.where(forces > 0, system.upper[columns], system.lower[columns])
    return float(forces[forces != 0] @ ends[forces != 0])


def needed_members(
    system: Inequalities, y: Array, members: Array, in_force: Array, deadline: Deadline
) -> Iterator[int]:
    """Members for which a point was found that satisfies all other rows `in_force`."""
    rows, forces = np.flatnonzero(y > 0), system.forces(y)
    if len(rows) > MOST_SHIFTED_ROWS:
        return
    lower = np.where(forces > 0, system.upper, system.lower)
    upper = np.where(forces < 0, system.lower, system.upper)
    A, b, gap = system.A[rows], system.b[rows], system.gap(y)
    shares = np.abs(b) / (y[rows] @ np.abs(b) or 1.0)
    x = _central_point(LinearMap.of(A), b + gap * shares, lower, upper)
    # Each variable moves in proportion to its room, so that none soon meets a bound.
    roots = np.sqrt(np.minimum.reduce([x - lower, upper - x, np.abs(x) + np.abs(x).mean()]))
    shortest = shortest_solver(LinearMap.of(A).scaled(columns=roots))
    allowed = SHIFTED_ROW_TOLERANCE * (abs(system.A) @ np.abs(x) + np.abs(system.b))
    to_limits = b - A @ x
    for place in np.flatnonzero(members[rows] != FIXED):
        deadline.check()
        change, member = to_limits.copy(), members[rows[place]]
        change[place] += gap / y[rows[place]]
        shifted = np.clip(x + roots * shortest(change), system.lower, system.upper)
        holds = system.A @ shifted - system.b <= allowed
        if holds[in_force & (members != member)].all():
            yield member


def _central_point(A: LinearMap, sums: Array, lower: Array, upper: Array) -> Array:
    """The shortest x with Ax = sums within the bounds, which spreads each sum over many columns."""
    g = Separable(piecewise.table(curvature=1.0, lower=lower, upper=upper))
    h = Separable(piecewise.table(lower=sums, upper=sums))
    task = Task(Settings(max_epochs=MOST_CENTRING_EPOCHS))
    return np.clip(solved(SaddleForm(A, g, h), task).point.x, lower, upper)
