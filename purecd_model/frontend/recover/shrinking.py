"""Making a conflict small: irreducible if it is linear, and else as far as bounded work goes."""

import contextlib
from dataclasses import replace

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.conflicts.deletion import deletion_filter
from purecd_model.engine.conflicts.irreducible import FIXED, Conflict
from purecd_model.engine.conflicts.loosening import Loosening
from purecd_model.engine.conflicts.peeling import core_rows
from purecd_model.engine.conflicts.solving import solved
from purecd_model.engine.simplex.deadline import Deadline, OutOfTime
from purecd_model.engine.simplex.factor import Breakdown
from purecd_model.engine.task import Task
from purecd_model.form.stand_ins import INFINITE_LIMIT

from .members import Linear, Members, Proof

# A certificate with no more entries than this is easy to read, so no other is looked for.
FEW_ENTRIES = 8
# Another is looked for in the whole model if that has at most this many nonzeros,
MOST_NONZEROS_SEARCHED = 500_000
# or at most this many times those of the certificate's rows.
MOST_WIDENING = 4
# Setting up a solve with cones costs about as much as this many of its epochs.
EPOCHS_OF_SETUP = 50
# Each of those solves may take this share of the epochs that all of them have.
SHARE_OF_A_TRIAL = 0.25


class Shrinking:
    """Each `proof` that takes the place of another has been checked."""

    def __init__(self, members: Members, proof: Proof, task: Task, allowed: Array | None = None):
        """`task.settings.max_epochs` is for each linear solve, and for all others together.

        `allowed` is a mask of the members that the conflict may have, if not all.
        """
        self._allowed = np.ones(members.count, bool) if allowed is None else allowed
        self._members, self._task, self._deadline = members, task, Deadline.of(task)
        self._epochs_left = task.settings.max_epochs or 0
        self._is_sure = True
        self.proof = proof
        self.is_irreducible = False
        self.is_late = False

    def run(self) -> None:
        first = self.proof
        try:
            self._deadline.check()
            knows_all_bounds = self._members.model.assembly.declared is not None
            self.is_irreducible = self._shrink() and knows_all_bounds
        except OutOfTime:
            self.is_late = True
            self.proof = min(self.proof, first, key=self._entries)

    def _entries(self, proof: Proof) -> int:
        return int(np.count_nonzero(proof.weights[: self._members.first_bound]))

    @property
    def _used(self) -> Array:
        return self.proof.weights != 0

    def _shrink(self) -> bool:
        members, curved = self._members, self._members.curved
        if (members.bounds[0] > members.bounds[1]).any():
            return True  # the conflict is those two bounds
        if curved[self._used].any():
            self._clashes(self._allowed & ~curved)
        if not curved[self._used].any():
            with contextlib.suppress(Breakdown):
                return self._by_pivots()
        self._is_sure = True
        entries = np.flatnonzero(self._used[: members.first_bound])
        lightest_first = np.argsort(np.abs(self.proof.weights[entries]), kind="stable")
        deletion_filter(entries[lightest_first], self._drop)
        return self._is_sure

    def _drop(self, some: Array) -> Array | None:
        if self._epochs_left <= 0:
            self._is_sure = False
            return None
        kept = self._members.with_the_rest(self._used)
        kept[some] = False
        return self._used if self._clashes(kept) else None

    def _clashes(self, kept: Array) -> bool:
        """Whether a solve proves that these members clash. Its proof is then kept."""
        restricted, settings = self._members.restricted(kept), self._task.settings
        most = max(int(SHARE_OF_A_TRIAL * (settings.max_epochs or 0)), EPOCHS_OF_SETUP)
        task = replace(self._task, settings=replace(settings, max_epochs=most))
        found = solved(restricted.form, task)
        self._epochs_left -= found.epochs + EPOCHS_OF_SETUP
        if found.status == "infeasible" and found.ray is not None:
            self.proof = self._members.proof(found.ray, restricted)
            return True
        self._deadline.check()
        self._is_sure = self._is_sure and found.status == "optimal"
        return False

    def _by_pivots(self) -> bool:
        members = self._members
        linear = self._without_huge_bounds(members.linear(members.with_the_rest(self._searched())))
        loosening = Loosening.least(linear.system, self._task)
        self._deadline.check()
        priced = np.bincount(linear.members, loosening.priced_rows(), members.count) > 0
        few = np.flatnonzero(members.with_the_rest(priced)[linear.members])
        if 0 < len(few) < len(linear.members):
            with contextlib.suppress(Breakdown):  # they may not clash after all
                return self._irreducible(linear, few, loosening)
        return self._irreducible(linear, np.arange(len(linear.members)), loosening)

    def _without_huge_bounds(self, linear: Linear) -> Linear:
        """They stand for infinity, and their rounding would spoil a certificate."""
        system, members = linear.system, self._members
        is_idle = np.ones((2, len(system.lower)), bool)
        is_idle[:, : members.width] = ~self._used[members.of_side[:, : members.width]]
        lower = np.where(is_idle[0] & (system.lower <= -INFINITE_LIMIT), -np.inf, system.lower)
        upper = np.where(is_idle[1] & (system.upper >= INFINITE_LIMIT), np.inf, system.upper)
        return linear._replace(system=replace(system, lower=lower, upper=upper))

    def _searched(self) -> Array:
        """The present certificate's members, or all, for a chance of a smaller one."""
        members, used = self._members, self._used
        if self._entries(self.proof) <= FEW_ENTRIES:
            return used
        known, whole = (members.row_lengths @ m[members.of_row] for m in (used, self._allowed))
        is_affordable = whole <= max(MOST_NONZEROS_SEARCHED, MOST_WIDENING * known)
        return self._allowed if is_affordable else used

    def _irreducible(self, linear: Linear, rows: Array, loosening: Loosening) -> bool:
        is_fixed = linear.members[rows] >= self._members.first_bound
        if is_fixed.any():
            rows = rows[core_rows(linear.system.take(rows), is_fixed)]
        own = linear.members[rows]
        own = np.where(own < self._members.first_bound, own, FIXED)
        conflict = Conflict(loosening.take(rows), own, self._deadline)
        try:
            return conflict.make_irreducible()
        finally:
            y = np.zeros(len(linear.members))
            y[rows] = conflict.y
            self.proof = self._members.linear_proof(linear, y)
