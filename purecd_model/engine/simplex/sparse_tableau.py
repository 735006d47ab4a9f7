"""A tableau for short excursions from one basis. Each step costs only what it changes."""

import numpy as np

from purecd_atoms.compiled import Array, inline
from purecd_model.linalg.pointers import at
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats, Longs, Struct, struct

from . import settings
from .ratios import inlined_dual_ratio, inlined_primal_ratio
from .sparse_factor import (
    Lines,
    SparseFactor,
    SparseVector,
    add_line,
    apply_updates,
    clear,
    drop_rounding,
    is_full,
    put,
    replace,
    solve,
    solve_transposed,
)
from .tableau import Tableau

# Ties are broken by weights that are read from one of this many offsets in a random array.
WEIGHT_OFFSETS = 1024


@struct
class SparseTableau(Struct):
    """Its fields mean what those of `Tableau` do. `go_back` undoes all steps since `start_from`."""

    columns: Lines
    rows: Lines
    """Of M. Columns that can never enter may be left out of `rows`."""
    lower: Floats
    upper: Floats
    primal_tolerance: Floats
    dual_tolerance: Floats
    weights: Floats

    factor: SparseFactor
    basic: Longs
    place: Longs
    z: Floats
    d: Floats

    first_z: Floats
    first_d: Floats
    changed: SparseVector
    """Lists the columns whose z or d is no longer the first."""
    departed: Longs
    """For each of the factor's updates, the column that left."""
    has_vertex_factor: bool
    """Whether going back leads to the basis that all questions are about."""

    column: SparseVector
    followed: SparseVector
    """The column that a question is about, which is updated from pivot to pivot."""
    followed_updates: int
    """The factor's updates that it has had, or -1 if it is not loaded."""
    row: SparseVector
    """Its entries at the nonbasic columns."""
    multipliers: SparseVector
    """Those of the rows of M that make `row`."""
    step: float
    """What the last ratio test found."""

    pivots: int
    attempt: int
    reach: float
    """For the present question: its pivots, its way to break ties, and the sum of its steps."""
    least_pivot: float
    """The smallest in magnitude since the vertex."""
    work: int
    """The entries of all rows and columns so far."""
    first_work: int
    factor_work: int
    """About as much work as takes the time of a new factor."""

    def __init__(self, vertex: Tableau, lower: Array, upper: Array):
        height, width = vertex.lp.M.shape
        self.columns = Lines.of(vertex.lp.M)
        self.lower, self.upper = lower, upper
        self.primal_tolerance = vertex.primal_tolerance
        self.dual_tolerance = vertex.dual_tolerance
        self.weights = np.random.default_rng(0).uniform(0.1, 1.0, width + WEIGHT_OFFSETS)
        self.changed, self.row = SparseVector(width), SparseVector(width)
        self.column, self.multipliers = SparseVector(height), SparseVector(height)
        self.followed = SparseVector(height)
        self.factor_work = settings.WORK_PER_FACTOR + settings.WORK_PER_FACTORED_ROW * height
        self.departed = np.empty(settings.MOST_RANGING_UPDATES, np.int64)

    def start_from(self, factor: SparseFactor, basic: Array, z: Array, d: Array) -> None:
        """`basic` has the columns in the factor's order. The arrays given do not change."""
        self.has_vertex_factor = False
        factor.updates = 0
        self.factor = factor
        self.basic = basic.astype(np.int64)
        self.place = np.full(len(z), -1, np.int64)
        self.place[basic] = np.arange(len(basic))
        self.first_z, self.first_d = z, d
        self.z, self.d = z.copy(), d.copy()
        self.first_work, self.followed_updates = self.work, -1


@routine
def go_back(t: SparseTableau) -> None:
    for k in range(t.factor.updates - 1, -1, -1):
        _seat(t, t.factor.places[k], t.departed[k])
    t.factor.updates = 0
    for k in range(t.changed.count):
        j = t.changed.indices[k]
        t.z[j] = t.first_z[j]
        t.d[j] = t.first_d[j]
    clear(t.changed)


@routine
def load_column(t: SparseTableau, column: SparseVector, j: int) -> None:
    """By how much each basic value falls as column j rises by one."""
    clear(column)
    add_line(column, t.columns, j, 1.0)
    solve(t.factor, column)
    t.work += 1 + column.count
    drop_rounding(column)


@routine
def follow_column(t: SparseTableau, j: int) -> None:
    if t.followed_updates < 0:
        load_column(t, t.followed, j)
    else:
        apply_updates(t.factor, t.followed, t.followed_updates)
        drop_rounding(t.followed)
    t.followed_updates = t.factor.updates


@routine
def load_row(t: SparseTableau, place: int) -> None:
    clear(t.multipliers)
    put(t.multipliers, place, 1.0)
    _combine_rows(t)
    _keep_nonbasic(t)


