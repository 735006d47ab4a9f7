"""Newton's direction in the homogeneous model, from the factor of the ordinary one.

The homogeneous model (Andersen and Ye, 1999) scales all the data by one more unknown tau, with a
multiplier kappa. Its solutions with tau > 0 are optima, and those with kappa > 0 are certificates.
Its equations are homogeneous, so we keep tau = 1 and write a direction as du + theta * (the
iterate), with theta = d tau. With r the residual and `total` the sum of all products of a slack
and a multiplier, they become

    M du = right - theta (r + 2 pull),        theta * total = <du, r>.

The second is the derivative of the identity <u, r> + total = -(the gap's residual). It needs no
value of any function, and no term ever sees tau.

Near an optimum theta is all but zero. The steps then leave it at zero, which spares them a solve.
"""

import math

import numpy as np

from purecd_model.linalg.kkt import schur, system
from purecd_model.linalg.kkt.system import System
from purecd_model.linalg.pointers import at
from purecd_model.linalg.vectors import add_multiple, dot
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats, Struct, struct

from . import settings
from .model import Model
from .residuals import Residuals

# A smaller theta changes a step by less than its distance from the boundary does.
NEGLIGIBLE_THETA = 1e-2


@struct
class Directions(Struct):
    """The solver of one step's equations, which takes `right` to `du` and `theta`."""

    size: int
    model: Model
    system: System
    errors: Residuals
    right: Floats
    du: Floats
    theta: float
    holds_tau: bool  # whether this step leaves theta at zero
    radial: Floats  # the solution for what theta multiplies
    pivot: float
    error: Floats
    earlier: Floats  # for each correction its du, its image, and its theta
    corrections: int
    miss: float  # the last error that was measured, over what was allowed
    most_corrections: int
    most_stalls: int

    def __init__(self, model: Model, equations: System, errors: Residuals, has_matrices: bool):
        self.size = size = model.size
        self.model, self.system, self.errors = model, equations, errors
        self.theta = 1.0
        self.allocate(size, "right", "du", "radial", "error")
        self.most_corrections = settings.MOST_DIRECTION_REFINEMENTS
        self.most_stalls = settings.MOST_REFINEMENT_STALLS
        if has_matrices:
            self.most_corrections = self.most_stalls = settings.MOST_MATRIX_REFINEMENTS
        self.earlier = np.empty(self.most_corrections * (2 * size + 1))


@routine
def prepare(d: Directions, total: float, kappa: float) -> None:
    """After each factorization. It begins the predictor, as `solve` would."""
    r, pull, side = d.errors.r, d.model.pull, d.model.side
    d.corrections = 0
    d.holds_tau = abs(d.theta) < NEGLIGIBLE_THETA
    if d.holds_tau:
        for i in range(d.size):
            d.right[i] = -pull[i] - r[i]
            d.du[i] = side[i] * d.right[i]
        system.solve_symmetric(d.system, d.du)
        d.holds_tau = abs(dot(d.du, r, d.size)) < NEGLIGIBLE_THETA * total
    if not d.holds_tau:
        for i in range(d.size):
            d.right[i] = -pull[i] - r[i]
            d.du[i] = side[i] * d.right[i]
            d.radial[i] = side[i] * (-2 * pull[i] - r[i])
        system.solve_two(d.system, d.radial, d.du)
        d.pivot = max(total - dot(d.radial, r, d.size), kappa)  # as it is, but for rounding


@routine
def solve(d: Directions) -> None:
    """Begin the direction for a new right side, as if theta were zero."""
    side = d.model.side
    for i in range(d.size):
        d.du[i] = side[i] * d.right[i]
    system.solve_symmetric(d.system, d.du)


@routine
def finish(d: Directions, refine: bool) -> None:
    """It refines by generalized conjugate residuals, which end soon if the factor is off in few
    ways."""
    size, du, error, weights = d.size, d.du, d.error, d.errors.weights
    d.theta = _add_radial(d, du)
    if not refine:
        return
    _image(d, du, d.theta, error)
    for i in range(size):
        error[i] = d.right[i] * weights[i] - error[i]
    _drop_met(d, error)
    norm = dot(error, error, size)
    d.miss = math.sqrt(norm)
    stalls = 0
    for count in range(d.most_corrections):
        change = at(d.earlier, count * (2 * size + 1))
        large = False
        image = at(change, size + 1)
        for i in range(size if norm > 1 else 0):
            change[i] = error[i] / weights[i]
            large = large | (abs(error[i]) > 1)
        if not large or stalls == d.most_stalls:
            return
        system.solve(d.system, change)
        change[size] = _add_radial(d, change)
        _image(d, change, change[size], image)
        _drop_met(d, image)
        for k in range(count):
            old = at(d.earlier, k * (2 * size + 1))
            add_multiple(change, -dot(at(old, size + 1), image, size), old, 2 * size + 1)
        length = math.sqrt(dot(image, image, size))
        if not length > settings.NULL_REFINEMENT * math.sqrt(norm):
            return
        for i in range(2 * size + 1):
            change[i] *= 1 / length
        share = dot(image, error, size)
        add_multiple(du, share, change, size)
        add_multiple(error, -share, image, size)
        d.theta += share * change[size]
        d.corrections += 1
        norm, before = dot(error, error, size), norm
        stalls = stalls + 1 if norm > 0.5 * before else 0


@routine
def _drop_met(d: Directions, errors: Floats) -> None:
    if d.system.schur:
        schur.drop_errors(d.system.schur, errors)


@routine
def _add_radial(d: Directions, v: Floats) -> float:
    """Turn a solution for theta = 0 into du, and return its theta."""
    if d.holds_tau:
        return 0.0
    theta = dot(v, d.errors.r, d.size) / d.pivot
    add_multiple(v, theta, d.radial, d.size)
    return theta


@routine
def _image(d: Directions, du: Floats, theta: float, out: Floats) -> None:
    """The weighted left side."""
    system.times(d.system, d.model.diagonal, du, out)
    r, pull = d.errors.r, d.model.pull
    for i in range(d.size):
        out[i] = (out[i] + theta * (r[i] + 2 * pull[i])) * d.errors.weights[i]
