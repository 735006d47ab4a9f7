"""Units for the nodes, in which the edges are of like size.

Newton's steps do not depend on units. The starting point, the regularization and the norms of
residuals do.
"""

import numpy as np

from purecd_atoms import piecewise
from purecd_atoms.compiled import Array
from purecd_model.linalg.pointers import at
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats

from .graph import Graph
from .model import Model
from .products import Symmetric, add_product
from .runs import Runs

SWEEPS = 3  # over the rows and then the columns; more change the count of steps by under 2%


def equilibrate(graph: Graph) -> tuple[Model, Array]:
    """The graph in new units, where old u = units * new u, and its `stretch` in them."""
    model, given = Model(graph), len(graph.stretch)
    model.units[:given], model.units[given:] = graph.stretch, 1.0
    _balance(model)
    model.table, model.linear = np.empty_like(graph.table), graph.linear * model.units
    piecewise.compose(graph.table, model.units, model.u, model.table)  # u is still zero
    return model, graph.stretch * model.units[:given]


@routine
def _balance(model: Model) -> None:
    """Sinkhorn's method, which brings the mean size of each node's edges to 1.

    Unlike a geometric mean, it ignores tiny entries. The nodes of a cone go together. `units`
    arrives holding the stretch.
    """
    C, units, counts, sums = model.coupling, model.units, model.slope, model.pull
    _scale(C, units)
    for k in range(C.count):
        counts[C.first[k]] += 1
        counts[C.second[k]] += 1
    for i in range(model.size):
        counts[i] += C.wide * (0 <= i - C.long < C.tall) + C.tall * (0 <= i - C.short < C.wide)
        units[i] = 1.0
    if model.cones:
        _pool(model.cones, counts)
    for turn in range(2 * SWEEPS):
        add_product(C, units, sums, True)
        if model.cones:
            _pool(model.cones, sums)
        for i in range(model.size):
            if (model.side[i] > 0) == (turn & 1) and sums[i] > 0:
                units[i] = counts[i] / sums[i]
            sums[i] = 0.0
    _scale(C, units)


@routine
def _pool(cones: Runs, v: Floats) -> None:
    """Each node of a cone gets the cone's sum."""
    for c in range(cones.count):
        total = 0.0
        for k in range(cones.starts[c], cones.starts[c + 1]):
            total += v[cones.nodes[k]]
        for k in range(cones.starts[c], cones.starts[c + 1]):
            v[cones.nodes[k]] = total


@routine
def _scale(C: Symmetric, units: Floats) -> None:
    for k in range(C.count):
        C.values[k] *= units[C.first[k]] * units[C.second[k]]
    for i in range(C.tall):
        row, own, short = at(C.panel, i * C.wide), units[C.long + i], at(units, C.short)
        for j in range(C.wide):
            row[j] *= short[j] * own
