"""The method as compiled code sees it. A coordinate is a column of A or, after those, a row."""

import numpy as np

from purecd_model.linalg.kkt.few_columns import FewColumns
from purecd_model.linalg.kkt.runs import Runs
from purecd_model.linalg.kkt.system import System
from purecd_model.runtime.routines import Callback
from purecd_model.runtime.structs import Floats, Longs, Struct, Table, struct

from .pieces import UNKNOWN
from .settings import SHORTCUT_RESIDUAL


@struct
class State(Struct):
    size: int
    columns: int
    f: Table
    """The table of g above that of h."""
    table: Floats
    """The same numbers, for writing."""
    side: Floats
    no_cones: Runs | None
    unit: Floats
    """Of each coordinate's value."""
    balance: float
    """A coordinate's prox step is balance * unit^2."""

    answer: Floats
    """(x, y) at the end of the last solve, and so at the start of the next."""
    pieces: Longs
    point: Floats
    at_answer: bool
    """Whether the point is still that from which the answer was taken."""
    products: Floats
    """(A'y, Ax)."""
    t: Floats
    """The values, (x, Ax)."""
    s: Floats
    """The slopes, (-A'y, y)."""

    near: Floats
    """The exact prox at the point."""
    miss: Floats
    """The rounded prox less t."""
    slope: Floats
    """Its slope."""
    widening: Floats
    """Its derivative in the radius."""
    rounded: float
    residual: float
    scale: float
    """The root mean squares of the rounded residual, of the exact one, and of the point."""

    system: System | None
    """If there is none, the two callbacks work on the rows and columns in play."""
    solve_in_play: Callback | None
    multiply_in_play: Callback | None
    few: FewColumns | None
    """It goes before either, wherever its factor is the cheaper one."""
    by_few: bool
    """Whether the present factor is that one."""
    every_column: bool
    """Whether A'y is wanted for the columns that are not in play too."""
    diagonal: Floats
    natural: Floats
    factored: bool
    boost: float
    origin: Floats
    direction: Floats
    on_path: Floats
    """The point of the rounded steps, while sharp ones are tried from it."""

    steps: int
    most_steps: int
    failures: int
    """Of the sharp steps, in a row."""
    pause: int
    """The solves that they are still to sit out."""
    shortcut: float
    """The relative residual at which they are first tried from the path of rounded steps."""

    def __init__(self, rows: int, columns: int):
        self.size = size = rows + columns
        self.columns, self.side = columns, np.repeat([1.0, -1.0], [columns, rows])
        self.pieces = np.full(size, UNKNOWN, np.int64)
        self.unit, self.answer, self.point, self.products, self.t, self.s = np.zeros((6, size))
        self.near, self.miss, self.slope, self.widening = np.zeros((4, size))
        self.diagonal, self.natural, self.origin, self.direction = np.zeros((4, size))
        self.on_path = np.zeros(size)
        self.f = self.table = np.zeros((size, 7))
        self.boost, self.shortcut = 1.0, SHORTCUT_RESIDUAL
