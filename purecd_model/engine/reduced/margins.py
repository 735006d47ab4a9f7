"""Which lines rest on a corner, how firmly, and the form without those that do.

A column rests if x_j is on a bound or a kink of g_j, and a row if y_i is on one of h_i*. It stays
there while its slope, -(A'y)_j or (Ax)_i, is within the corner's range of subgradients.
"""

from typing import NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import CURVATURE, subdifferential
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from ..termination.sizes import floored
from . import settings


class Lines(NamedTuple):
    """One value for each column, and one for each row."""

    columns: Array
    rows: Array


def margins(form: SaddleForm, A: LinearMap, point: Point) -> Lines:
    """How far each slope can move before its line leaves its corner, relative to its terms.

    A line that is on no corner, or is being pushed off one, has a margin of zero or less.
    """
    sizes = floored(point.x), floored(point.y)
    (rows, columns), (Ax, ATy) = A.two_products(sizes, point, absolute=True)
    return Lines(
        _margins(form.g, point.x, -ATy, columns), _margins(form.h.conjugate(), point.y, Ax, rows)
    )


def _margins(f: Separable, t: Array, slope: Array, size: Array) -> Array:
    margin = np.empty(f.size)
    _fill_margins(f.table, f.plain, t, slope, size, margin)
    return margin


@kernel("in f8[][], in ?[], in f8[], in f8[], in f8[], f8[]")
def _fill_margins(
    f: Array, plain: Array, t: Array, slope: Array, size: Array, margin: Array
) -> None:
    for i in range(len(t)):
        least, most, bend = subdifferential(t[i], 0.0, True, f, i)
        room = min(slope[i] - bend - least, most + bend - slope[i])
        margin[i] = room / (size[i] + 1e-300) if plain[i] else -np.inf


def in_doubt(form: SaddleForm, now: Lines, earlier: Lines) -> Lines:
    """Masks of the lines that may be off their corners at the optimum, given two points' margins.

    A line in play with no curvature is an unknown that only the other side's equations fix. So
    each side keeps at least as many lines as the other has of those.
    """
    columns = max(_reach(now.columns, earlier.columns), _unknowns(form.h.conjugate(), now.rows))
    rows = max(_reach(now.rows, earlier.rows), _unknowns(form.g, now.columns))
    return Lines(
        least_firm(now.columns, columns + settings.SPARE_LINES),
        least_firm(now.rows, rows + settings.SPARE_LINES),
    )


def is_degenerate(form: SaddleForm, margin: Lines) -> bool:
    """Whether one side has far more unknowns than the other has lines in play. They are then not
    unique, and the reduced form would choose them with no regard for the held lines."""
    columns, rows = (np.count_nonzero(side <= 0) for side in margin)
    most_columns, most_rows = settings.MOST_DEGENERACY * rows, settings.MOST_DEGENERACY * columns
    return bool(
        _unknowns(form.g, margin.columns) > most_columns
        or _unknowns(form.h.conjugate(), margin.rows) > most_rows
    )


def _reach(now: Array, earlier: Array) -> int:
    """The lines now in play were all among so many of the least firm at the earlier point. The
    rest of the way is shorter than that was, so as many should hold those of the optimum."""
    return int(np.count_nonzero(earlier <= earlier.max(where=now <= 0, initial=0.0)))


def _unknowns(f: Separable, margin: Array) -> int:
    in_play = np.flatnonzero(margin <= 0)
    return int(np.count_nonzero(f.plain[in_play] & (f.table[in_play, CURVATURE] == 0)))


def least_firm(margin: Array, count: int) -> Array:
    """A mask of about so many lines. It has all that are in play."""
    if count >= len(margin):
        return np.ones(len(margin), bool)
    return (margin <= 0) | (margin < np.partition(margin, count)[count])


class Reduction:
    """The form with all but the `kept` lines held where `point` has them."""

    def __init__(self, whole: SaddleForm, A: LinearMap, point: Point, kept: Lines):
        self.columns, self.rows = columns, rows = Lines(*map(np.flatnonzero, kept))
        self._held = x, y = Point(point.x * ~kept.columns, point.y * ~kept.rows)
        Ax, ATy = A.products(x, y)
        # The saddle function <Ax, y> - h*(y) + g(x), split into held and kept lines.
        constant = whole.constant + Ax @ y
        constant += whole.g.evaluate(x)[1].sum(where=~kept.columns)
        constant -= whole.h.conjugate().evaluate(y)[1].sum(where=~kept.rows)
        g = whole.g.take(columns).tilt(ATy[columns])
        h = whole.h.take(rows).compose(shift=Ax[rows])
        self.form = SaddleForm(whole.matrix.take(rows, columns), g, h, float(constant))

    def widen(self, point: Point) -> Point:
        x, y = self._held.x.copy(), self._held.y.copy()
        x[self.columns], y[self.rows] = point
        return Point(x, y)
