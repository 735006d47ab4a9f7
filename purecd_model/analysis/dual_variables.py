"""The variables of a dual problem: a multiplier for each constraint, declared bound and kink."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import KINK, LEFT, LOWER, RIGHT, UPPER
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.labels import Item, Labelled, copy_labels, label, label_from_file
from purecd_model.frontend.names import all_entry_names, is_from_file, name_constraint
from purecd_model.frontend.rewriting import (
    bounded_entries,
    limit_is_left,
    sides,
    substituted,
    without_cumsum,
)


class Multiplier(NamedTuple):
    """The term <variable, G x + offset> of the Lagrangian."""

    variable: cp.Variable
    G: sp.csr_array
    offset: Array


class ColumnBlock(NamedTuple):
    """The columns of one variable, which give one constraint of the dual."""

    name: str
    columns: slice
    sign: int
    """The sign that all of them declare, or 0."""
    variable: cp.Variable | None
    """Set if the columns are its entries."""


class Multipliers:
    """Collects the terms of the Lagrangian. `way` is -1 if the problem maximizes, and else 1."""

    def __init__(self, model: Model, way: float, column_signs: Array, as_prices: bool):
        self.model = model
        self.way = way
        self.column_signs = column_signs
        """1 or -1 for a column that has a sign, which needs no multiplier. 0 for the others."""
        self.as_prices = as_prices
        self.terms: list[Multiplier] = []
        self.limits: list[cp.Constraint] = []
        """The constraints on the multipliers, beside their signs."""
        self._taken = set[str]()

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "'"
        self._taken.add(name)
        return name

    def add_constraint(self, constraints: list[cp.Constraint], number: int) -> None:
        constraint = constraints[number]
        parts = sides(constraint)
        if parts is None or not (parts.left.is_affine() and parts.right.is_affine()):
            raise not_covered(f"{name_constraint(constraints, number)} is not linear")
        G, offset = self._coefficients(constraint, parts.left - parts.right)
        entries = np.arange(constraint.size)
        if self.as_prices and not parts.equal:
            entries = entries[~self._take_as_signs(G, offset)]
            if not entries.size:
                return
        is_lower = limit_is_left(constraint)
        sign = self._sign(is_lower)
        y = cp.Variable(
            constraint.shape if entries.size == constraint.size else entries.size,
            self.fresh(constraint.label or f"y{number}"),
            nonneg=not parts.equal and sign > 0,
            nonpos=not parts.equal and sign < 0,
        )
        label_like(y, constraint, entries)
        if is_from_file(y):  # a bound has its column's name, and both ends of a range have one name
            end = "_fixed" if parts.equal else "_lower" if is_lower else "_upper"
            suffix = end if bounded_entries(constraint) else ""
            label_from_file(y, [self.fresh(name + suffix) for name in all_entry_names(y, "")])
        G, offset = G[entries], offset[entries]
        endless = np.isinf(offset)  # no limit at all
        if endless.any():
            self.limits.append(cp.vec(y, "F")[np.flatnonzero(endless)] == 0)
        self.terms.append(Multiplier(y, sign * G, np.where(endless, 0.0, sign * offset)))

    def add_pieces(self, f: Array, slots: sp.csr_array, block: ColumnBlock) -> None:
        """The multipliers of declared bounds other than the sign, and of kinks, as in |t|."""
        for what, chosen, end, way in (
            ("lower", np.isfinite(f[:, LOWER]) & (block.sign != 1), f[:, LOWER], -1.0),
            ("upper", np.isfinite(f[:, UPPER]) & (block.sign != -1), f[:, UPPER], 1.0),
            ("kink", f[:, LEFT] < f[:, RIGHT], f[:, KINK], 1.0),
        ):
            own = np.flatnonzero(chosen)
            if not own.size:
                continue
            sign = 1.0 if what == "kink" else self._sign(what == "lower")
            name = self.fresh(f"{block.name}_{what}")
            y = cp.Variable(len(own), name, nonneg=sign > 0, nonpos=sign < 0)
            label_like(y, block.variable, own)
            self.terms.append(Multiplier(y, sign * way * slots[own], -sign * way * end[own]))
            if what == "kink":  # max(t, 0) times the jump in slope is the largest y t up to it
                self.limits.append(y <= (f[:, RIGHT] - f[:, LEFT])[own])

    def _sign(self, is_lower: bool) -> float:
        """A price is the optimum's slope as a limit rises. It is the dual value times this."""
        if not self.as_prices:
            return 1.0
        return self.way if is_lower else -self.way

    def _take_as_signs(self, G: sp.csr_array, offset: Array) -> Array:
        """Give a sign to each column that a row such as x >= 0 is about. Marks those rows."""
        taken = np.zeros(len(offset), bool)
        for row in np.flatnonzero((np.diff(G.indptr) == 1) & (offset == 0)):
            column, sign = G.indices[G.indptr[row]], -np.sign(G.data[G.indptr[row]])
            if self.column_signs[column] != -sign:
                self.column_signs[column] = sign
                taken[row] = True
        return taken

    def _coefficients(
        self, constraint: cp.Constraint, excess: cp.Expression
    ) -> tuple[sp.csr_array, Array]:
        """The matrix on the model's columns, and the offset."""
        width = self.model.form.shape[1]
        if not constraint.size:
            return sp.csr_array((0, width)), np.zeros(0)
        values = {p.id: cp.Constant(cvx.stored_value(p)) for p in constraint.parameters()}
        ids = {variable.id for variable in constraint.variables()}
        layouts = [layout for layout in self.model.layouts if layout.variable.id in ids]
        excess = without_cumsum(substituted([excess], values)[0])
        with np.errstate(invalid="ignore"):
            G, offset = cvx.coefficients(excess, [layout.variable for layout in layouts])
        picks = [sp.csr_array((0, width))]
        for layout in layouts:
            rows, columns, scales = layout.entries.parts[0].triplets(0)
            picks.append(sp.csr_array((scales, (rows, columns)), (layout.variable.size, width)))
        G = sp.csr_array(G @ sp.vstack(picks))
        G.eliminate_zeros()
        return G, offset


def label_like(target: Labelled, source: Item | None, entries: Array) -> Labelled:
    """Name the target's entries after these entries of the source, counted in Fortran order."""
    if source is None or not source.shape or not entries.size:
        return target
    if target.shape == source.shape:
        return copy_labels(source, target)
    names = np.reshape(np.array(all_entry_names(source, ""), object), source.shape)
    chosen = names.ravel("F")[entries]
    if not target.shape:  # a row of the dual that is one number
        return target.set_label(chosen[0] if is_from_file(source) else target.label + chosen[0])  # type: ignore[no-any-return]
    if is_from_file(source):
        label_from_file(target, chosen)
        return target
    return label(target, [name[1:-1] for name in chosen])


def not_covered(why: str) -> ValueError:
    return ValueError(
        f"dual takes an LP or a QP, but {why}. For the conjugate dual of any model, call "
        "purecd_model.canonicalize(problem).dual()."
    )
