"""The values at which `--integers fix` holds the integer columns, from a solver's solution file."""

import csv
import re
from collections.abc import Iterator
from unicodedata import normalize

import numpy as np

from purecd_model.files import FileProblem
from purecd_model.files.errors import Fault, quoted
from purecd_model.files.text import load
from purecd_model.frontend.canon.integers import INTEGRALITY_TOLERANCE
from purecd_model.frontend.internals import discrete_entries
from purecd_model.frontend.names import listed

from .outputs import Mistake

# In a solution file of HiGHS, the rows and the dual values follow this line.
END_OF_COLUMNS = "# Rows"
# Before three digits, a comma may also set off thousands, so that is left to be refused.
DECIMAL_COMMA = re.compile(r",(?!\d{3}\Z)")


def assign(problem: FileProblem, path: str) -> None:
    """Give the problem's integer columns the values in the file."""
    (x,) = problem.variables()
    integer = np.flatnonzero(np.logical_or(*discrete_entries(x)))
    names = [normalize("NFC", problem.column_names[j]) for j in integer]
    try:
        found = _whole_numbers(normalize("NFC", load(path)), set(names))
    except (Fault, csv.Error) as fault:
        raise Mistake(f"{path}: {fault}") from None
    if missing := [name for name in names if name not in found]:
        raise Mistake(
            f"{path} has no value for {listed(missing)}. Give each integer column a line with its "
            "name and then its value, even if that is 0."
        )
    values = np.zeros(x.size)
    values[integer] = [found[name] for name in names]
    x.value = values


def _whole_numbers(text: str, wanted: set[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for line, name, word in _pairs(text, wanted):
        try:
            value = float(DECIMAL_COMMA.sub(".", word))
            whole = round(value)
            if abs(value - whole) > INTEGRALITY_TOLERANCE:
                raise ValueError
        except (ValueError, OverflowError):
            cause = f"the column {name} is integer, but {quoted(word)} is not a whole number."
            raise Fault(cause, line) from None
        if found.setdefault(name, whole) != whole:
            raise Fault(f"{name} has the value {found[name]} and then {whole}. Keep one.", line)
    return found


def _pairs(text: str, wanted: set[str]) -> Iterator[tuple[int, str, str]]:
    """Each line that names a wanted column: its number, the name, and the word for the value.

    A line begins with those two, unless headings say otherwise. Other lines are passed over.
    """
    headings, separators = ["name", "value"], " ;,"
    for number, line in enumerate(text.partition(f"\n{END_OF_COLUMNS}")[0].split("\n"), 1):
        for separator in separators:
            reader = csv.reader([line.strip()], delimiter=separator, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader, [])]
            if {"name", "value"} <= set(map(str.lower, cells)):
                headings, separators = list(map(str.lower, cells)), separator
                break
            entry = dict(zip(headings, cells, strict=False))
            name = entry.get("name", "")
            # `--solution` puts a quote before a name that a spreadsheet would run.
            name = name if name in wanted else name.removeprefix("'")
            if name in wanted and entry.get("kind") != "row":  # a row may have a column's name
                yield number, name, entry.get("value", "")
                break
