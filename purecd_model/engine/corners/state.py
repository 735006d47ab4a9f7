"""A tracker as compiled code sees it. A coordinate is a column of A or, after those, a row."""

import numpy as np

from purecd_model.form.layout import Layout
from purecd_model.linalg.factor import Factor
from purecd_model.linalg.symbolic import Symbolic
from purecd_model.runtime.structs import Floats, Longs, Struct, Table, struct

# On the scaled diagonal, so that any order of pivots is safe. Where the answer is not unique, the
# least lets rounding spoil a factor, and `steps` then raises it.
LEAST_PROXIMAL, MOST_PROXIMAL = 1e-8, 1e-4
UNKNOWN = 0  # in place of a piece


@struct
class State(Struct):
    size: int
    columns: int
    indptr: Longs
    indices: Longs
    data: Floats
    f: Table
    """The table of g above that of h."""
    unit: Floats
    balance: float
    """A coordinate's step is balance * unit^2."""
    answer: Floats
    """(x, y) at the end of the last solve, and so at the start of the next."""
    pieces: Longs
    start: Floats
    point: Floats
    t: Floats
    s: Floats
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
    matrix: Floats
    targets: Longs
    direction: Floats
    factor: Factor
    factored: bool
    proximal: float
    steps: int
    misses: int
    wait: int

    def __init__(self, A: Layout, symbolic: Symbolic):
        rows, self.columns = A.shape
        self.size = size = rows + self.columns
        self.indptr, self.indices = A.indptr.astype(np.int64), A.indices.astype(np.int64)
        self.data, self.pieces = A.data, np.full(size, UNKNOWN, np.int64)
        self.unit, self.answer, self.start, self.point, self.t, self.s = np.zeros((6, size))
        self.near, self.miss, self.slope, self.widening, self.direction = np.zeros((5, size))
        self.matrix, self.targets = np.zeros(size + len(A.data)), symbolic.targets.astype(np.int64)
        self.factor = Factor(symbolic, np.repeat([1.0, -1.0], [self.columns, rows]))
        # A pivot that rounding has spoiled is held.
        self.factor.floor, self.factor.replacement, self.proximal = 0.0, 1e100, LEAST_PROXIMAL
