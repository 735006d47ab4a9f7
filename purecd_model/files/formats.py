"""Telling MPS from LP, and refusing what HiGHS would read as some other model."""

import re

import numpy as np

from . import mps
from .errors import Fault, quoted
from .highs import Model, read_text

FIRST_LINE = re.compile(r"^ *+[^\n*\\#$].*", re.MULTILINE)  # that is not blank or a comment
MPS_START = re.compile(r" *(NAME|OBJSENSE|OBJNAME|ROWS)( |$)", re.IGNORECASE)
LP_START = re.compile(r" *((min|max)(imi[sz]e|imum)?|subject|such|s\.?t)\b|/\*", re.IGNORECASE)
LP_END = re.compile(r"(?<![^ \n])end *(\\.*)?$", re.IGNORECASE | re.MULTILINE)


def parse(text: str) -> Model:
    first = FIRST_LINE.search(text)
    if first is None:
        raise Fault("it is empty." if text.isspace() else "it has only comments, and no model.")
    if MPS_START.match(first[0]):
        model = mps.parse(text)
    elif LP_START.match(first[0]):
        model = _parse_lp(text)
    else:
        raise Fault(
            f"{quoted(first[0])} does not begin a model. An MPS file begins with NAME or ROWS, "
            "and an LP file with Minimize or Maximize.",
            text.count("\n", 0, first.start()) + 1,
        )
    if not model.cost.size:
        raise Fault("the model in it is empty: it has no columns.")
    model.notes += _crossed_bounds(model)
    return model


def _parse_lp(text: str) -> Model:
    if not (LP_END.search(text, max(0, len(text) - 200)) or LP_END.search(text)):
        raise Fault("it has no End line, so it may be truncated. If it is whole, add that line.")
    model = read_text(text.encode(), "lp")
    for note in model.notes:
        if "a constant on the left-hand side" in note:  # x + 1 >= 2 would be solved as x >= 2
            raise Fault(note.replace("is ignored", "is not allowed"))
    names = model.rows.names or [""] * len(model.rows.lower)
    model.rows.names = [
        name if name and not name.startswith("HiGHS_R") else f"R{number}"
        for number, name in enumerate(names, 1)
    ]
    model.notes += _named_once(model, text)
    return model


def _named_once(model: Model, text: str) -> list[str]:
    """A misspelt name under Bounds makes a new column, and leaves the real one unbounded."""
    idle = (model.cost == 0) & (np.diff(model.A.indptr) == 0)
    if model.triangle is not None:
        idle &= model.triangle.diagonal() == 0
    idle &= (model.columns.lower != 0) | (model.columns.upper != np.inf)
    names = [model.columns.names[j] for j in np.flatnonzero(idle)[-10:]]  # new ones come last
    return [
        f"{name} has a bound, but is in no row and not in the objective. Is it misspelt?"
        for name in names
        if len(re.findall(rf"{re.escape(name)}(?![\w.])", text)) == 1
    ]


def _crossed_bounds(model: Model) -> list[str]:
    columns = model.columns
    crossed = np.flatnonzero(columns.lower > columns.upper)
    if not crossed.size:
        return []
    j = crossed[0]
    note = (
        f"the column {columns.names[j]} has its upper bound {columns.upper[j]:g} below its lower "
        f"bound {columns.lower[j]:g}"
    )
    if crossed.size > 1:
        note += f", and {crossed.size - 1:,} more columns have crossed bounds"
    if columns.lower[j] == 0:
        note += ". A negative upper bound keeps the lower bound at 0; to free it, give MI or -inf"
    return [f"{note}."]
