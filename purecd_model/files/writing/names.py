"""Names that a format's readers take. Others are changed as little as keeps them apart."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from ..lp_names import SUSPECT_NAME, TYPESET_SIGNS, is_arithmetic
from ..lp_sections import SECTION_KEYWORDS
from ..model import Model

# CPLEX and Gurobi read 255 bytes of a name. The rest is left for a prefix and a counter.
MOST_NAME_BYTES = 240
# Readers take these for a minus sign, a comparison or a replacement of what they could not decode.
LOOK_ALIKES = "\u2212\u2264\u2265\ufffd"
LP_KEYWORDS = "|".join([*SECTION_KEYWORDS.values(), "free|subject|such|lazy|user"])
# HiGHS reads a line that begins with one of these as a section's header, whatever follows.
MPS_KEYWORDS = "name|objsense|objname|qsection|qcmatrix|csection"


class NameRules(NamedTuple):
    brackets: tuple[str, str]
    """What stands around an index."""
    forbidden: re.Pattern[str]
    """The characters that become an underscore."""
    bad_row: re.Pattern[str]
    bad_column: re.Pattern[str]
    """A name that begins so gets an underscore in front."""
    has_formulas: bool
    """Whether a column's name could be taken for one."""


# Some releases of HiGHS read the start of "inflow" or "nancy" as a number.
_BAD_LP_START = rf"[0-9.,()#]|inf|nan|(?:{LP_KEYWORDS})\Z"
LP_RULES = NameRules(
    ("(", ")"),
    re.compile(rf"[\s\-+*/\\^:;<>=|`{TYPESET_SIGNS}{LOOK_ALIKES}]"),
    re.compile(_BAD_LP_START, re.IGNORECASE),
    re.compile(rf"{_BAD_LP_START}|e(?:[0-9e]|\Z)", re.IGNORECASE),  # CPLEX would see an exponent
    has_formulas=True,
)
MPS_RULES = NameRules(
    ("[", "]"),
    re.compile(r"[\s\u2212]"),
    re.compile(r"[$*]|'MARKER'\Z", re.IGNORECASE),
    re.compile(rf"[$*]|(?:{MPS_KEYWORDS})\Z", re.IGNORECASE),
    has_formulas=False,
)


def with_legal_names(model: Model, rules: NameRules) -> Model:
    rows = [*model.rows.names, model.objective_name]
    *rows, objective = _distinct(rows, _legal(rows, rules, rules.bad_row))
    columns = _legal(model.columns.names, rules, rules.bad_column)
    if rules.has_formulas:
        columns = _without_formulas(columns)
    return replace(
        model,
        objective_name=objective,
        rows=replace(model.rows, names=rows),
        columns=replace(model.columns, names=_distinct(model.columns.names, columns)),
    )


def fresh_names(taken: Iterable[str]) -> Callable[[str], str]:
    """A function that gives a name not yet taken: the one asked for, or else `name~2` and so on."""
    used = set(taken)
    counts = Counter[str]()

    def fresh(wanted: str) -> str:
        name = wanted
        while name in used:
            counts[wanted] += 1
            name = f"{wanted}~{counts[wanted] + 1}"
        used.add(name)
        return name

    return fresh


def _legal(names: list[str], rules: NameRules, bad_start: re.Pattern[str]) -> list[str]:
    opening, closing = rules.brackets
    legal = []
    for name in names:
        if not name.isprintable():
            name = "".join(letter if letter.isprintable() else "_" for letter in name)
        name = name.replace(", ", ",").replace("[", opening).replace("]", closing)
        name = rules.forbidden.sub("_", name)
        name = name.encode()[:MOST_NAME_BYTES].decode(errors="ignore")
        legal.append(f"_{name}" if not name or bad_start.match(name) else name)
    return legal


def _without_formulas(columns: list[str]) -> list[str]:
    """Our reader refuses `abs(a)` beside a column `a`, as a typed file would mean the formula."""
    known = set(columns)
    return [
        re.sub(r"[(),]", "_", name)
        if SUSPECT_NAME.match(name) and is_arithmetic(name, known, declared=False)
        else name
        for name in columns
    ]


def _distinct(given: list[str], legal: list[str]) -> list[str]:
    """A name that needed no change keeps it, ahead of those that were changed to it."""
    if len(set(legal)) == len(legal):
        return legal
    keeper: dict[str, int] = {}
    for k in sorted(range(len(legal)), key=lambda k: given[k] != legal[k]):
        keeper.setdefault(legal[k], k)
    fresh = fresh_names(keeper)
    return [name if keeper[name] == k else fresh(name) for k, name in enumerate(legal)]
