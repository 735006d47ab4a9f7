"""What can take part in a conflict: entries of constraints, declared bounds, and the rest.

Members are numbered in that order. The rest are the rows and cones that define an atom, its domain,
or a variable's attributes. Like the declared bounds, they are always in force.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.engine.conflicts.inequalities import Inequalities
from purecd_model.engine.simplex.pieces import L1_BALL
from purecd_model.engine.termination.farkas import column_forces
from purecd_model.form.saddle import SaddleForm

from ..canon.builder import OBJECTIVE, Origin
from ..canon.constraints import Record
from ..canon.model import Model
from ..canon.variables import VariableLayout


class Proof(NamedTuple):
    """A certificate, as a sum of the members that ends in the contradiction gap <= 0."""

    weights: Array
    """Each member's multiplier. That of an equality is negative if its left side is too small."""
    gap: float


class Restricted(NamedTuple):
    """The question whether some of the members can hold together."""

    form: SaddleForm
    setters: tuple[Array, Array]
    """For each slot, the row of a limit that sets its lower bound and its upper bound, or -1."""


class Linear(NamedTuple):
    """The members that are linear or piecewise linear, written out."""

    system: Inequalities
    members: Array
    """That of each row."""
    signs: Array
    """-1 for the second row of an equality."""


def row_entries(record: Record) -> Array:
    """The constraint's entry for each row of one of its limits, or for each block of its cone."""
    if record.cone is not None:
        return np.arange(len(record.cone.slots) // record.cone.function.widest)
    if not record.limits:
        return np.zeros(0, np.intp)
    shape = record.constraint.shape
    entries = np.arange(record.constraint.size).reshape(shape).ravel("F")
    return entries if record.entries is None else entries[record.entries]


class Members:
    def __init__(self, model: Model):
        self.model, self.width = model, model.form.g.size
        own = [(k, r, row_entries(r)) for k, r in zip(model.origins, model.records, strict=True)]
        self.records = [(k, record, entries) for k, record, entries in own if k >= 0]
        sizes = np.zeros(len(model.problem.constraints), np.intp)
        for number, _, entries in self.records:
            sizes[number] = max(sizes[number], entries.max(initial=-1) + 1)
        self.starts = np.concatenate([[0], np.cumsum(sizes)])
        """The first member of each constraint, and last the first of the bounds."""
        self.first_bound = int(self.starts[-1])
        self.first_other = self.first_bound + 2 * self.width
        self.others: list[Origin] = []
        self.of_row = np.zeros(len(model.assembly.limits.slot), np.intp)
        """The member that each row of a limit belongs to."""
        self.of_side = np.zeros((2, sum(model.form.shape)), np.intp)
        """The member that a slot's domain belongs to, from below and from above."""
        self._assign_rows()
        self._assign_slots()
        self.count = self.first_other + len(self.others)
        self._domain = Separable.stack([model.form.g.domain(), model.form.h.domain()])
        self.bounds = self._own_bounds()
        """Each slot's lower and upper bound, before any limit has tightened them."""

    def _assign_rows(self) -> None:
        owned = set()
        for number, record, entries in self.records:
            for limit in record.limits:
                self.of_row[limit.start :][: len(entries)] = self.starts[number] + entries
                owned.add(limit.start)
        for limit in self.model.assembly.limits.limits:
            if limit.start not in owned:
                self.of_row[limit.start :][: len(limit.side)] = self._other(limit.origin)

    def _assign_slots(self) -> None:
        self.of_side[:, : self.width] = self.first_bound + np.arange(2 * self.width).reshape(2, -1)
        for term in self.model.assembly.terms:
            if term.slots.size:
                self.of_side[:, term.slots] = self._other(term.origin)
        for number, record, entries in self.records:
            if record.cone is not None:
                members = (self.starts[number] + entries).repeat(record.cone.function.widest)
                self.of_side[:, record.cone.slots] = members

    def _other(self, origin: Origin) -> int:
        self.others.append(origin)
        return self.first_other + len(self.others) - 1

    def _own_bounds(self) -> Array:
        parts = self.model.assembly
        hidden = np.repeat([[-np.inf], [np.inf]], self._domain.size, axis=1)
        if parts.declared is not None:
            hidden[:, : self.width] = parts.declared
        is_set = (np.array(parts.setters) >= 0) & np.concatenate([parts.g.plain, parts.h.plain])
        return np.where(is_set, hidden, self._domain.table[:, [LOWER, UPPER]].T)

    @property
    def curved(self) -> Array:
        """A mask of the members that no linear inequalities describe."""
        curved = np.zeros(self.count, bool)
        for group in self._domain.groups:
            curved[self.of_side[0, group.index]] = group.family.primal.norm != L1_BALL
        return curved

    @property
    def objective_restricts(self) -> bool:
        """Whether the objective may be finite at some points only, as log(x) is."""
        is_bounded = np.isfinite(self.bounds) | ~self._domain.plain
        own = np.unique(np.concatenate([self.of_row, self.of_side[is_bounded]])) - self.first_other
        return any(self.others[k].source == OBJECTIVE for k in own[own >= 0])

    def owner(self, member: int) -> cp.Constraint | cp.Variable:
        """Of an entry, or of a bound on one of the user's variables."""
        if member < self.first_bound:
            return self.model.problem.constraints[np.searchsorted(self.starts, member, "right") - 1]
        column = (member - self.first_bound) % self.width
        return next(x.variable for x in self.model.layouts if column < x.columns.stop)

    def of_bounds(self, layout: VariableLayout, side: int) -> Array:
        """A plain variable's lower (0) or upper (1) bounds, in the order of `np.ravel`."""
        columns = np.r_[layout.columns].reshape(layout.variable.shape, order="F").ravel()
        return self.first_bound + side * self.width + columns

    def with_the_rest(self, chosen: Array) -> Array:
        """A mask of these members, and of all that are always in force."""
        return chosen | (np.arange(self.count) >= self.first_bound)

    def restricted(self, kept: Array) -> Restricted:
        limits, table = self.model.assembly.limits, self._domain.table.copy()
        lower, upper = np.where(kept[self.of_side], self.bounds, [[-np.inf], [np.inf]])
        slots = np.where(kept[self.of_row], limits.slot, -1)
        setters = replace(limits, slot=slots).tighten(lower, upper)
        table[:, LOWER], table[:, UPPER] = lower, upper
        groups = [self._kept_blocks(group, kept) for group in self._domain.groups]
        f = Separable(table, tuple(group for group in groups if group.index.size))
        g, h = f.take(np.arange(self.width)), f.take(np.arange(self.width, f.size))
        return Restricted(SaddleForm(self.model.form.matrix, g, h), setters)

    def _kept_blocks(self, group: Group, kept: Array) -> Group:
        return group.take(np.flatnonzero(kept[self.of_side[0, group.index[:, 0]]]))

    def proof(self, ray: Array, of: Restricted | None = None) -> Proof:
        """For the engine's certificate of the model's form, or of a restricted one."""
        form, setters = of or (self.model.form, self.model.assembly.setters)
        if ray.any():
            forces = column_forces(form, ray)
            slopes = np.concatenate([forces, ray])
            pushes = np.array([np.minimum(slopes, 0), np.maximum(slopes, 0)])
            gap = -float(form.g.support(forces)[1].sum() + form.h.support(ray)[1].sum())
        else:  # two bounds on one slot cross
            lower, upper = np.concatenate([form.g.table, form.h.table])[:, [LOWER, UPPER]].T
            if (self.bounds[0] > self.bounds[1]).any():
                (lower, upper), setters = self.bounds, (np.full(len(lower), -1),) * 2
            slot = np.argmax(lower - upper)
            pushes = np.zeros((2, len(lower)))
            pushes[:, slot], gap = (-1.0, 1.0), float(lower[slot] - upper[slot])
        rows, scale = np.array(setters), self.model.assembly.limits.scale
        weights, is_set = np.zeros(self.count), rows >= 0
        np.add.at(weights, self.of_row[rows[is_set]], pushes[is_set] / scale[rows[is_set]])
        np.add.at(weights, self.of_side[~is_set], np.abs(pushes[~is_set]))
        return Proof(weights, gap)

    @cached_property
    def row_lengths(self) -> Array:
        """The number of coefficients in each row of a limit."""
        slots, counts = self.model.assembly.limits.slot, self.model.form.matrix.row_counts()
        return np.concatenate([np.ones(self.width, np.intp), counts, [0]])[slots]

    def linear(self, kept: Array) -> Linear:
        """Those of the kept members. No other row of A is written out, as A may be huge."""
        limits, width = self.model.assembly.limits, self.width
        rows = np.flatnonzero((limits.slot >= 0) & kept[self.of_row])
        twins = rows[limits.equal[rows]]
        signs = np.repeat([1.0, -1.0], [len(rows), len(twins)])
        rows = np.concatenate([rows, twins])
        parts = [self._slot_rows(limits.slot[rows], signs * limits.scale[rows])]
        sides, members = [-signs * limits.offset[rows]], [self.of_row[rows]]
        for sign, bound, owner in zip((-1.0, 1.0), self.bounds, self.of_side, strict=True):
            own = width + np.flatnonzero((np.isfinite(bound) & kept[owner])[width:])
            parts.append(self._slot_rows(own, np.full(len(own), sign)))
            sides.append(sign * bound[own])
            members.append(owner[own])
        A = sp.vstack(parts, format="csr")
        for group in self._domain.groups:
            if group.family.primal.norm == L1_BALL:
                balls = self._kept_blocks(group, kept)
                u = self._slot_rows(balls.index.ravel(), balls.scale.repeat(balls.index.shape[1]))
                A, side = _with_l1_balls(A, u, balls)
                owners = self.of_side[0, balls.index]
                sides.append(side)
                members.append(np.concatenate([owners.ravel(), owners.ravel(), owners[:, 0]]))
        A.eliminate_zeros()
        lower, upper = np.repeat([[-np.inf], [np.inf]], A.shape[1], axis=1)
        lower[:width], upper[:width] = self.bounds[:, :width]
        system = Inequalities(A, np.concatenate(sides), lower, upper)
        signs = np.pad(signs, (0, A.shape[0] - len(signs)), constant_values=1.0)
        return Linear(system, np.concatenate(members), signs)

    def _slot_rows(self, slots: Array, scales: Array) -> sp.csr_array:
        """These rows of [I; A], times the scales."""
        rows = np.unique(slots[slots >= self.width]) - self.width
        taken = [self.model.form.matrix.take_rows(rows).to_csr()] if rows.size else []
        both = sp.vstack([sp.eye_array(self.width), *taken], format="csr")
        places = self.width + np.searchsorted(rows, slots - self.width)
        return sp.diags_array(scales) @ both[np.where(slots < self.width, slots, places)]

    def linear_proof(self, linear: Linear, y: Array) -> Proof:
        """For a certificate of the linear members' rows."""
        weights = np.bincount(linear.members, linear.signs * y, self.count)
        forces = linear.system.forces(y)[: self.width]
        np.add.at(weights, self.of_side[:, : self.width], np.maximum([-forces, forces], 0))
        return Proof(weights, linear.system.gap(y))


def _with_l1_balls(A: sp.csr_array, u: sp.csr_array, balls: Group) -> tuple[sp.csr_array, Array]:
    """A above the rows |ux + shift| <= s and sum(s) <= radius, on new columns s. Also their b."""
    count, width = balls.index.shape
    u.resize(count * width, A.shape[1])
    s, sums = sp.eye_array(count * width), sp.kron(sp.eye_array(count), np.ones((1, width)))
    shift = balls.shift.ravel()
    written = sp.block_array([[A, None], [u, -s], [-u, -s], [None, sums]], format="csr")
    return written, np.concatenate([-shift, shift, balls.params[:, 0]])
