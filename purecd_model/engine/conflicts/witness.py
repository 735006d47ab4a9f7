"""A point that satisfies all members but one, moved on to satisfy all but another.

In some models such a point is hundreds of pivots from the certificate's basis, as when a backlog
must be cleared week by week. It is then only a few pivots from the last such point.
"""

import numpy as np

from ..simplex.crossover import primal_simplex
from ..simplex.factor import Breakdown
from ..simplex.tableau import Tableau


class Witness:
    def __init__(self, found: Tableau, loosening: int):
        """`found` is at such a point, and its column `loosening` is t. It does not change."""
        self.tableau = Tableau(found.lp, found.basic, found.z.copy(), found.d, found.deadline)
        self.tableau.primal_tolerance = found.primal_tolerance
        self._loosening = loosening

    def reaches(self, goal: Tableau, most_pivots: int) -> bool:
        """Whether pivots take it within that tableau's bounds, at t = 0. False proves nothing."""
        t, lower, upper = self.tableau, goal.lower, goal.upper.copy()
        upper[self._loosening] = 0.0
        is_below, is_above = t.z < lower - t.primal_tolerance, t.z > upper + t.primal_tolerance
        # A column that is outside pays for its distance, and stops at the bound that it breaks.
        t.c = 1.0 * is_above - is_below
        t.lower = np.select([is_above, is_below], [upper, -np.inf], lower)
        t.upper = np.select([is_above, is_below], [np.inf, lower], upper)

        def is_inside() -> bool:
            return bool((np.maximum(lower - t.z, t.z - upper) <= t.primal_tolerance).all())

        try:
            t.recompute()
            primal_simplex(t, t.pivots + most_pivots, is_inside)
        except Breakdown:
            return False
        return is_inside()
