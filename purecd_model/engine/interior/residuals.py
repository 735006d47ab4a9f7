"""How far an iterate is from optimal, and the sizes that this is measured against."""

from purecd_atoms.compiled import from_rank, rank
from purecd_model.linalg.kkt.products import add_products
from purecd_model.linalg.kkt.system import HELD
from purecd_model.runtime.routines import reordered_routine
from purecd_model.runtime.structs import Floats, Struct, struct

from . import settings
from .model import Model


@struct
class Residuals(Struct):
    """The objectives in the form's units, and three relative errors."""

    objective: float
    dual_objective: float
    primal: float
    dual: float
    gap: float
    X: float  # a typical x at the start
    Y: float
    r: Floats  # the slope plus side * (C u), and zero where a node is fixed
    sizes: Floats  # of the terms of each r, while it is measured
    weights: Floats  # of the errors in Newton's equations

    def __init__(self, size: int):
        self.allocate(size, "r", "sizes", "weights")


@reordered_routine
def measure(errors: Residuals, model: Model, kappa: float) -> None:
    """It also sets the model's `natural`, and holds the fixed nodes."""
    r, sizes, weights = errors.r, errors.sizes, errors.weights
    u, side, slope, pull = model.u, model.side, model.slope, model.pull
    for i in range(model.size):
        r[i] = 0.0
        sizes[i] = abs(slope[i])
    add_products(model.coupling, u, r, sizes)
    value = model.value + model.constant
    magnitude = of_x = of_y = columns = 0.0
    for i in range(model.size):
        value += 0.5 * u[i] * r[i]
        r[i] = slope[i] + side[i] * r[i]
        magnitude += abs(u[i]) * sizes[i]
        of_x += abs(u[i]) if side[i] > 0 else 0.0
        of_y += 0.0 if side[i] > 0 else abs(u[i])
        columns += 1.0 if side[i] > 0 else 0.0
        # Where a multiplier can take up the residual, that only changes its share of the gap.
        weights[i] = 0.0 if abs(r[i]) < 0.5 * abs(pull[i]) else abs(r[i])
    for k in range(model.fixed_count):
        i = model.fixed[k]
        r[i], weights[i], model.diagonal[i] = 0.0, 0.0, HELD

    # A cone has the size of its largest slope. H magnifies the rounding of du along its z, and a
    # residual that way is harmless, since a multiple of z would do as well, so it is dropped.
    cones = model.cones
    if cones:
        for c in range(cones.count):
            largest = along = square = 0.0
            for k in range(cones.starts[c], cones.starts[c + 1]):
                i = cones.nodes[k]
                largest = max(largest, sizes[i])
                value -= 0.5 * side[i] * u[i] * pull[i]
                along += r[i] * pull[i]
                square += pull[i] * pull[i]
            harmless = abs(along) < settings.HARMLESS_MULTIPLIER_CHANGE * square
            share = along / square if harmless and c < cones.count - model.eliminated else 0.0
            for k in range(cones.starts[c], cones.starts[c + 1]):
                i = cones.nodes[k]
                sizes[i] = largest
                r[i] -= share * pull[i]
                weights[i] = abs(r[i])

    X = max(of_x / max(columns, 1.0), settings.SIZE_FLOOR_SHARE * errors.X)
    Y = max(of_y / max(model.size - columns, 1.0), settings.SIZE_FLOOR_SHARE * errors.Y)
    relative_gap = (model.products + kappa) / (magnitude + 1e-300)
    allowed = settings.DIRECTION_ACCURACY * max(min(relative_gap, 1e-2), 1e-14)
    strictness = 1 / allowed
    hidden = by_x = by_y = 0.0
    primal = dual = 0
    for i in range(model.size):
        size = sizes[i] + settings.SIZE_FLOOR_SHARE * (Y if side[i] > 0 else X)
        model.natural[i] = size / (abs(u[i]) + (X if side[i] > 0 else Y))
        inverse, term = 1 / size, u[i] * r[i]
        hidden += abs(u[i]) * weights[i]
        error = weights[i] * inverse * side[i]
        primal, dual = max(primal, rank(-error)), max(dual, rank(error))
        weights[i] = inverse * strictness
        by_x += term if side[i] > 0 else 0.0
        by_y += 0.0 if side[i] > 0 else term
    own = min(abs(value), abs(value - model.form_constant))  # a constant must not loosen the gap
    size = max(max(own, 1e-6 * magnitude), 1e-10 * errors.X * errors.Y)
    errors.objective = value + by_y + 0.5 * model.products
    errors.dual_objective = value - by_x - 0.5 * model.products
    errors.primal = from_rank(primal)
    errors.dual = from_rank(dual)
    errors.gap = (model.products + hidden) / size
