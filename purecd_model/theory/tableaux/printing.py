"""A tableau as text, and as a table in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from purecd_model.report.html import grid, paragraph
from purecd_model.report.table import as_text

# A longer run prints only its first tableaux and its last.
MOST_PRINTED_TABLEAUX = 20

Item = TypeVar("Item")


@dataclass
class Sheet:
    """What is printed of a tableau. The first cell of each row names it."""

    title: str
    header: list[str]
    rows: list[list[object]]
    note: str

    def mark(self, row: int, column: int) -> None:
        """Put the pivot in brackets."""
        self.rows[row][1 + column] = f"[{self.rows[row][1 + column]}]"

    def add_row(self, name: str, cells: list[object]) -> None:
        self.rows.append([name, *cells, ""])

    def add_column(self, name: str, cells: list[object]) -> None:
        self.header.append(name)
        for i, row in enumerate(self.rows):
            row.append(cells[i] if i < len(cells) else "")


def text(sheet: Sheet) -> str:
    return "\n".join([sheet.title, as_text(sheet.header, sheet.rows), sheet.note]).rstrip()


def page(sheet: Sheet) -> str:
    table = grid(sheet.header, ([str(cell) for cell in row] for row in sheet.rows))
    return paragraph(sheet.title) + table + paragraph(sheet.note)


def abridged(tableaux: Sequence[Item]) -> Sequence[Item | str]:
    left_out = len(tableaux) - MOST_PRINTED_TABLEAUX
    if left_out < 2:
        return tableaux
    gap = f"{left_out:,} more tableaux are not shown. Index the list to see them."
    return [*tableaux[: MOST_PRINTED_TABLEAUX - 1], gap, tableaux[-1]]
