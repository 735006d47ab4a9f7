"""What the terms, the residuals and Newton's equations share: vectors over the graph's nodes."""

import numpy as np

from purecd_model.linalg.kkt.products import Symmetric
from purecd_model.linalg.kkt.runs import Runs
from purecd_model.runtime.structs import Floats, Ints, Struct, Table, struct

from .graph import Graph


@struct
class Model(Struct):
    """The graph in the units of `scaling`, the iterate u, and the terms' local model there."""

    size: int
    constant: float
    form_constant: float
    side: Floats
    table: Table
    linear: Floats
    coupling: Symmetric
    cones: Runs | None
    eliminated: int
    """So many of the last cones have a Schur complement in place of their H."""
    fixed: Ints
    """The nodes whose two bounds are equal."""
    fixed_count: int
    units: Floats
    u: Floats
    slope: Floats
    diagonal: Floats
    """Of H, the slope's derivative while each product of a slack and its multiplier is held."""
    pull: Floats
    """What the slope loses, to first order, if those products go to zero."""
    products: float
    """Their sum, which is NaN if rounding has left a cone."""
    value: float
    """The nodes' part of the mean of the primal and dual objectives."""
    natural: Floats
    """The size of each node's slope over that of its value."""
    ratio: Floats
    """The inverse of that at the start."""
    excess: Floats
    """The part of a smooth term's change of slope that a step did not foresee."""

    def __init__(self, graph: Graph):
        """Still in the graph's own units."""
        self.size = len(graph.side)
        self.constant = graph.constant
        self.side = graph.side
        self.form_constant = graph.form_constant
        self.coupling = Symmetric(graph.coupling.edges, graph.coupling.panel)
        if blocks := graph.cones.blocks:
            self.cones = Runs(blocks)
            self.eliminated = sum(map(len, graph.cones.eliminated))
        self.fixed = np.empty(self.size, np.int32)
        local = "slope", "diagonal", "pull", "natural", "ratio", "excess"
        self.allocate(self.size, "units", "u", *local)
