"""From a nearly optimal pair to an optimal basis (Megiddo, 1991; Bixby and Saltzman, 1994).

The pair is made exactly complementary, which is optimal for slightly different data. Two pushes
make it basic. The simplex method then mends what the difference in the data left.
"""

from collections.abc import Callable

import numpy as np

from purecd_atoms.compiled import Array

from . import settings
from .deadline import Deadline
from .factor import Breakdown
from .first_basis import independent_columns
from .standard import StandardLP
from .tableau import Tableau

Pushes = tuple[Callable[[Tableau], None], ...]


def cross_over(lp: StandardLP, z: Array, prices: Array, deadline: Deadline) -> Tableau:
    """A fixed column is never basic, unless it is its row's unit column."""
    return _from_a_pair(lp, z, prices, deadline, (_push_prices, _push_values))


def optimal_basis(lp: StandardLP, z: Array, prices: Array, deadline: Deadline) -> Tableau:
    """Only the prices are at a vertex. That spares a step for each column that has a choice."""
    return _from_a_pair(lp, z, prices, deadline, (_push_prices,))


def _from_a_pair(
    lp: StandardLP, z: Array, prices: Array, deadline: Deadline, pushes: Pushes
) -> Tableau:
    z, d = _complementary(lp, z, prices)
    inside = np.minimum(z - lp.lower, lp.upper - z) > 0
    candidates = np.flatnonzero((d == 0) & (lp.lower < lp.upper))
    order = np.lexsort((np.diff(lp.M.indptr)[candidates], ~inside[candidates]))
    chosen = independent_columns(lp.M, candidates[order], deadline)
    basic = np.where(chosen < 0, lp.units, chosen)
    try:
        return _finish(Tableau(lp, basic, z.copy(), d.copy(), deadline), pushes)
    except Breakdown:  # slower, but each column then enters by a ratio test
        return _finish(Tableau(lp, lp.units.copy(), z, d, deadline), pushes)


def sharpened(rough: Tableau) -> Tableau:
    """Another basis, whose breaches of the bounds and of the signs are far smaller.

    At first one tolerance serves the whole LP, and what it allows can be much beside a tiny weight.
    """
    z = rough.z.clip(rough.lp.lower, rough.lp.upper)
    t = Tableau(rough.lp, rough.basic.copy(), z, rough.d.copy(), rough.deadline)
    t.pivots = rough.pivots
    t.recompute()
    primal_breach = np.minimum(rough.primal_tolerance, _excess(t).max(initial=0.0))
    dual_breach = np.minimum(rough.dual_tolerance, _wrong_signs(t).max(initial=0.0))
    t.tighten(settings.SHARPER_TOLERANCE * primal_breach, settings.SHARPER_TOLERANCE * dual_breach)
    return _optimize(t, settings.SHARPENING_PIVOTS_PER_LINE)


def _complementary(lp: StandardLP, z: Array, prices: Array) -> tuple[Array, Array]:
    """Of a column's distance to its bound and its reduced cost, the smaller one becomes zero."""
    d = lp.c - prices @ lp.M
    largest_price = np.abs(prices).max(initial=0.0) or np.inf
    usual = np.abs(lp.c) <= settings.FORBIDDING_COST * largest_price
    bound = np.where(d > 0, lp.lower, lp.upper)
    slope = _typical(np.concatenate([d[usual], lp.c[usual]]))
    held = np.abs(z - bound) * slope <= np.abs(d) * _typical(z)
    return np.where(held, bound, z), np.where(held, d, 0.0)


def _typical(values: Array) -> float:
    """A mean that neither a few huge values nor many zeros decide."""
    roots = np.sqrt(np.abs(values))
    return float((roots @ roots / roots.sum()) ** 2) if roots.any() else 1.0


def _finish(tableau: Tableau, pushes: Pushes) -> Tableau:
    for push in pushes:
        push(tableau)
    return _optimize(tableau, settings.MOST_PIVOTS_PER_LINE)


def _optimize(tableau: Tableau, pivots_per_line: int) -> Tableau:
    most = tableau.pivots + pivots_per_line * sum(tableau.lp.M.shape)
    for _ in range(settings.MOST_SIMPLEX_TURNS):
        if tableau.factor.count > tableau.factor.first_update:
            tableau.refactor()
        tableau.recompute()
        before = tableau.pivots
        if _dual_simplex(tableau, most):
            tableau.recompute()
        if not primal_simplex(tableau, most) and tableau.pivots == before:
            return tableau
    raise Breakdown


