"""Rows of names and numbers as text and as CSV."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

# A spreadsheet may also start a cell after a semicolon, where that is its separator.
FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[-=+@\uff0b\uff0d\uff1d\uff20])")


def cell(value: object) -> str:
    """A figure that is not defined is left blank."""
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return " ".join(str(value).split())


def as_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The first column is set to the left, and the others to the right."""
    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    first, *widths = (max(map(_width, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name + " " * (first - _width(name)), *map(str.rjust, rest, widths)]).rstrip()
        for name, *rest in lines
    )


def _width(text: str) -> int:
    """On a terminal, a Chinese character takes two cells, and an accent on a letter none."""
    spacing = (each for each in text if unicodedata.category(each) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(each) in ("W", "F")) for each in spacing)


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Text that a spreadsheet would run as a formula gets a quote in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_inert(v) if isinstance(v, str) else v for v in row] for row in rows)
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")  # Excel needs the mark


def _inert(text: str) -> str:
    return FORMULA_START.sub(lambda start: f"{start[0]}'", text)
