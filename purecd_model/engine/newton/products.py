"""A symmetric matrix with a zero diagonal as compiled code sees it, and products with it."""

import numpy as np

from purecd_model.linalg.pointers import at
from purecd_model.runtime.routines import reordered_routine
from purecd_model.runtime.structs import Floats, Ints, Struct, struct

from .coupling import Edges, Panel


@struct
class Symmetric(Struct):
    """Edges, which are quickest in runs that share their `second`, and perhaps a dense panel.

    It has its own copy of the values.
    """

    count: int
    first: Ints
    second: Ints
    values: Floats
    tall: int
    wide: int
    long: int  # the node of the panel's first row
    short: int  # and of its first column
    panel: Floats

    def __init__(self, edges: Edges, panel: Panel | None = None):
        self.count, self.first, self.second = len(edges.values), edges.first, edges.second
        self.values = edges.values.copy()
        if panel is not None:
            self.panel = np.array(panel.values, order="C")
            self.tall, self.wide = panel.values.shape
            self.long, self.short = panel.long.start, panel.short.start


@reordered_routine
def add_product(C: Symmetric, u: Floats, out: Floats, absolute: bool) -> None:
    """Add C u to `out`, or |C| u."""
    first, second, values, count, wide = C.first, C.second, C.values, C.count, C.wide
    k = 0
    while k < count:
        j, total = second[k], 0.0
        own = u[j]
        while k < count and second[k] == j:
            entry = abs(values[k]) if absolute else values[k]
            total += entry * u[first[k]]
            out[first[k]] += entry * own
            k += 1
        out[j] += total
    short, to_short = at(u, C.short), at(out, C.short)
    for i in range(C.tall):
        row, own, total = at(C.panel, i * wide), u[C.long + i], 0.0
        for column in range(wide):
            entry = abs(row[column]) if absolute else row[column]
            total += entry * short[column]
            to_short[column] += entry * own
        out[C.long + i] += total
