"""The lines of an MPS file, checked and cut into fields, in the free or the fixed format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from .errors import Fault, quoted

PAIRS = "then one or two pairs of a row and a number"
EXPECTED = {
    "OBJSENSE": "MIN or MAX",
    "OBJNAME": "the name of a row",
    "ROWS": "N, L, G or E, then a name",
    "COLUMNS": f"a column, {PAIRS}",
    "RHS": f"a set's name, {PAIRS}",
    "RANGES": f"a set's name, {PAIRS}",
    "BOUNDS": "a type such as UP, LO, FX or FR, a set's name, a column and a number",
    "QUADOBJ": "two columns and a number",
    "QMATRIX": "two columns and a number",
    "QSECTION": "two columns and a number",
}
UNSUPPORTED = {"SOS", "SETS", "QCMATRIX", "CSECTION", "INDICATORS", "LAZYCONS", "USERCUTS"}
UNSUPPORTED |= {"MODELCUTS", "DELAYEDROWS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON"}
WITH_NUMBER = {"UP", "LO", "FX", "LI", "UI", "SC", "SI"}
WITHOUT_NUMBER = {"FR", "MI", "PL", "BV"}
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.I | re.ASCII)
SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E|IMUM)?", re.IGNORECASE)
COMMENT = re.compile(r"(^| )[*$].*")
END = re.compile(r" *ENDATA( +[*$].*| *)", re.IGNORECASE)
FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12,})")
# In the fixed format, with no set's name. By its words alone, the number would be the column.
IDLE_NUMBER = re.compile(rf"( (?:FR|MI|PL|BV) {{11}}\S.{{7}})  +{NUMBER.pattern} *", re.I)
SPACE = "\x01"  # stands for a space in a name; no text file holds it


class Line(NamedTuple):
    number: int
    fields: list[str]
    """With "" for a set that has no name."""


@dataclass
class Sections:
    lines: dict[str, list[Line]] = field(default_factory=lambda: {name: [] for name in EXPECTED})
    quadratic_rows: list[Line] = field(default_factory=list)
    """What each QSECTION header names."""
    notes: list[str] = field(default_factory=list)


def split(text: str) -> Sections:
    lines = text.split("\n")
    end = next((k for k, line in enumerate(lines) if END.fullmatch(line)), None)
    if end is None:
        raise Fault("it has no ENDATA line, so it may be truncated. If it is whole, add that line.")
    try:
        sections = _split(lines[:end], str.split)
    except Fault as free:
        try:
            sections = _split(lines[:end], _fixed_words)
        except Fault as fixed:  # the format that got further is the file's
            raise (fixed if fixed.line > free.line else free) from None
    after = [(k, line.strip()) for k, line in enumerate(lines[end + 1 :], end + 2)]
    after = [(k, line) for k, line in after if line and line[0] not in "*$#"]
    for number, line in after:
        if line.split()[0].upper() in EXPECTED.keys() | UNSUPPORTED:
            raise Fault(f"{quoted(line)} follows ENDATA. Keep one model in a file.", number)
    if after:
        sections.notes.append(f"line {after[0][0]}: the text after ENDATA is ignored.")
    return sections


def _fixed_words(line: str) -> list[str]:
    """Names may hold spaces where each field keeps to its own columns."""
    match = FIXED.fullmatch(line.ljust(61))
    return [f.strip().replace(" ", SPACE) for f in match.groups() if f.strip()] if match else []


def _split(lines: list[str], cut: Callable[[str], list[str]]) -> Sections:
    sections, section = Sections(), ""
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or line[0] in "*#" or words[0] in ("*", "$"):
            continue
        keyword = words[0].upper()
        if keyword == "NAME" and section in ("", "OBJSENSE", "OBJNAME"):
            continue
        if keyword in UNSUPPORTED and (len(words) == 1 or line[0] != " "):
            raise Fault(f"a section {keyword} is no part of a continuous LP or QP.", number)
        if keyword in EXPECTED and (rest := _after_header(keyword, line)) is not None:
            section = keyword
            if rest and keyword == "QSECTION":
                sections.quadratic_rows.append(Line(number, [SPACE.join(rest)]))
            if not rest or keyword == "QSECTION":
                continue
            line = " ".join(rest)
        if not section:
            raise Fault(f"{quoted(line)} is not a section of an MPS file.", number)
        if section == "BOUNDS" and (idle := IDLE_NUMBER.fullmatch(line)):
            line = idle[1]
        own_cut = str.split if section.startswith("OBJ") else cut
        fields = _fields(section, own_cut(line))
        if fields is None:
            if not (bare := COMMENT.sub("", line)).strip():
                continue
            fields = _fields(section, own_cut(bare))
        if fields is None:
            raise Fault(
                f"cannot read {quoted(line)}. A line of {section} has {EXPECTED[section]}.", number
            )
        sections.lines[section].append(Line(number, fields))
    return sections


def _after_header(keyword: str, line: str) -> list[str] | None:
    """The words after a section's name, or None if this is data that begins with such a name."""
    if _fields("COLUMNS", line.split()):  # its row's name may begin as a comment does
        return None
    rest = COMMENT.sub("", line).split()[1:]
    takes_one = keyword in ("OBJSENSE", "OBJNAME", "QSECTION")
    return rest if len(rest) <= takes_one else None


def _fields(section: str, words: list[str]) -> list[str] | None:
    if not words or "$" in words or "*" in words:
        return None
    kind = words[0].upper()
    if section == "OBJSENSE":
        return [kind[:3]] if len(words) == 1 and SENSE.fullmatch(kind) else None
    if section == "OBJNAME":
        return [SPACE.join(words)]
    if section == "ROWS":
        return [kind, words[1]] if len(words) == 2 and kind in ("N", "L", "G", "E") else None
    if section == "BOUNDS":
        if kind in WITHOUT_NUMBER:  # some writers give these a number too
            words = words[:3] if len(words) == 4 and NUMBER.fullmatch(words[3]) else words
        elif kind not in WITH_NUMBER or not NUMBER.fullmatch(words[-1]):
            return None
        missing = 3 + (kind in WITH_NUMBER) - len(words)
        return [kind, *[""] * missing, *words[1:]] if missing in (0, 1) else None
    if section == "COLUMNS" and len(words) == 3 and words[1].upper() == "'MARKER'":
        return ["", "'MARKER'", words[2].upper()]
    if section in ("RHS", "RANGES") and len(words) % 2 == 0:
        words = ["", *words]
    return words if len(words) in (3, 5) and all(map(NUMBER.fullmatch, words[2::2])) else None
