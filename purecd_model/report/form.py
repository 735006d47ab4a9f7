"""A form that remembers where it came from, and reads well."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.saddle import SaddleForm

from . import latex, plots

SHAPES = ("free", "linear", "one kink", "square", "square with a kink")
BOUNDS = ("", "one bound", "two bounds", "fixed")


class Columns(NamedTuple):
    """A variable is x[start:stop] in Fortran order. A structured one has only its free entries."""

    name: str
    shape: tuple[int, ...]
    start: int
    stop: int


class Placement(NamedTuple):
    """Where the entries of one kind of atom or constraint went."""

    what: str
    source: str  # "objective", "constraints" or "attributes"
    route: str  # "own prox", "epigraph" or "cone"; "" for a constraint itself
    in_g: int
    in_h: int


@dataclass(frozen=True, eq=False, repr=False)
class ModelForm(SaddleForm):
    """The `SaddleForm` of a CVXPY problem. Columns after the last variable's are auxiliary."""

    variables: tuple[Columns, ...] = ()
    placements: tuple[Placement, ...] = ()
    maximize: bool = False
    """Whether the user maximizes, so that this form minimizes minus the objective."""
    is_dual: bool = False
    owners: tuple[str, ...] = ()
    row_owners: Array | None = None
    """Row i comes from the term or constraint `owners[row_owners[i]]`."""

    def dual(self) -> "ModelForm":
        dual = super().dual()
        return ModelForm(dual.A, dual.g, dual.h, dual.constant, is_dual=not self.is_dual)

    def row_name(self, i: int) -> str:
        return f"row {i}" if self.row_owners is None else self.owners[self.row_owners[i]]

    def column_name(self, j: int) -> str:
        names = (f"the variable {v.name}" for v in self.variables if v.start <= j < v.stop)
        return next(names, "an auxiliary variable" if self.variables else f"column {j}")

    def plot(self, ax: Any = None) -> Any:
        """Where A has nonzeros. Returns the Matplotlib axes."""
        return plots.sparsity(self.A, ax)

    def _repr_latex_(self) -> str:
        return latex.form_latex(self)

    def __repr__(self) -> str:
        return f"SaddleForm({self.shape[0]} rows, {self.shape[1]} columns)"

    def __str__(self) -> str:
        rows, columns = self.shape
        x, A = ("y", "A'") if self.is_dual else ("x", "A")
        title = f"minimize g({x}) + h({A}{x})"
        if self.constant:
            title += f" {'+' if self.constant > 0 else '-'} {abs(self.constant):.6g}"
        if self.is_dual:
            title += "   (the dual: g is the primal's h*, and h(s) is its g*(-s))"
        elif self.maximize:
            title += "   (minus the objective, which is maximized)"
        storage = "dense" if isinstance(self.A, np.ndarray) else f"sparse, {self.A.nnz:,} nonzeros"
        lines = [title, f"  {A:<3}{rows:,} x {columns:,}, {storage}"]
        if self.variables:
            lines.append(f"  {x:<3}{self._variables()}")
        for name, function in (("g", self.g), ("h", self.h)):
            kinds = "; ".join(f"{count:,} x {kind}" for kind, count in census(function).items())
            lines.append(f"  {name:<3}{kinds or 'nothing'}")
        return "\n".join(lines + self._table())

    def _variables(self) -> str:
        names = [f"{v.name} ({v.stop - v.start:,})" for v in self.variables[:6]]
        if len(self.variables) > 6:
            names.append(f"{len(self.variables) - 6:,} more variables")
        if extra := self.shape[1] - self.variables[-1].stop:
            names.append(f"{extra:,} auxiliary")
        return ", ".join(names)

    def _table(self) -> list[str]:
        if not self.placements:
            return []
        width = 2 + max(4, *(len(p.what) for p in self.placements))
        rows = [("term", "from", "route", "in g", "in h")]
        rows += [(*p[:3], f"{p.in_g:,}", f"{p.in_h:,}") for p in self.placements]
        return ["", *(f"  {a:<{width}}{b:<13}{c:<10}{g:>9}{h:>11}" for a, b, c, g, h in rows)]


def census(function: Separable) -> dict[str, int]:
    """How many functions of each kind a sum has."""
    q, _, left, right, lower, upper, _ = function.table[function.plain].T
    shape = np.where(q > 0, 3 + (left < right), np.where(left < right, 2, left != 0))
    bounds = np.where(lower == upper, 3, np.isfinite(lower).astype(int) + np.isfinite(upper))
    counts = np.bincount(4 * np.where(bounds == 3, 0, shape) + bounds)
    kinds: dict[str, int] = {}
    for code in np.flatnonzero(counts):
        words = [SHAPES[code // 4] if code // 4 or not code else "", BOUNDS[code % 4]]
        kinds[", ".join(filter(None, words))] = int(counts[code])
    for group in function.groups:
        blocks, width = group.index.shape
        name = group.family.primal.name + (f" of {width}" if width > 1 else "")
        kinds[name] = kinds.get(name, 0) + blocks
    return kinds
