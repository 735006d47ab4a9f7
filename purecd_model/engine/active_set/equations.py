"""Optimality as one equation for each coordinate, with its corners rounded by a radius.

With t = (x, Ax) and s = (-A'y, y), a point is optimal when t = prox(t + step * s), for any positive
steps. The prox of a piecewise function has at most four corners. Each corner max(z, 0) is rounded
to (z + sqrt(z^2 + 4 radius^2)) / 2, as by Chen and Harker, Kanzow, and Smale. At radius zero,
Newton's method on these equations is the primal-dual active set method.
"""

import numpy as np

from purecd_atoms.compiled import clip, inline
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER, prox, subdifferential
from purecd_model.linalg.kkt import few_columns, system
from purecd_model.linalg.kkt.equilibration import equilibrate
from purecd_model.linalg.kkt.products import Symmetric, add_product
from purecd_model.linalg.kkt.system import HELD
from purecd_model.runtime.routines import call_back, reordered_routine, routine
from purecd_model.runtime.structs import Floats, Table

from .pieces import is_corner, next_piece, piece_at
from .settings import FARTHEST_CORNER, LEAST_SLOPE, MOST_WEIGHT_DRIFT
from .state import State


@inline
def _bump(z: float, radius: float, is_there: bool) -> tuple[float, float, float]:
    """What rounding adds to max(z, 0), and its derivatives in z and in the radius."""
    root = np.sqrt(z * z + 4 * radius * radius)
    inverse = 1 / (root * (root + abs(z)))  # one division serves all three
    turn = 2 * radius * radius * inverse
    bump = turn * root, -turn if z > 0 else turn, 2 * radius * (root + abs(z)) * inverse
    return bump if is_there & (abs(z) < FARTHEST_CORNER) else (0.0, 0.0, 0.0)


@inline
def _rounding(v: float, step: float, radius: float, f: Table, i: int) -> tuple[float, float, float]:
    """For the prox of row i without its curvature: what rounding adds at v, the slope there, and
    the derivative in the radius. It has no branches, so that a loop over the rows vectorizes."""
    lower, upper, curvature = f[i, LOWER], f[i, UPPER], f[i, CURVATURE]
    kink, stretch = clip(f[i, KINK], lower, upper), 1 + step * curvature
    # The prox rises from the first corner to the second, and from the third to the fourth.
    bent = kink + step * curvature * (kink - f[i, KINK])
    second, third = bent + step * f[i, LEFT], bent + step * f[i, RIGHT]
    first, fourth = second + (lower - kink) * stretch, third + (upper - kink) * stretch
    slope = 1.0 if ((first < v) & (v <= second)) | ((third < v) & (v <= fourth)) else 0.0
    rises_early, rises_late = first < second, third < fourth
    is_bent = not (rises_early & rises_late & (second == third))  # else those two corners cancel
    a, b = _bump(v - first, radius, rises_early), _bump(v - second, radius, rises_early & is_bent)
    c, d = _bump(v - third, radius, rises_late & is_bent), _bump(v - fourth, radius, rises_late)
    return a[0] - b[0] + c[0] - d[0], slope + a[1] - b[1] + c[1] - d[1], a[2] - b[2] + c[2] - d[2]


@routine
def linearize(z: State, radius: float) -> None:
    """The residuals at the point and, if the radius is positive, the rounded equations."""
    f, t, s, unit, near, balance, size = z.f, z.t, z.s, z.unit, z.near, z.balance, z.size
    for i in range(size):
        step = balance * unit[i] * unit[i]
        near[i] = prox(t[i] + step * s[i], step, f, i)
    for i in range(size if radius > 0 else 0):
        step = balance * unit[i] * unit[i]
        added, slope, widening = _rounding(t[i] + step * s[i], step, radius * unit[i], f, i)
        shrink = 1 / (1 + step * f[i, CURVATURE])
        z.miss[i] = near[i] + shrink * added - t[i]
        z.slope[i] = shrink * slope
        z.widening[i] = shrink * widening * unit[i]
    _measure(z, radius > 0)


@reordered_routine
def _measure(z: State, is_rounded: bool) -> None:
    t, s, unit, balance = z.t, z.s, z.unit, z.balance
    rounded = exact = size = 0.0
    for i in range(z.size):
        inverse = 1 / unit[i]
        exact += ((z.near[i] - t[i]) * inverse) ** 2
        rounded += (z.miss[i] * inverse) ** 2
        size += (t[i] * inverse) ** 2 + (balance * unit[i] * s[i]) ** 2
    z.residual, z.scale = np.sqrt(exact / z.size), np.sqrt(size / z.size)
    z.rounded = np.sqrt(rounded / z.size) if is_rounded else z.residual


@routine
def aim_rounded(z: State, change: float) -> None:
    """Newton's equations for the rounded residual, with this `change` of the radius."""
    for i in range(z.size):
        step, slope = z.balance * z.unit[i] * z.unit[i], clip(z.slope[i], LEAST_SLOPE, 1.0)
        miss, rest = z.miss[i] + change * z.widening[i], max(1 - slope, LEAST_SLOPE)
        if i < z.columns:
            inverse = 1 / (slope * step)
            z.diagonal[i], z.direction[i] = rest * inverse, miss * inverse
        else:
            inverse = 1 / rest
            z.diagonal[i], z.direction[i] = slope * step * inverse, -miss * inverse
    z.factored = False


