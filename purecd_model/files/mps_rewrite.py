"""Any MPS file, written again in the one style that HiGHS cannot mistake."""

from collections.abc import Iterator

from .errors import Fault
from .mps_lines import SPACE, Line, split

COLUMN = "\x02"  # begins each column's name, so that none is taken for a keyword
SET = "\x03" * 10  # no row's or column's name


def restore(text: str) -> str:
    return text.replace(SPACE, " ").replace(COLUMN, "")


def rewrite(text: str) -> tuple[str, list[str]]:
    """The plain text, and notes on what it leaves out."""
    sections = split(text)
    lines, notes = sections.lines, sections.notes
    if not lines["COLUMNS"]:
        raise Fault("the model in it is empty: it has no entries under COLUMNS.")
    rows = _rows(lines["ROWS"], lines["OBJNAME"])
    objective = next((name for name, kind in rows.items() if kind == "N"), None)
    for number, (name,) in sections.quadratic_rows:
        if name != objective:
            raise Fault(f"the row {restore(name)} is quadratic. Only the objective may be.", number)
    sense = lines["OBJSENSE"][-1].fields[0] if lines["OBJSENSE"] else "MIN"
    out = ["NAME", "OBJSENSE", f" {sense}", "ROWS", *(f" {k} {name}" for name, k in rows.items())]
    columns: set[str] = set()
    out += ["COLUMNS", *_columns(lines["COLUMNS"], columns)]
    for section in ("RHS", "RANGES"):
        chosen = _first_set(section, lines[section], 0, notes)
        out += [section, *(f" {SET} {' '.join(fields[1:])}" for _, fields in chosen)]

    def column(name: str, number: int) -> str:
        if name not in columns:
            columns.add(name)
            notes.append(f"line {number}: {restore(name)} is not under COLUMNS, so it is added.")
        return COLUMN + name

    out.append("BOUNDS")
    for number, (kind, _, name, *value) in _first_set("BOUNDS", lines["BOUNDS"], 1, notes):
        out.append(f" {kind} {SET} {column(name, number)} {' '.join(value)}")
    half, whole = lines["QUADOBJ"] + lines["QSECTION"], lines["QMATRIX"]
    if half and whole:
        raise Fault("it has both QUADOBJ and QMATRIX. Keep one of them.", whole[0].number)
    out.append("QMATRIX" if whole else "QUADOBJ")
    for number, first, second, entry in _quadratic(half or whole, bool(whole)):
        out.append(f" {column(first, number)} {column(second, number)} {entry}")
    if len(notes) > 10:
        notes[9:] = [f"there are {len(notes) - 9:,} more such warnings."]
    return "\n".join([*out, "ENDATA\n"]), notes


def _rows(lines: list[Line], objective: list[Line]) -> dict[str, str]:
    """Each row's type. The first of type N is the objective."""
    rows: dict[str, str] = {}
    for number, (kind, name) in lines:
        if name in rows:
            raise Fault(f"the row {restore(name)} is defined twice. Rename one.", number)
        rows[name] = kind
    for number, (name,) in objective:
        if rows.get(name) != "N":
            raise Fault(f"OBJNAME gives {restore(name)}, which is not a row of type N.", number)
        rows = {name: "N"} | rows
    return rows


def _columns(lines: list[Line], seen: set[str]) -> Iterator[str]:
    current = ""
    for number, (name, *entries) in lines:
        if name and name != current:
            if name in seen:
                raise Fault(
                    f"the column {restore(name)} comes again after others. Keep its lines "
                    "together, or rename one of the two.",
                    number,
                )
            seen.add(current := name)
        # On a short line with an unknown row, HiGHS would switch to its fixed-format reader.
        yield f" {COLUMN}{name:<10} {' '.join(entries)}"


def _first_set(section: str, lines: list[Line], position: int, notes: list[str]) -> list[Line]:
    """A file may hold several right-hand sides, ranges or bounds, of which the first counts."""
    names = [name for name in dict.fromkeys(line.fields[position] for line in lines) if name]
    if len(names) > 1:
        notes.append(
            f"{section} has {len(names):,} sets. The first, {restore(names[0])}, counts; "
            f"{restore(names[1])}{' and the rest are' if names[2:] else ' is'} ignored."
        )
    return [line for line in lines if line.fields[position] in ("", *names[:1])]


def _quadratic(lines: list[Line], whole: bool) -> Iterator[tuple[int, str, str, str]]:
    seen = set()
    for number, (first, *entries) in lines:
        for second, value in zip(entries[::2], entries[1::2], strict=True):
            pair = (first, second) if whole or first < second else (second, first)
            if pair in seen:
                raise Fault(
                    f"the quadratic entry of {restore(first)} and {restore(second)} is given "
                    "twice. QUADOBJ takes one triangle of the matrix, and QMATRIX takes both.",
                    number,
                )
            seen.add(pair)
            yield number, first, second, value