def _push_prices(t: Tableau) -> None:
    """Take each basic column's reduced cost to zero, or swap it for one that gets there first."""
    for j in t.basic[np.abs(t.d[t.basic]) > t.dual_tolerance[t.basic]]:
        while True:
            place = t.place[j]
            sign = np.sign(t.d[j])
            row = t.row(place)
            other, step = t.entering(row, sign)
            if step >= abs(t.d[j]):
                t.d -= t.d[j] * row
                break
            column = t.column(other)
            if t.trusts(row[other], column[place]):
                t.d -= sign * step * row
                t.exchange(place, other, column)
                break


def _push_values(t: Tableau) -> None:
    """Take each nonbasic column to a bound, or into the basis."""
    for j in np.flatnonzero((t.place < 0) & (t.lower < t.z) & (t.z < t.upper)).tolist():
        column = t.column(j)
        sign = 1.0 if t.upper[j] - t.z[j] < t.z[j] - t.lower[j] else -1.0
        place, step = t.advance(j, sign, column)
        if step == np.inf:
            place, step = t.advance(j, -sign, column)
        if step == np.inf:  # the optimal set holds a whole line, and so has no vertex
            t.move(j, column, -t.z[j])
        elif place >= 0:
            t.exchange(place, j, column)


def _excess(t: Tableau) -> Array:
    """How far each basic value is beyond its bounds."""
    z = t.z[t.basic]
    return np.maximum(t.lower[t.basic] - z, z - t.upper[t.basic])


def _wrong_signs(t: Tableau) -> Array:
    return np.where(np.where(t.d < 0, t.z < t.upper, t.z > t.lower), np.abs(t.d), 0.0)


def _dual_simplex(t: Tableau, most: int) -> bool:
    """Reach the bounds, with costs shifted to suit the basis. Returns whether it had to."""
    started = False
    while t.pivots <= most:
        excess = _excess(t)
        excess[excess <= 2 * t.primal_tolerance[t.basic]] = 0.0
        if not excess.any():
            return started
        if not started:
            started = True
            way = 1.0 * (t.z < t.upper) - (t.z > t.lower)
            noise = settings.COST_PERTURBATION * t.dual_tolerance * t.random.uniform(1, 2, len(t.z))
            t.d = np.where(t.place < 0, way * (np.maximum(way * t.d, 0.0) + noise), 0.0)
        place = int(excess.argmax())
        j = t.basic[place]
        row = t.row(place)
        below = t.z[j] < t.lower[j]
        other, step = t.entering(row, -1.0 if below else 1.0)
        bounds = t.lower if below else t.upper
        if other < 0:  # the LP is feasible only within eps, which the final check judges
            bounds[j] = t.z[j]
            continue
        column = t.column(other)
        if t.trusts(row[other], column[place]):
            t.d -= (-step if below else step) * row
            t.move(other, column, (t.z[j] - bounds[j]) / column[place])
            t.settle(j, below)
            t.exchange(place, other, column)
    raise Breakdown


def primal_simplex(t: Tableau, most: int, is_enough: Callable[[], bool] = lambda: False) -> bool:
    """Reach the optimum, or a point that is enough, by Devex pricing. Returns whether it had to."""
    started = False
    norms = np.ones(len(t.z))
    while t.pivots <= most:
        wrong = _wrong_signs(t)
        wrong[wrong <= 2 * t.dual_tolerance] = 0.0
        if not wrong.any() or is_enough():
            return started
        started = True
        j = int((wrong / norms).argmax())
        column = t.column(j)
        place, step = t.advance(j, -np.sign(t.d[j]), column)
        if step == np.inf:  # the LP is bounded only within eps, which the final check judges
            t.c[j] -= t.d[j]
            t.d[j] = 0.0
        elif place >= 0:
            row = t.row(place) / column[place]
            t.d -= t.d[j] * row
            t.d[j] = 0.0
            norms = np.maximum(norms, norms[j] * np.abs(row)).clip(max=settings.MOST_DEVEX_WEIGHT)
            t.exchange(place, j, column)
            t.d[t.basic] = 0.0
    raise Breakdown