@routine
def load_rates(t: SparseTableau, directions: Lines, number: int) -> None:
    """As `row`: how fast each reduced cost grows, as this direction is added to the costs."""
    clear(t.multipliers)
    for entry in range(directions.starts[number], directions.starts[number + 1]):
        place = t.place[directions.indices[entry]]
        if place >= 0:
            put(t.multipliers, place, -directions.values[entry])
    _combine_rows(t)
    add_line(t.row, directions, number, 1.0)
    _keep_nonbasic(t)


@routine
def _combine_rows(t: SparseTableau) -> None:
    solve_transposed(t.factor, t.multipliers)
    drop_rounding(t.multipliers)
    clear(t.row)
    for k in range(t.multipliers.count):
        i = t.multipliers.indices[k]
        add_line(t.row, t.rows, i, t.multipliers.values[i])
    t.work += 1 + t.multipliers.count + t.row.count


@routine
def _keep_nonbasic(t: SparseTableau) -> None:
    for k in range(t.row.count):
        j = t.row.indices[k]
        t.row.values[j] *= t.place[j] < 0
    drop_rounding(t.row)


@routine
def leaving(t: SparseTableau, column: SparseVector, sign: float) -> int:
    """The place that blocks the column as it moves this way, or -1. It sets `step`."""
    place, t.step = inlined_primal_ratio(
        column.values,
        column.indices,
        column.count,
        sign,
        t.basic,
        t.z,
        t.lower,
        t.upper,
        t.primal_tolerance,
        _weights(t),
    )
    return place  # type: ignore[no-any-return]


@routine
def entering(t: SparseTableau, sign: float) -> int:
    """The column that blocks d -= step * sign * row, or -1. It sets `step`."""
    row = t.row
    j, t.step = inlined_dual_ratio(
        row.values,
        row.indices,
        row.count,
        sign,
        t.place,
        t.d,
        t.z,
        t.lower,
        t.upper,
        t.dual_tolerance,
        _weights(t),
    )
    return j  # type: ignore[no-any-return]


@inline
def values_move(t: SparseTableau, column: SparseVector, place: int) -> bool:
    """Whether the step takes the basic column at this place further than its tolerance."""
    distance = t.step * abs(column.values[place])
    return distance > t.primal_tolerance[t.basic[place]]  # type: ignore[no-any-return]


@inline
def costs_move(t: SparseTableau, j: int) -> bool:
    return t.step * abs(t.row.values[j]) > t.dual_tolerance[j]  # type: ignore[no-any-return]


@inline
def _weights(t: SparseTableau) -> Floats:
    return at(t.weights, (t.pivots // settings.PIVOTS_PER_TIE_WEIGHTS + t.attempt) % WEIGHT_OFFSETS)


@routine
def move_values(t: SparseTableau, column: SparseVector, change: float) -> None:
    """The basic values, as that column changes by this much."""
    for k in range(column.count):
        place = column.indices[k]
        j = t.basic[place]
        put(t.changed, j, 1.0)
        t.z[j] -= change * column.values[place]


@routine
def move_reduced_costs(t: SparseTableau, multiple: float) -> None:
    """d += multiple * row."""
    for k in range(t.row.count if multiple != 0 else 0):
        j = t.row.indices[k]
        put(t.changed, j, 1.0)
        moved = t.d[j] + multiple * t.row.values[j]
        t.d[j] = moved if abs(moved) > settings.VERTEX_ROUNDING * abs(t.d[j]) else 0.0


@routine
def can_pivot(t: SparseTableau, from_row: float, from_column: float) -> bool:
    """Whether the factor has room, and the pivot's two values show that it is no rounding."""
    factor = t.factor
    disagreement = abs(from_row - from_column) / abs(from_row)
    if factor.updates == 0:
        return disagreement <= settings.MOST_FRESH_DISAGREEMENT
    if abs(from_row) < settings.SMALL_PIVOT:
        for k in range(factor.updates):
            if abs(factor.pivots[k]) < settings.SMALL_PIVOT:
                return False
    return disagreement <= settings.MOST_PIVOT_DISAGREEMENT and not is_full(factor)


@routine
def exchange(t: SparseTableau, place: int, j: int) -> None:
    """The loaded column, j, enters the basis."""
    t.departed[t.factor.updates] = t.basic[place]
    put(t.changed, t.basic[place], 1.0)
    t.least_pivot = min(t.least_pivot, abs(t.column.values[place]))
    t.pivots += 1
    replace(t.factor, place, t.column)
    _seat(t, place, j)


@inline
def _seat(t: SparseTableau, place: int, j: int) -> None:
    t.place[t.basic[place]] = -1
    t.place[j] = place
    t.basic[place] = j
