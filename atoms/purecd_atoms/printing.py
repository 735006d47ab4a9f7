"""A `Separable` as one formula: in LaTeX for notebooks, and the same in plain text."""

import re
from collections.abc import Iterator

from .family import Side
from .formulas import formulas, number
from .protocols import SeparableLike

# More kinds of function than this would not fit on a screen, so they are only counted.
MOST_KINDS_SHOWN = 8
INNERMOST = r"\{([^{}]*)\}"
# Braces that LaTeX shows wait as OPEN and CLOSE until the braces that only group are gone.
OPEN = "\x01"
CLOSE = "\x02"
WORDS = {
    r"\{": OPEN,
    r"\}": CLOSE,
    r"\begin{cases} ": OPEN,
    r" \end{cases}": CLOSE,
    r" \\ ": "; ",
    " & ": " ",
    r"\|": "||",
    r"\,": " ",
    r"\;": " ",
    "\\ ": " ",
    r"\delta_": "indicator ",
    r"\infty": "inf",
    r"\le": "<=",
    r"\ge": ">=",
    r"\succeq": ">=",
    r"\preceq": "<=",
    r"\pm": "+-",
    r"\langle ": "<",
    r" \rangle": ">",
    r"\Delta": "simplex",
    r"\quad": " ",
}


def latex(f: SeparableLike) -> str:
    lines = r" \\ +\; ".join(line for line, _ in _lines(f))
    return rf"$\displaystyle \begin{{array}}{{l}} {lines} \end{{array}}$"


def text(f: SeparableLike) -> str:
    lines = []
    for line, side in _lines(f):
        if side is not None and side.recipe and side.interval:  # SymPy's own text is its name
            line = line.replace(side.latex, side.name)
        lines.append(_plain(line))
    return "\n+ ".join(lines).replace("\n+ -", "\n- ")


def _lines(f: SeparableLike) -> Iterator[tuple[str, Side | None]]:
    """One for each kind of function, with its family's side if it has one, then the constant."""
    found = formulas(f, "i")
    starts = [place for place, formula in enumerate(found) if formula.how_many]
    sides = [None] * (len(starts) - len(f.groups)) + [group.family.primal for group in f.groups]
    total = sum(formula.constant for formula in found)
    constant = number(total) if abs(total) > 1e-14 else ""
    for start, side in zip(starts[:MOST_KINDS_SHOWN], sides, strict=False):
        line, count = found[start].function, found[start].how_many
        if f.size == 1 and constant and r"\text{ with }" not in line:
            line = f"{line} + {constant}".replace("+ -", "- ").removeprefix("0 + ")
            constant = ""
        for explanation in found[start + 1 : start + 2]:
            if not explanation.how_many:
                line += rf" \text{{ where }} {explanation.function}"
        if f.size > 1:
            blocks, _, width = count.partition(" x ")
            noun = ("block", "blocks") if width else ("entry", "entries")
            where = f"{blocks} {noun[blocks != '1']}" + f" of {width}" * bool(width)
            line += rf" \quad \text{{(on {where})}}"
        yield line, side
    if len(starts) > MOST_KINDS_SHOWN:
        yield rf"\text{{{len(starts) - MOST_KINDS_SHOWN} more kinds}}", None
    if constant or not starts:
        yield constant or "0", None


def _plain(formula: str) -> str:
    """The few commands of LaTeX that the formulas use, as one would type them."""
    formula = re.sub(r" \\cdot 10\^\{(-?\d+)\}", r"e\1", formula)
    formula = re.sub(r"\\tfrac" + 2 * INNERMOST, r"\1/\2", formula)
    formula = re.sub(r"\\(?:text|mathrm)" + INNERMOST, r"\1", formula)
    for command, word in WORDS.items():
        formula = formula.replace(command, word)
    formula = re.sub(r"([_^])\{(\w+)\}", r"\1\2", formula.replace("\\", ""))
    while "{" in formula:
        formula, changed = re.subn(r"([_^]?)" + INNERMOST, _ungrouped, formula)
        if not changed:
            break
    return " ".join(formula.replace(OPEN, "{").replace(CLOSE, "}").split())


def _ungrouped(match: re.Match[str]) -> str:
    return f"{match[1]}({match[2]})" if match[1] else match[2]
