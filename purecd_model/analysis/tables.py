"""A table of figures for each entry of each constraint and variable."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.frontend.frames import load_pandas
from purecd_model.frontend.labels import axes_of
from purecd_model.frontend.names import all_entry_names, entry_name, is_from_file, name_variable
from purecd_model.report import html
from purecd_model.report.table import as_csv, as_text, cell

from .entries import Given, labelled_fields, with_given
from .progress import Progress

if TYPE_CHECKING:
    from pandas import DataFrame

# Only this many rows of each section are printed, since each may take pivots. `rows` has them all.
MOST_PRINTED_ROWS = 60
# Beside figures of one or more, a smaller residual is rounding, and is printed as zero.
PRINTED_ROUNDING = 1e-12

Field = Array | np.generic
"""A figure for each entry, in the item's shape. A scalar item has a NumPy scalar."""

Figures = Callable[[Array], Sequence[Array]]
"""Entries, counted in Fortran order -> an array for each field."""


class Part:
    """One constraint or variable. Its figures are worked out when they are first asked for."""

    given: Given | None = None

    def __init__(
        self, item: cp.Constraint | cp.Variable, name: str, kind: str, fields: Any, figures: Figures
    ) -> None:
        self.item, self.name, self.kind, self.fields = item, name, kind, fields
        self.shape = item.shape
        self._figures = figures
        self._all: list[Array] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_known(self) -> bool:
        return self._all is not None

    def arrays(self) -> Any:
        """A named tuple of `fields`, which can also be a frame."""
        values = [self._shaped(own) for own in self._known()]
        given = self.given and self.given._replace(values=self._shaped(self.given.values))
        axes = axes_of(self.item) if self.shape else ([self.name],)
        return labelled_fields(self.fields, values, given, axes)

    def names(self, most: int | None = None) -> list[str]:
        if not self.shape:
            return [self.name]
        if most is None or most >= self.size:
            return all_entry_names(self.item, self.name)
        return [entry_name(self.item, self.name, entry) for entry in range(most)]

    def columns(self, most: int | None = None) -> dict[str, Array]:
        """Each field, and what was given, for the first entries as `np.ravel` counts them."""
        entries = np.arange(self.size).reshape(self.shape, order="F").ravel()[:most]
        if len(entries) == self.size or self.is_known:
            figures = [values[entries] for values in self._known()]
        else:
            figures = list(map(np.asarray, self._figures(entries)))
        given = self.given and self.given._replace(values=self.given.values[entries])
        return with_given(dict(zip(self.fields._fields, figures, strict=True)), given)

    def _known(self) -> list[Array]:
        if self._all is None:
            self._all = list(map(np.asarray, self._figures(np.arange(self.size))))
        return self._all

    def _shaped(self, values: Array) -> Field:
        return values.reshape(self.shape, order="F").copy()[()]


class Table:
    """Index it by a constraint or a variable of the problem, for arrays in that one's shape."""

    progress = Progress(wanted=False)
    has_residuals = True
    """Whether some figures should be zero, but for the rounding that printing then leaves out."""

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
        part = self._parts[item.id]
        with self.progress.of(0 if part.is_known else part.size):
            return part.arrays()

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each entry, with the same keys in all: its name, its kind and the fields."""
        whole = self._whole()
        fields = dict.fromkeys(field for part, _ in whole for field in part.fields._fields)
        keys = ("name", "kind", *fields)
        rows: list[dict[str, Any]] = []
        for part, columns in whole:
            figures = (columns[key].tolist() if key in columns else repeat(None) for key in fields)
            lines = zip(part.names(), repeat(part.kind), *figures, strict=False)
            rows += map(dict, map(zip, repeat(keys), lines))
        return rows

    def to_pandas(self) -> "DataFrame":
        """A frame with a row for each entry, indexed by its name, such as `demand[south]`."""
        pandas = load_pandas()
        whole = self._whole()
        kinds = [part.kind for part, _ in whole for _ in range(part.size)]
        names = pandas.Index([name for part, _ in whole for name in part.names()], name="name")
        frame = pandas.DataFrame({"kind": kinds}, index=names)
        for key, dtype in {key: v.dtype for _, own in whole for key, v in own.items()}.items():
            figures = [own.get(key, np.full(part.size, np.nan)) for part, own in whole]
            values = np.concatenate(figures)
            frame[key] = pandas.array(values, "boolean") if dtype.kind == "b" else values
        return frame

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

    def _whole(self) -> list[tuple[Part, dict[str, Array]]]:
        parts = [part for section in self._sections.values() for part in section]
        with self.progress.of(sum(part.size for part in parts if not part.is_known)):
            return [(part, part.columns()) for part in parts]

    def _shown(self) -> Iterator[tuple[list[str], list[list[Any]], str]]:
        sections = {title: _first_rows(parts) for title, parts in self._sections.items()}
        if self.has_residuals:
            _drop_rounding([row for rows in sections.values() for row in rows])
        for title, rows in sections.items():
            if rows:
                left = sum(part.size for part in self._sections[title]) - len(rows)
                header = [title, *(key.replace("_", " ") for key in list(rows[0])[1:])]
                more = f"and {left:,} more, in to_pandas(), rows() and to_csv()" if left else ""
                yield header, [list(row.values()) for row in rows], more


def _first_rows(parts: list[Part]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for part in parts:
        if (room := MOST_PRINTED_ROWS - len(rows)) > 0:
            columns = {key: values.tolist() for key, values in part.columns(room).items()}
            lines = zip(part.names(room), *columns.values(), strict=True)
            rows += [dict(zip(("name", *columns), line, strict=True)) for line in lines]
    return rows


def _drop_rounding(rows: list[dict[str, Any]]) -> None:
    figures = [(row, key) for row in rows for key in row if isinstance(row[key], float)]
    sizes = (abs(row[key]) for row, key in figures)
    least = PRINTED_ROUNDING * min(max(filter(math.isfinite, sizes), default=0.0), 1.0)
    for row, key in figures:
        if abs(row[key]) <= least:
            row[key] = 0.0


def constraint_part(constraint: cp.Constraint, number: int, fields: Any, figures: Figures) -> Part:
    """A model file's constraints have their kind as their label, and a name for each entry."""
    kind = constraint.label if is_from_file(constraint) else "constraint"
    return Part(constraint, constraint.label or f"constraint {number}", kind, fields, figures)


def variable_part(variable: cp.Variable, fields: Any, figures: Figures) -> Part:
    return Part(variable, name_variable(variable), "variable", fields, figures)
