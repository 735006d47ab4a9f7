"""A table of figures for each entry of each constraint and variable."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.frontend.names import entry_name, is_from_file
from purecd_model.report import html
from purecd_model.report.table import as_csv, as_text, cell

# Only this many rows of each section are printed, since each may take pivots. `rows` has them all.
MOST_PRINTED_ROWS = 60

Field = Array | np.generic
"""A figure for each entry, in the item's shape. A scalar item has a NumPy scalar."""

Figures = Callable[[Array], Sequence[Array]]
"""Entries, counted in Fortran order -> an array for each field."""


class Part:
    """One constraint or variable. Its figures are worked out when they are first asked for."""

    def __init__(
        self, item: cp.Constraint | cp.Variable, name: str, kind: str, fields: Any, figures: Figures
    ) -> None:
        self.item, self.name, self.kind, self.fields = item, name, kind, fields
        self.shape = item.shape
        self._figures = figures
        self._all: list[Array] | None = None

    def arrays(self) -> Any:
        if self._all is None:
            self._all = list(map(np.asarray, self._figures(np.arange(math.prod(self.shape)))))
        return self.fields(*(v.reshape(self.shape, order="F").copy()[()] for v in self._all))

    def rows(self, most: int | None = None) -> Iterator[tuple[Any, ...]]:
        size = math.prod(self.shape)
        if most is None or most >= size or self._all is not None:
            columns = [np.ravel(values)[:most] for values in self.arrays()]
        else:
            order = np.arange(size).reshape(self.shape, order="F").ravel()
            columns = list(map(np.asarray, self._figures(order[:most])))
        for entry, row in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            yield (entry_name(self.item, self.name, entry) if self.shape else self.name, *row)


class Table:
    """Index it by a constraint or a variable of the problem, for arrays in that one's shape."""

    def __init__(
        self, title: str, constraints: list[Part], variables: list[Part], notes: Sequence[str] = ()
    ) -> None:
        self.title = title
        self.notes = tuple(notes)
        self._sections = {"constraint": constraints, "variable": variables}
        self._parts = {part.item.id: part for part in (*constraints, *variables)}

    def __getitem__(self, item: cp.Constraint | cp.Variable) -> Any:
        if not isinstance(item, cp.Constraint | cp.Variable):
            raise TypeError(
                "Index the table by a constraint or a variable of the problem, not by the type "
                f"{type(item).__name__}. For one entry, index a field: table[x].value[3]."
            )
        if item.id not in self._parts:
            raise KeyError(
                "The table has no such constraint or variable. Pass the object that the problem "
                "was made with; writing x <= 1 again makes a new one."
            )
        return self._parts[item.id].arrays()

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each entry, with the same keys in all: `pandas.DataFrame(table.rows())`."""
        parts = [part for section in self._sections.values() for part in section]
        keys = ("name", "kind", *(field for part in parts for field in part.fields._fields))
        blank = dict.fromkeys(keys)
        return [
            blank
            | dict(zip(("kind", "name", *part.fields._fields), (part.kind, *row), strict=True))
            for part in parts
            for row in part.rows()
        ]

    def csv(self) -> bytes:
        """The content of the file that `to_csv` writes."""
        rows = self.rows()
        known = ([None if value != value else value for value in row.values()] for row in rows)
        return as_csv(list(rows[0]) if rows else ["name", "kind"], known)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `rows()`. A figure that is not defined is left empty."""
        Path(path).write_bytes(self.csv())

    def __repr__(self) -> str:
        parts = [
            as_text(head, rows) + f"\n{more}" * bool(more) for head, rows, more in self._shown()
        ]
        return "\n\n".join([self.title, *parts, *self.notes])

    def _repr_html_(self) -> str:
        parts = [
            html.grid(head, [list(map(cell, row)) for row in rows]) + html.paragraph(more)
            for head, rows, more in self._shown()
        ]
        return "".join([html.paragraph(self.title), *parts, *map(html.paragraph, self.notes)])

    def _shown(self) -> Iterator[tuple[list[str], list[Any], str]]:
        for title, parts in self._sections.items():
            rows: list[Any] = []
            for part in parts:
                if len(rows) < MOST_PRINTED_ROWS:
                    rows += part.rows(MOST_PRINTED_ROWS - len(rows))
            if rows:
                left = sum(math.prod(part.shape) for part in parts) - len(rows)
                header = [title, *(field.replace("_", " ") for field in parts[0].fields._fields)]
                yield header, rows, f"and {left:,} more, in rows() and to_csv()" if left else ""


def constraint_part(constraint: cp.Constraint, number: int, fields: Any, figures: Figures) -> Part:
    """A model file's constraints have their kind as their label, and a name for each entry."""
    kind = constraint.label if is_from_file(constraint) else "constraint"
    return Part(constraint, constraint.label or f"constraint {number}", kind, fields, figures)


def variable_part(variable: cp.Variable, fields: Any, figures: Figures) -> Part:
    return Part(variable, variable.label or variable.name(), "variable", fields, figures)
