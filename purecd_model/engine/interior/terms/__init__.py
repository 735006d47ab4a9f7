"""The kinds of term that the interior point handles directly, one in each file.

A term owns slacks s and multipliers z, in a cone and its dual, and a direction for them. The
direction keeps z ds + s dz = target - shrink * s z - second * (ds dz of the last one).
"""

from purecd_model.linalg.kkt.system import System
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats, Struct, struct

from ..graph import Graph
from ..model import Model
from . import nonsymmetric, piecewise, second_order, semidefinite, smooth
from .nonsymmetric import Nonsymmetric
from .piecewise import Piecewise
from .second_order import SecondOrder
from .semidefinite import Semidefinite
from .smooth import Smooth


@struct
class Terms(Struct):
    degree: int  # what <s, z> is where every product is 1
    flat: bool  # whether all are piecewise
    piecewise: Piecewise
    smooth: Smooth | None
    second_order: SecondOrder | None
    semidefinite: Semidefinite | None
    nonsymmetric: Nonsymmetric | None

    def __init__(self, graph: Graph, model: Model, system: System):
        """Second-order cones write to the start of the blocks and roots, and others to the end."""
        cones = graph.cones
        blocks = system.blocks.values
        narrow = system.narrow
        self.piecewise = Piecewise(model)
        self.flat = not (graph.curves or cones.blocks)
        self.degree = self.piecewise.count
        if graph.curves:
            self.smooth = Smooth(graph.curves)
        if cones.second_order:
            self.second_order = SecondOrder(cones.second_order, blocks, narrow)
            self.degree += self.second_order.cones.count
        if cones.semidefinite or cones.eliminated:
            self.semidefinite = Semidefinite(cones, blocks, system.schur)
            self.degree += int(self.semidefinite.orders.sum())
        if cones.nonsymmetric and narrow:
            self.nonsymmetric = Nonsymmetric(cones.nonsymmetric, cones.exponents, narrow.roots)
            self.degree += 3 * self.nonsymmetric.count


@routine
def mark(t: Terms, model: Model, barriers: Floats) -> None:
    """Put a 1 at each node that has a barrier or a smooth term."""
    for k in range(t.piecewise.count):
        barriers[t.piecewise.nodes[k]] = 1.0
    if t.smooth:
        for k in range(t.smooth.count):
            barriers[t.smooth.nodes[k]] = 1.0
    cones = model.cones
    if cones:
        for k in range(cones.starts[cones.count]):
            barriers[cones.nodes[k]] = 1.0


@routine
def start(t: Terms, model: Model, mu: float) -> None:
    """Move the estimate u inside, and choose multipliers so that every product is mu."""
    if t.nonsymmetric:
        nonsymmetric.start(t.nonsymmetric, model, mu)
    if t.semidefinite:
        semidefinite.start(t.semidefinite, model, mu)
    if t.second_order:
        second_order.start(t.second_order, model, mu)
    if t.smooth:
        smooth.start(t.smooth, model, mu)
    piecewise.start(t.piecewise, model, mu)


@routine
def linearize(t: Terms, model: Model) -> None:
    """The piecewise term overwrites the model, and the others add to it. A cone also writes its
    block or root of H, and leaves its part of the value to `residuals`."""
    piecewise.linearize(t.piecewise, model)
    if t.smooth:
        smooth.linearize(t.smooth, model)
    if t.second_order:
        model.products += second_order.linearize(t.second_order, model)
    if t.semidefinite:
        model.products += semidefinite.linearize(t.semidefinite, model)
    if t.nonsymmetric:
        model.products += nonsymmetric.linearize(t.nonsymmetric, model)


@routine
def aim(t: Terms, target: float, second: float, right: Floats) -> None:
    """Add the part of Newton's right side that comes from `target` and `second`."""
    piecewise.aim(t.piecewise, target, second, 0.0, 0.0, right)
    if t.second_order:
        second_order.aim(t.second_order, target, second, right)
    if t.semidefinite:
        semidefinite.aim(t.semidefinite, target, second, right)
    if t.nonsymmetric:
        nonsymmetric.aim(t.nonsymmetric, target, second, right)


@routine
def follow(t: Terms, du: Floats, shrink: float) -> float:
    """Complete the direction. Returns the inverse of the longest step that the cones allow."""
    piecewise.follow(t.piecewise, du, shrink)
    inverse = 0.0
    if t.second_order:
        inverse = max(inverse, second_order.follow(t.second_order, du, shrink))
    if t.semidefinite:
        inverse = max(inverse, semidefinite.follow(t.semidefinite, du, shrink))
    if t.nonsymmetric:
        inverse = max(inverse, nonsymmetric.follow(t.nonsymmetric, du, shrink))
    return inverse


@routine
def accepts(t: Terms, model: Model, du: Floats, step: float, mu: float) -> bool:
    """Whether this step ends near enough to the central path at mu."""
    if t.smooth and not smooth.accepts(t.smooth, model, du, step, mu):
        return False
    return nonsymmetric.accepts(t.nonsymmetric, step, mu) if t.nonsymmetric else True


@routine
def move(t: Terms, model: Model, primal: float, dual: float) -> None:
    piecewise.move(t.piecewise, model, primal, dual)
    if t.second_order:
        second_order.move(t.second_order, primal)
    if t.semidefinite:
        semidefinite.move(t.semidefinite, primal)
    if t.nonsymmetric:
        nonsymmetric.move(t.nonsymmetric, primal)