@routine
def choose_pieces(z: State, keep: bool) -> None:
    """Take the pieces of the prox, or `keep` the old ones. What they hold is put in its place: a
    column on its corner, and the multiplier of a row on a straight piece."""
    f, moved = z.f, False
    for i in range(z.size):
        piece = z.pieces[i] = next_piece(z.pieces[i], z.near[i], keep, f, i)
        held = is_corner(piece) if i < z.columns else not is_corner(piece) and f[i, CURVATURE] == 0
        if held and z.point[i] != f[i, piece]:
            z.point[i], moved = f[i, piece], True
    if moved:
        multiply(z, False)


@routine
def aim_sharp(z: State) -> None:
    """The equations of the optimum on the present pieces."""
    f = z.f
    for i in range(z.size):
        piece, t, curvature = z.pieces[i], z.t[i], f[i, CURVATURE]
        diagonal, right = HELD, 0.0
        if not is_corner(piece):
            excess = z.s[i] - f[i, piece] - curvature * (t - f[i, KINK])
            if i < z.columns:
                diagonal, right = curvature, excess
            elif curvature > 0:
                diagonal, right = 1 / curvature, -excess / curvature
        elif i >= z.columns:
            diagonal, right = 0.0, t - f[i, piece]
        z.factored &= diagonal == z.diagonal[i]
        z.diagonal[i], z.direction[i] = diagonal, right


@routine
def solve(z: State) -> bool:
    """Turn the right side in `direction` into the direction. False if the factor is too costly."""
    for i in range(z.size):
        z.origin[i] = z.point[i]
    z.steps += 1
    factor(z)
    if z.system or z.by_few:
        substitute(z, z.direction)
    elif z.solve_in_play:
        z.factored = not call_back(z.solve_in_play.entry)
    return z.factored


@routine
def factor(z: State) -> None:
    if z.few and not z.factored:
        z.factored = z.by_few = few_columns.factor(z.few, z.diagonal, z.natural)
    if z.system and not z.factored:
        system.factor(z.system, z.diagonal, z.natural, z.boost, False)
        z.factored = True


@routine
def substitute(z: State, v: Floats) -> None:
    """Replace a right side by its solution, with the factor that `factor` has made."""
    if z.few and z.by_few:
        few_columns.solve(z.few, v)
    elif z.system:
        system.solve(z.system, v)


@routine
def move(z: State, length: float, every_column: bool) -> None:
    """The point at this length along the direction."""
    for i in range(z.size):
        z.point[i] = z.origin[i] + (length * z.direction[i] if z.diagonal[i] < HELD else 0.0)
    multiply(z, every_column)


@routine
def multiply(z: State, every_column: bool) -> None:
    """The point's values and slopes."""
    point, products = z.point, z.products
    if z.few:
        few_columns.multiply(z.few, point, products, every_column or bool(z.system))
    elif z.system:
        for i in range(z.size):
            products[i] = 0.0
        add_product(z.system.coupling, point, products, False)
    elif z.multiply_in_play:
        z.every_column = every_column
        call_back(z.multiply_in_play.entry)
    for j in range(z.columns):
        z.t[j], z.s[j] = point[j], -products[j]
    for i in range(z.columns, z.size):
        z.t[i], z.s[i] = products[i], point[i]


@routine
def find_units(z: State, coupling: Symmetric) -> None:
    """For a new matrix."""
    equilibrate(coupling, z.size, z.side, z.no_cones, z.unit, z.miss, z.slope)
    for i in range(z.columns, z.size):
        z.unit[i] = 1 / z.unit[i]  # a row's value has the inverse of its multiplier's unit
    z.balance, z.factored, z.at_answer = 0.0, False, False


@routine
def load_entries(z: State, entries: Floats) -> None:
    """Go on with these entries of a sparse A, whose whole system is factored."""
    if z.system:
        A = z.system.coupling
        for p in range(A.count):
            A.values[p] = entries[p]
        if z.few:
            for p in range(A.count):
                z.few.lines[A.first[p] * z.few.height + A.second[p] - z.columns] = entries[p]
            z.few.finished = 0
        find_units(z, A)


@routine
def weigh(z: State) -> None:
    """The balance is the size of the values over that of the slopes. The functions' own count too,
    for a start at zero."""
    f, t, s, unit = z.f, z.t, z.s, z.unit
    values = slopes = 0.0
    for i in range(z.size):
        value = clip(t[i], f[i, LOWER], f[i, UPPER])
        bend = f[i, CURVATURE] * (value - f[i, KINK])
        values += max(abs(value), abs(f[i, KINK]) if f[i, CURVATURE] > 0 else 0.0) / unit[i]
        slopes += (abs(s[i]) + abs(bend) + (abs(f[i, LEFT]) + abs(f[i, RIGHT])) / 2) * unit[i]
    balance = values / slopes if values > 0 and slopes > 0 else 1.0
    if not z.balance / MOST_WEIGHT_DRIFT < balance < z.balance * MOST_WEIGHT_DRIFT:
        z.balance, z.factored = balance, False
        for i in range(z.size):
            step = balance * unit[i] * unit[i]
            z.natural[i] = 1 / step if i < z.columns else step


@routine
def settle(z: State) -> None:
    """The answer: x is its exact prox, and y a subgradient at that of Ax, so zeros are exact."""
    for i in range(z.size):
        least, most, bend = subdifferential(z.near[i], 0.0, True, z.f, i)
        z.answer[i] = z.near[i] if i < z.columns else clip(z.s[i], least + bend, most + bend)
        z.pieces[i] = piece_at(z.near[i], z.f, i)
