"""MPS and QPS files.

HiGHS reads some files as another model and says nothing: it skips OBJNAME and a number that is
missing, takes `OBJSENSE MAXIMIZE` as a minimum, stops at a column called NAME, and merges sets of
bounds. So only a file in the plainest style goes to it as it is. Any other is first rewritten in
that style, which is slower and can name the line at fault.
"""

import re

import numpy as np

from .errors import Fault
from .highs import Model, read_text
from .mps_rewrite import restore, rewrite

WORDS_IN_A_LINE = {  # the sections, in their order
    "ROWS": (2, 2),
    "COLUMNS": (3, 5),
    "RHS": (3, 5),
    "RANGES": (3, 5),
    "BOUNDS": (3, 4),
    "QUADOBJ": (3, 3),
    "QMATRIX": (3, 3),
    "ENDATA": (0, 0),
}
START = re.compile(
    rb"(?:\*.*\n|\n)*(?:NAME\b.*\n)?(?:\*.*\n|\n)*(?:OBJSENSE *\n +(?:MAX|MIN) *\n)?(?=ROWS)"
)
FIRST_WORD, SECOND_WORD = re.compile(rb"\n +([^ \n]+)"), re.compile(rb"\n +.. +([^ \n]+)")
NAMELESS = re.compile(rb"(\n [ A-Z]{2}) {11}")  # the fixed format, with a set's name left blank
# HiGHS takes these for headers, even as the name of a column or a set.
KEYWORD = re.compile(rb"\n ++(?i:NAME|OBJSENSE|QSECTION|QCMATRIX|CSECTION) ")
BLANK, LINE_FEED, STAR, DOLLAR = b" \n*$"

Span = tuple[int, int]


def parse(text: str) -> Model:
    if (model := _read_if_plain(text.encode())) is not None:
        return model
    plain, notes = rewrite(text)
    try:
        model = read_text(plain.encode(), "mps")
    except Fault as fault:
        raise Fault(restore(str(fault))) from None
    for side in (model.rows, model.columns):
        side.names = [restore(name) for name in side.names]
    model.notes = notes + [restore(note) for note in model.notes]
    return model


def _read_if_plain(data: bytes) -> Model | None:
    data = _with_set_names(data)
    spans = _plain_sections(data)
    if spans is None or "COLUMNS" not in spans or {"QUADOBJ", "QMATRIX"} <= spans.keys():
        return None
    rhs, _, bounds = sets = [
        {name.decode() for name in set(word.findall(data, *spans.get(section, (0, 0))))}
        for section, word in (("RHS", FIRST_WORD), ("RANGES", FIRST_WORD), ("BOUNDS", SECOND_WORD))
    ]
    if max(map(len, sets)) > 1 or KEYWORD.search(data, spans["COLUMNS"][0]):
        return None
    try:
        model = read_text(data, "mps")
    except Fault:
        return None
    if model.notes or not model.cost.size:
        return None
    # HiGHS takes a set's name for a row's or a column's, where there is one of that name.
    if any(name in model.rows.names for name in rhs):
        return None
    if any(name in model.columns.names for name in bounds):
        return None
    # It may have added a column for a name that is misspelt.
    start, stop = spans["COLUMNS"]
    last_lines = data[max(start, stop - 1000) : stop].split(b"\n")[1:]
    last = [line.split()[:1] for line in last_lines if line.strip() and b"'MARKER'" not in line]
    if last[-1:] != [[model.columns.names[-1].encode()]]:
        return None
    if "QUADOBJ" in spans:  # it adds up an entry that is given in both triangles
        entries = 0 if model.triangle is None else np.count_nonzero(model.triangle.data)
        if entries != data.count(b"\n ", *spans["QUADOBJ"]):
            return None
    return model


def _with_set_names(data: bytes) -> bytes:
    start = data.rfind(b"\nRHS")
    if start < 0 or not NAMELESS.search(data, start):
        return data
    return data[:start] + NAMELESS.sub(rb"\1 nameless  ", data[start:])


def _plain_sections(data: bytes) -> dict[str, Span] | None:
    """Where each section lies, if they are in order and each line has the usual number of words."""
    start = START.match(data)
    if start is None:
        return None
    text = np.frombuffer(data, np.uint8)[start.end() :]
    ends = np.flatnonzero(text == LINE_FEED)
    starts = np.concatenate([[0], ends[:-1] + 1])
    blank = text <= BLANK
    before_words = np.flatnonzero(blank[:-1] > blank[1:])
    words = np.diff(np.searchsorted(before_words, ends), prepend=0)  # right on indented lines
    indented = text[starts] == BLANK
    initials = text[1:][before_words]
    marks = before_words[(initials == STAR) | (initials == DOLLAR)] + 1
    if indented[np.searchsorted(ends, marks)].any():  # perhaps a comment
        return None

    headers = np.flatnonzero((text[starts] > BLANK) & (text[starts] != STAR)).tolist()
    spans, order = {}, iter(WORDS_IN_A_LINE)
    for line, following in zip(headers, [*headers[1:], len(ends)], strict=True):
        section = text[starts[line] : ends[line]].tobytes().decode().rstrip()
        if section not in order:
            return None
        counts, (few, many) = (
            words[line:following][indented[line:following]],
            WORDS_IN_A_LINE[section],
        )
        if not ((counts == few) | (counts == many) | (counts == 0)).all():
            return None
        spans[section] = (start.end() + int(ends[line]), start.end() + int(ends[following - 1]))
    return spans if "ENDATA" in spans else None
