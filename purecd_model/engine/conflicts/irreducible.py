"""An irreducible conflict of linear inequalities, by pivots on the LP of their least loosening."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from purecd_atoms.compiled import Array

from ..simplex.crossover import optimal_basis, primal_simplex, sharpened
from ..simplex.deadline import Deadline
from ..simplex.factor import Breakdown
from ..simplex.settings import MOST_FACTOR_UPDATES, MOST_PIVOTS_PER_LINE, MOST_SHARPENINGS
from ..simplex.standard import standard_lp
from ..simplex.tableau import Tableau
from .deletion import deletion_filter
from .loosening import Loosening
from .rotation import FIXED, Rotation
from .witness import Witness

# If trials take more pivots than this on average, each starts from the last one's point.
LONG_TRIAL = 30


class Conflict:
    """A basis of that LP, whose prices are a certificate at a vertex.

    Each row belongs to a member, which is left out as a whole. A member goes only if a checked
    certificate does without it, and stays once a point satisfies all the others.
    """

    def __init__(self, loosening: Loosening, members: Array, deadline: Deadline):
        """Raises `Breakdown` if the pivots find no certificate."""
        self._system, self._members = loosening.system, members
        self._width = len(loosening.system.lower)
        self._tableau = optimal_basis(*standard_lp(loosening.form, loosening.point), deadline)
        self._rotation = Rotation(loosening.system, members)
        self._found: Array | None = None
        """The x of the last trial, if that satisfied all that was left."""
        self._witness: Witness | None = None
        self._trials = self._pivots = 0
        """Of the trials that have found such an x from the certificate's basis."""
        self._is_sure = True
        self.y = self._first_proof()
        """The smallest certificate so far."""

    def _first_proof(self) -> Array:
        """Rows that cancel only to the data's digits need multipliers below the first tolerance."""
        for _ in range(MOST_SHARPENINGS):
            if (y := self._proof()) is not None:
                return y
            self._tableau = sharpened(self._tableau)
        raise Breakdown

    def make_irreducible(self) -> bool:
        """First the members, with all bounds in force, and then the bounds.

        Returns False if rounding left it open whether one of them is needed.
        """
        members, system = self._members, self._system
        self._release_rows(self._idle_rows())
        if not self._has_spare_rows() and not self._has_spare_bounds():
            return True  # a vertex is irreducible
        own = members != FIXED
        shares = np.bincount(members[own], np.abs(self.y * system.b)[own])
        used = np.unique(members[own & (self.y > 0)])
        deletion_filter(used[np.argsort(shares[used], kind="stable")], self._drop_members)
        if self._has_spare_rows():
            self._release_bounds(np.flatnonzero(~self._used_bounds()))
            deletion_filter(np.flatnonzero(self._used_bounds()), self._drop_bounds)
        return self._is_sure

    def _used_members(self) -> Array:
        own = self._members != FIXED
        return np.bincount(self._members[own], self.y[own]) > 0

    def _idle_rows(self) -> Array:
        return ~np.append(self._used_members(), True)[self._members]

    def _used_bounds(self) -> Array:
        """A mask of the lower bounds, and then of the upper ones."""
        forces = self._system.forces(self.y)
        return np.concatenate([forces < 0, forces > 0])

    def _has_spare_rows(self) -> bool:
        """Whether rows are in force that could stand in for those of the certificate.

        The other side of an equality or a range cannot. Without one of a vertex's rows and bounds,
        the others are independent, and so can all hold with equality.
        """
        A, b = self._system.A, self._system.b
        if not (self.y[self._members == FIXED] > 0).all():
            return True
        rows = np.flatnonzero(~self._idle_rows() & (self._members != FIXED))
        rows = rows[np.argsort(self._members[rows], kind="stable")]
        pairs = np.flatnonzero(np.diff(self._members[rows]) == 0)
        one, other = rows[pairs], rows[pairs + 1]
        are_ranges = (b[one] >= -b[other]).all() and not (A[one] + A[other]).count_nonzero()
        return not are_ranges or bool((np.diff(pairs) == 1).any())

    def _has_spare_bounds(self) -> bool:
        """Whether a column on which the certificate's rows cancel has a bound."""
        system = self._system
        cancel = (self.y @ abs(system.A) > 0) & (system.forces(self.y) == 0)
        return bool(np.isfinite([system.lower[cancel], system.upper[cancel]]).any())

    def _drop_members(self, some: Array) -> Array | None:
        if self._rotation.needed[some].any():
            return None
        rows = np.isin(self._members, some)
        in_force = np.isfinite(self._tableau.upper[self._width + 1 :])
        if self._clashes_after(lambda: self._release_rows(rows)):
            self._release_rows(self._idle_rows())
            return self._used_members()
        if len(some) == 1 and self._found is not None:
            self._rotation.needed[some] = True
            self._rotation.spread_from(self._found, in_force)
        return None

    def _drop_bounds(self, some: Array) -> Array | None:
        if not self._clashes_after(lambda: self._release_bounds(some)):
            return None
        self._release_bounds(np.flatnonzero(~self._used_bounds()))
        return self._used_bounds()

    def _release_rows(self, rows: Array) -> None:
        """After x and t, the LP has a column for the value of each row."""
        self._tableau.upper[self._width + 1 :][rows] = np.inf

    def _release_bounds(self, bounds: Array) -> None:
        tableau, width = self._tableau, self._width
        tableau.lower[bounds[bounds < width]] = -np.inf
        tableau.upper[bounds[bounds >= width] - width] = np.inf

    def _clashes_after(self, release: Callable[[], None]) -> bool:
        """Release rows or bounds, and pivot. All of that is undone unless a certificate is left."""
        tableau = self._tableau
        if tableau.factor.count - tableau.factor.first_update > MOST_FACTOR_UPDATES / 2:
            tableau.refactor()  # or each trial would do so, and be undone
        y = self._found = None
        with tableau.trial():
            release()
            try:
                if (found := self._feasible_tableau()) is not None:
                    self._found = found.lp.point(found.z, found.prices).x[: self._width]
                else:
                    y = self._proof()
            except Breakdown:
                self._is_sure = False
        if y is None:
            return False
        self.y = y
        release()
        with contextlib.suppress(Breakdown):
            self._descend()
            tableau.recompute()
        return True

    def _feasible_tableau(self) -> Tableau | None:
        """One whose point satisfies all that is in force. Without one, the trial is optimal."""
        tableau, witness = self._tableau, self._witness
        if witness is not None and witness.reaches(tableau, self._pivots // self._trials):
            return witness.tableau
        self._witness, before = None, tableau.pivots
        self._descend()
        if not self._is_feasible():
            return None
        self._trials += 1
        self._pivots += tableau.pivots - before
        if self._pivots > LONG_TRIAL * self._trials:
            with contextlib.suppress(Breakdown):
                self._witness = Witness(tableau, self._width)
        return tableau

    def _descend(self) -> None:
        tableau = self._tableau
        most = tableau.pivots + MOST_PIVOTS_PER_LINE * sum(tableau.lp.M.shape)
        primal_simplex(tableau, most, self._is_feasible)

    def _is_feasible(self) -> bool:
        return bool(self._tableau.z[self._width] <= self._tableau.primal_tolerance[self._width])

    def _proof(self) -> Array | None:
        """The basis's certificate, checked on the rows and bounds that are in force."""
        tableau, system, width = self._tableau, self._system, self._width
        tableau.recompute()
        y = tableau.lp.point(*tableau.cleaned()).y
        y = np.maximum(y, 0.0) * np.isfinite(tableau.upper[width + 1 :])
        lower = np.where(np.isfinite(tableau.lower[:width]), system.lower, -np.inf)
        upper = np.where(np.isfinite(tableau.upper[:width]), system.upper, np.inf)
        return replace(system, lower=lower, upper=upper).proof_near(y)
