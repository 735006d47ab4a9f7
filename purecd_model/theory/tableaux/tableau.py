"""One tableau: what can be read from it, and the pivot that leads to the next."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.program import Program

from . import printing
from .standard import ONE, ZERO, StandardForm

Status = Literal["optimal", "unbounded", "infeasible", "cycling"]


@dataclass(frozen=True, eq=False)
class Ray:
    """A direction in which the objective improves without end. Index it by a variable."""

    program: Program
    x: Array

    def __getitem__(self, variable: object) -> Array:
        return self.program.look_up(variable, self.x)

    def __repr__(self) -> str:
        steps = zip(self.program.columns, self.x, strict=True)
        return ", ".join(f"{name} by {step}" for name, step in steps if step)


@dataclass(frozen=True, eq=False, repr=False)
class Tableau:
    """A basis of an LP, with every number a `Fraction`. Rows and columns go by their names.

    `tableau[variable]` is the variable's value. `tableau[constraint]` is the constraint's dual
    value at this basis, with CVXPY's sign. If the status is "infeasible", it is the constraint's
    weight in a sum of constraints that no point can meet.
    """

    form: StandardForm
    table: Array
    """The array [B^-1 A | B^-1 b], for the basis B."""
    basic: tuple[int, ...]
    """The number of each row's basic column."""
    phase: int = 2
    """1 while the artificial variables are being removed, and 2 after that."""
    number: int = 0
    entering: str | None = None
    leaving: str | None = None
    """The columns that the method's next pivot exchanges."""
    status: Status | None = None
    """Why the method stopped here. It is None in all but the last tableau."""
    note: str = ""
    """What happens next, in words."""
    is_dual: bool = False
    """Whether the dual simplex method chose the pivot."""

    @property
    def basis(self) -> tuple[str, ...]:
        """The name of each row's basic column."""
        return tuple(self.form.names[j] for j in self.basic)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns. An artificial one is dropped when phase one ends."""
        return tuple(self.form.names[j] for j in self._shown)

    @property
    def values(self) -> dict[str, Fraction]:
        """The value of each basic column. The others are zero."""
        return dict(zip(self.basis, self.table[:, -1], strict=True))

    @property
    def x(self) -> Array:
        """The entries of all variables, side by side."""
        return self.form.point(self._u)

    @property
    def objective(self) -> Fraction:
        """The model's objective at this point, also in phase one."""
        return self._sense * Fraction(self._u @ self.form.costs + self.form.constant)

    @property
    def infeasibility(self) -> Fraction:
        """The sum of the artificial variables, which phase one minimizes."""
        return sum(self._u[self.form.first_artificial :], ZERO)

    @property
    def reduced_costs(self) -> dict[str, Fraction]:
        """What a unit of each column adds to the objective, or to phase one's infeasibility."""
        return self.rates(self.phase)

    @property
    def candidates(self) -> list[str]:
        """The columns that would improve that, from left to right."""
        real = range(self.form.first_artificial)
        return [self.form.names[j] for j in real if self._reduced[j] < 0]

    @property
    def violated(self) -> list[str]:
        """The basic columns that are negative, or artificial and not zero, from left to right."""
        u, first_artificial = self._u, self.form.first_artificial
        wrong = (j for j in sorted(self.basic) if u[j] < 0 or (u[j] and j >= first_artificial))
        return [self.form.names[j] for j in wrong]

    def rates(self, phase: int) -> dict[str, Fraction]:
        """The reduced costs of the objective of phase 1 or of phase 2."""
        reduced = self._reduced if phase == self.phase else self._reduce(self._costs(phase))
        sense = 1 if phase == 1 else self._sense
        return {self.form.names[j]: sense * reduced[j] for j in self._shown}

    def column(self, name: str) -> dict[str, Fraction]:
        """A column's entry in each row."""
        return dict(zip(self.basis, self.table[:, self._column_number(name)], strict=True))

    def row(self, name: str) -> dict[str, Fraction]:
        """The entries of the row in which this column is basic."""
        return dict(zip(self.columns, self.table[self._row_number(name), self._shown], strict=True))

    def ratios(self, entering: str) -> dict[str, Fraction]:
        """The ratio test: how far this column can grow before each basic column reaches zero."""
        values, column = self.values, self.column(entering)
        rows = sorted(column, key=self.form.names.index)
        return {name: values[name] / column[name] for name in rows if column[name] > 0}

    def dual_ratios(self, leaving: str) -> dict[str, Fraction]:
        """|Reduced cost / entry|, for each column that would move this basic one toward zero."""
        entries, value = self.table[self._row_number(leaving)], self.values[leaving]
        return {
            self.form.names[j]: abs(self._reduced[j] / entries[j])
            for j in range(self.form.first_artificial)
            if entries[j] * value > 0 and j not in self.basic
        }

    def pivot(self, entering: str, leaving: str) -> "Tableau":
        """The tableau after this exchange. Any entry but zero will do, as on the board."""
        i, j = self._row_number(leaving), self._column_number(entering)
        if not self.table[i, j]:
            raise ValueError(
                f"{entering} cannot take the place of {leaving}: its entry in that row is 0."
            )
        table = self.table.copy()
        table[i] /= table[i, j]
        for other in np.flatnonzero(table[:, j]):
            if other != i:
                table[other] -= table[other, j] * table[i]
        basic = (*self.basic[:i], j, *self.basic[i + 1 :])
        return Tableau(self.form, table, basic, self.phase, self.number + 1)

    def second_phase(self) -> "Tableau":
        """The same point, without the artificial columns and the rows that they are basic in."""
        rows = [i for i, j in enumerate(self.basic) if j < self.form.first_artificial]
        basic = tuple(self.basic[i] for i in rows)
        return Tableau(self.form, self.table[rows], basic, 2, self.number + 1)

    @property
    def ray(self) -> Ray | None:
        """If the status is "unbounded", the edge that has no end."""
        if self.status != "unbounded" or self.entering is None:
            return None
        j = self._column_number(self.entering)
        direction = np.full(len(self.form.names), ZERO)
        direction[list(self.basic)] = -self.table[:, j]
        direction[j] = ONE
        return Ray(self.form.program, self.form.point(direction))

    def __getitem__(self, item: object) -> Array:
        costs, reduced = self._costs(self.phase), self._reduced
        if self.status == "infeasible" and self.leaving:  # this row alone is the contradiction
            *entries, value = self.table[self._row_number(self.leaving)]
            costs, reduced = 0 * costs, np.array(entries) * (1 if value < 0 else -1)
        elif self.status != "infeasible":
            costs = self._costs(2)
            reduced = self._reduce(costs)
        return self.form.program.look_up(item, self.x, self.form.multipliers(costs, reduced))

    def __repr__(self) -> str:
        return printing.text(self._sheet())

    def _repr_html_(self) -> str:
        return printing.page(self._sheet())

    def ending(self, status: Status, note: str) -> "Tableau":
        """This tableau as the last of a method."""
        return replace(self, status=status, note=note)

    def _sheet(self) -> printing.Sheet:
        """An objective's row is an equation like the others, so it holds minus the rates."""
        rows = [[name, *self.row(name).values(), value] for name, value in self.values.items()]
        goals = {"objective": (2, self.objective)}
        if self.phase == 1:
            goals["infeasibility"] = (1, self.infeasibility)
        for name, (phase, value) in goals.items():
            rows.append([name, *(-rate for rate in self.rates(phase).values()), value])
        title = f"Tableau {self.number}" + ", phase one" * (self.phase == 1)
        sheet = printing.Sheet(title, ["basis", *self.columns, "value"], rows, self.note)
        if self.entering is None or self.leaving is None:
            return sheet
        sheet.mark(self._row_number(self.leaving), self.columns.index(self.entering))
        if self.is_dual:
            ratios = self.dual_ratios(self.leaving)
            sheet.add_row("ratio", [ratios.get(name, "") for name in self.columns])
        elif self.phase == 2 or self.infeasibility:
            ratios = self.ratios(self.entering)
            sheet.add_column("ratio", [ratios.get(name, "") for name in self.basis])
        return sheet

    @property
    def _sense(self) -> int:
        return -1 if self.form.program.maximize else 1

    @cached_property
    def _shown(self) -> list[int]:
        count = len(self.form.names) if self.phase == 1 else self.form.first_artificial
        return sorted({*range(count), *self.basic})

    @cached_property
    def _u(self) -> Array:
        u = np.full(len(self.form.names), ZERO)
        u[list(self.basic)] = self.table[:, -1]
        return u

    @cached_property
    def _reduced(self) -> Array:
        """The reduced costs of what this phase minimizes."""
        return self._reduce(self._costs(self.phase))

    def _costs(self, phase: int) -> Array:
        if phase == 2:
            return np.array(self.form.costs)
        return np.where(np.arange(len(self.form.names)) < self.form.first_artificial, ZERO, ONE)  # type: ignore[call-overload]

    def _reduce(self, costs: Array) -> Array:
        return costs - costs[list(self.basic)] @ self.table[:, :-1]

    def _column_number(self, name: str) -> int:
        if name not in self.columns:
            raise ValueError(f"There is no column {name!r}. Choose from {', '.join(self.columns)}.")
        return self.form.names.index(name)

    def _row_number(self, name: str) -> int:
        if name not in self.basis:
            raise ValueError(f"{name!r} is not basic. The basis is {', '.join(self.basis)}.")
        return self.basis.index(name)


class Tableaux(list[Tableau]):
    """The tableaux of a method, first to last. It prints them, and `plot_path` draws it."""

    def __repr__(self) -> str:
        return "\n\n".join(map(str, printing.abridged(self)))

    def _repr_html_(self) -> str:
        return "".join(
            printing.paragraph(each) if isinstance(each, str) else each._repr_html_()
            for each in printing.abridged(self)
        )
