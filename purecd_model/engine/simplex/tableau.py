"""A basis with its point and reduced costs, and the steps that every use of it is made of."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.linalg.residuals import residual

from . import settings
from .deadline import Deadline
from .factor import Breakdown, Factor, with_stored_diagonal
from .ratios import combine_rows, dual_ratio, primal_ratio
from .standard import StandardLP


class Tableau:
    """A nonbasic column lies anywhere in its range: d >= 0 if it can rise, <= 0 if it can fall."""

    def __init__(self, lp: StandardLP, basic: Array, z: Array, d: Array, deadline: Deadline):
        self.lp = lp
        self.by_rows = lp.M.tocsr()
        self.deadline = deadline
        self.lower = lp.lower.copy()
        self.upper = lp.upper.copy()
        self.c = lp.c.copy()
        self.basic = basic
        self.z = z
        self.d = d
        self.prices = np.zeros(len(basic))
        self.weights = np.ones(len(z))
        self.random = np.random.default_rng(0)
        self.pivots = 0
        self.least_pivot = np.inf
        """Since the last factor. A small one may have been rounding, and left a singular basis."""
        self.reset_tolerances()
        self.refactor()

    def reset_tolerances(self) -> None:
        """A huge cost that only holds its column on a bound takes no part in the prices."""
        costs = self.lp.c[self.d == 0]
        costs = costs if costs.any() else self.lp.c
        self.primal_tolerance = np.full(len(self.z), _tolerance(self.z))
        self.dual_tolerance = np.full(len(self.z), _tolerance(costs))

    def tighten(self, primal: Array, dual: Array) -> None:
        """Take these tolerances, but none below the rounding of the sums that its column is in."""
        M = abs(self.lp.M)
        z = _floored(self.z)
        shares = M.data / (M @ z + np.abs(self.lp.b))[M.indices]
        felt = np.zeros(len(z))  # the largest share of a row that a unit of the column makes up
        np.fmax.at(felt, np.repeat(np.arange(len(z)), np.diff(M.indptr)), shares)
        slopes = _floored(self.prices) @ M + np.abs(self.c)
        sizes = np.where(felt > 0, 1 / felt, z)
        self.primal_tolerance = np.maximum(primal, settings.FINEST_TOLERANCE * sizes)
        self.dual_tolerance = np.maximum(dual, settings.FINEST_TOLERANCE * slopes)

    def refactor(self) -> None:
        self.deadline.check()
        B = self.lp.M[:, self.basic]
        may_be_singular = self.least_pivot < settings.LEAST_KEPT_PIVOT
        self.factor = Factor(with_stored_diagonal(B) if may_be_singular else B, self.deadline)
        self.least_pivot = np.inf
        self.basic = self.basic[self.factor.order]
        self.place = np.full(len(self.z), -1)
        self.place[self.basic] = np.arange(len(self.basic))

    def recompute(self) -> None:
        """The basic values and the prices from the data, with iterative refinement."""
        z = self.z
        prices = np.zeros(len(self.basic))
        z[self.basic] = 0.0
        self.prices = prices
        self.d = self.c
        for _ in range(settings.MOST_BASIS_REFINEMENTS):
            move = self.factor.solve(residual(self.lp.b, self.by_rows, z))
            shift = self.factor.solve_transposed(self.d[self.basic])
            z[self.basic] += move
            prices += shift
            self.d = residual(self.c, self.lp.M, prices)
            if _is_settled(move, z) and _is_settled(shift, prices):
                break
        self.d[self.basic] = 0.0
        if not (np.isfinite(z).all() and np.isfinite(self.d).all()):
            raise Breakdown

    def cleaned(self) -> tuple[Array, Array]:
        """z and the prices, with what is only rounding away from a bound or from zero put there."""
        z = self.z
        prices = self.prices.copy()
        lp = self.lp
        nearest = np.where(z - lp.lower <= lp.upper - z, lp.lower, lp.upper)
        rounding = np.minimum(settings.REFINED_ROUNDING * _largest(z), self.primal_tolerance)
        z = np.where(np.abs(z - nearest) <= rounding, nearest, z)
        rounding = np.minimum(
            settings.REFINED_ROUNDING * _largest(prices), self.dual_tolerance[lp.units]
        )
        prices[np.abs(prices) <= rounding] = 0.0
        return z, prices

    def drop_rounding_of_prices(self) -> None:
        """Make zero each price and reduced cost that is only what rounding left of its terms."""
        least = settings.FINEST_TOLERANCE * _largest(self.prices)
        least = min(least, settings.FEASIBILITY_TOLERANCE)  # a huge penalty must hide no price
        self.prices[np.abs(self.prices) <= least] = 0.0
        terms = np.abs(self.prices) @ abs(self.lp.M)
        self.d[np.abs(self.d) <= settings.VERTEX_ROUNDING * terms + least] = 0.0

    def column(self, j: int) -> Array:
        """By how much each basic value falls as column j rises by one."""
        self.deadline.check()
        M = self.lp.M
        v = np.zeros(len(self.basic))
        own = slice(M.indptr[j], M.indptr[j + 1])
        v[M.indices[own]] = M.data[own]
        return self.factor.solve(v)

    def row(self, place: int) -> Array:
        self.deadline.check()
        v = np.zeros(len(self.basic))
        v[place] = 1.0
        return self.combined(self.factor.solve_transposed(v))

    def combined(self, v: Array) -> Array:
        out = np.zeros(len(self.z))
        M = self.by_rows
        combine_rows(M.indptr, M.indices, M.data, v, out)
        return out

    def leaving(self, column: Array, sign: float) -> tuple[int, float]:
        state = self.basic, self.z, self.lower, self.upper, self.primal_tolerance, self.weights
        return primal_ratio(*_listed(column), sign, *state)  # type: ignore[no-any-return]

    def entering(self, row: Array, sign: float) -> tuple[int, float]:
        state = self.place, self.d, self.z, self.lower, self.upper, self.dual_tolerance
        return dual_ratio(*_listed(row), sign, *state, self.weights)  # type: ignore[no-any-return]

    def move(self, j: int, column: Array, change: float) -> None:
        if change:
            self.z[j] += change
            self.z[self.basic] -= change * column

    def advance(self, j: int, sign: float, column: Array) -> tuple[int, float]:
        """Move column j until it (place -1) or a basic one meets a bound: the place, the step."""
        place, step = self.leaving(column, sign)
        end = self.upper[j] if sign > 0 else self.lower[j]
        if abs(end - self.z[j]) <= step:
            place = -1
            step = abs(end - self.z[j])
        if step < np.inf:
            self.move(j, column, sign * step)
            if place < 0:
                self.z[j] = end
            else:
                self.settle(self.basic[place], sign * column[place] > 0)
        return place, step

    def settle(self, j: int, below: bool) -> None:
        self.z[j] = self.lower[j] if below else self.upper[j]

    def trusts(self, from_row: float, from_column: float) -> bool:
        """Whether a pivot's two values agree. If they do not, the basis is factored anew."""
        if abs(from_row - from_column) <= settings.MOST_PIVOT_DISAGREEMENT * abs(from_row):
            return True
        if self.factor.count == self.factor.first_update:
            if from_row * from_column > 0:
                return True
            raise Breakdown
        self.refactor()
        return False

    def exchange(self, place: int, j: int, column: Array) -> None:
        """Column j enters the basis. Places may change."""
        self.place[self.basic[place]] = -1
        self.place[j] = place
        self.basic[place] = j
        self.factor.replace(place, column)
        self.pivots += 1
        self.least_pivot = min(self.least_pivot, abs(column[place]))
        if self.pivots % settings.PIVOTS_PER_TIE_WEIGHTS == 0:
            self.weights = self.random.uniform(0.1, 1.0, len(self.z))
        if self.factor.full:
            self.refactor()

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Whatever is done meanwhile is undone."""
        saved = dict(vars(self))
        count = self.factor.count
        for name in ("basic", "place", "z", "d", "lower", "upper"):
            setattr(self, name, saved[name].copy())
        try:
            yield
        finally:
            vars(self).update(saved)
            self.factor.count = count


def _listed(values: Array) -> tuple[Array, Array, int]:
    """The values, where they are not zero, and in how many places."""
    (places,) = (values != 0).nonzero()
    return values, places, len(places)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def _is_settled(correction: Array, values: Array) -> bool:
    return _largest(correction) <= settings.SETTLED_CORRECTION * _largest(values)


def _floored(values: Array) -> Array:
    sizes = np.abs(values)
    return sizes + settings.LEAST_SHARE_OF_MEAN * sizes.sum() / max(len(sizes), 1)


def _tolerance(values: Array) -> float:
    largest = _largest(values) or 1.0
    return max(
        settings.FEASIBILITY_TOLERANCE * min(largest, 1.0), settings.FINEST_TOLERANCE * largest
    )
