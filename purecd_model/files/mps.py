"""MPS and QPS files: what the lines of each section mean."""

import re
from array import array
from collections.abc import Callable
from itertools import compress

import numpy as np
import scipy.sparse as sp

from .errors import Fault
from .model import CUTS_SKIPPED, Model, NamedBounds, Numbering, square
from .mps_bounds import WITH_NUMBER, WITHOUT_NUMBER, ColumnBounds, row_bounds
from .mps_lines import KEYWORDS, fixed_words, model_lines, number, scan

SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E|IMUM)?", re.IGNORECASE)
PULP_MAXIMIZES = re.compile(r"^ *\* *SENSE *: *MAX", re.IGNORECASE | re.MULTILINE)
# Some versions of Pyomo, such as 6.7, give both triangles under QUADOBJ.
PYOMO_COMMENT = "Pyomo MPS Writer"
# In the fixed format, with no set's name. By its words alone, the number would be the column.
IDLE_NUMBER = re.compile(r" .. {11}\S.{7}  +[-+.\d]\S* *")
UNDEFINED_ROW = "the row {} is not under ROWS, so its entry is ignored."
GLPK_COMMENT = re.compile(r"^\* Non-zeros: +\d+ *\n\* Format: +(Free|Fixed) MPS", re.MULTILINE)
# Files hold five digits or more, so an entry and its mirror image may differ by this share.
PRINTED_DIGIT_ERROR = 1e-4
# An entry this small beside the diagonal is a computed zero, whose mirror image may be exactly 0.
COMPUTED_ZERO = 1e-13
CUT = "cut"  # the kind of a row under USERCUTS


def parse(text: str, comments: str) -> Model:
    """`comments` are those at the top of the file, where some writers say more."""
    lines, notes = model_lines(text)
    try:
        reader = Reader(lines, comments)
        scan(lines, str.split, reader)
    except Fault as free:
        try:
            reader = Reader(lines, comments)
            scan(lines, fixed_words, reader)
        except Fault as fixed:  # The format that got further is the file's.
            raise (fixed if fixed.line > free.line else free) from None
    lines.clear()
    reader.notes += notes
    return reader.model()


class Reader:
    def __init__(self, lines: list[str], comments: str) -> None:
        self.lines = lines
        self.line = 0
        self.section = ""
        self.notes = list[str]()
        self.maximize = bool(PULP_MAXIMIZES.search(comments))
        self.by_pyomo = PYOMO_COMMENT in comments
        self.by_glpk = bool(GLPK_COMMENT.search(comments))
        self.objective, self.objective_line = "", 0
        self.rows = dict[str, int]()
        self.kinds = list[str]()
        self.columns = Numbering()
        self.column = ""
        self.marking = False
        self.starts = array("q")
        self.indices = array("i")
        self.values = array("d")
        self.vectors: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.sets: dict[str, dict[str, int]] = {"RHS": {}, "RANGES": {}, "BOUNDS": {}}
        self.bounds = ColumnBounds()
        self.quadratic = dict[tuple[int, int], float]()
        self.seen: set[str] = set()

    def begin(self, section: str, rest: list[str]) -> Callable[[list[str]], None]:
        """Start a section, and return the function that takes its lines."""
        self.section = section
        self.seen.add(section)
        if section in ("ROWS", "LAZYCONS", "USERCUTS") and self.columns:
            raise Fault(f"{section} comes after COLUMNS. Move it before.", self.line)
        if section == "COLUMNS" and len(self.columns) > len(self.starts):
            raise Fault("COLUMNS comes after the bounds. Move it before.", self.line)
        if section == "QSECTION" and rest and self.rows.get(rest[0], -1) != self._objective_row():
            raise Fault(f"the row {rest[0]} is quadratic. Only the objective may be.", self.line)
        if "QMATRIX" in self.seen and self.seen & {"QUADOBJ", "QSECTION"} and self.quadratic:
            raise Fault("it has both QUADOBJ and QMATRIX. Keep one of them.", self.line)
        takers = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._name,
            "COLUMNS": self._entries,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "RHS": self._vector,
            "RANGES": self._vector,
            "BOUNDS": self._bound,
        }
        return takers.get(section, self._products)

    def _sense(self, words: list[str]) -> None:
        if not SENSE.fullmatch(" ".join(words)):
            raise ValueError
        self.maximize = words[0].upper().startswith("MAX")

    def _name(self, words: list[str]) -> None:
        if not words or words[0].upper() in ("NAME", "OBJSENSE", "ROWS"):
            raise ValueError
        self.objective = " ".join(words)
        self.objective_line = self.line

    def _row(self, words: list[str]) -> None:
        kind, name = words
        if kind.upper() not in ("N", "L", "G", "E"):
            raise ValueError
        if name in self.rows:
            raise Fault(f"the row {name} is defined twice. Rename one.", self.line)
        self.rows[name] = len(self.kinds)
        if self.section == "USERCUTS" and self.kinds[-1:] != [CUT]:
            self._note(CUTS_SKIPPED)
        self.kinds.append(CUT if self.section == "USERCUTS" else kind.upper())

    def _entries(self, words: list[str]) -> None:
        if len(words) == 5:
            name, row, first, other, second = words
            last = number(second)
        else:
            name, row, first = words
            other = ""
            if first[0] == "'" and row.upper() == "'MARKER'":
                self.marking = ["'INTEND'", "'INTORG'"].index(first.upper()) == 1
                return
        value = number(first)
        if name != self.column:
            self._start_column(name)
        self._entry(row, value)
        if other:
            self._entry(other, last)

    def _entry(self, row: str, value: float) -> None:
        try:
            self.indices.append(self.rows[row])
            self.values.append(value)
        except KeyError:
            self._note(UNDEFINED_ROW.format(row))

    def _start_column(self, name: str) -> None:
        if name in self.columns:
            cause = f"the column {name} comes again after others. Keep its lines together"
            raise Fault(f"{cause}, or rename one of the two.", self.line)
        self.column = name
        self.columns[name] = len(self.starts)
        if self.marking:
            self.bounds.marked.add(len(self.starts))
        self.starts.append(len(self.values))

    def _vector(self, words: list[str]) -> None:
        if len(words) == 2 and words[0].upper() in KEYWORDS and words[0] not in self.rows:
            raise ValueError  # It is a header, such as QSECTION with a row whose name is a number.
        owner, pairs = _pairs(words if len(words) % 2 else ["", *words])
        for row, value in pairs if self._counts(owner) else ():
            i = self.rows.get(row)
            if i is None:
                self._note(UNDEFINED_ROW.format(row))
            elif self.section == "RANGES" and self.kinds[i] == "N":
                self._note(f"the row {row} is of type N, so its range is ignored.")
            elif self.vectors[self.section].setdefault(i, value) != value:
                self._note(f"{row} has a second entry under {self.section}, which is ignored.")

    def _bound(self, words: list[str]) -> None:
        kind, *names = words
        kind = kind.upper()
        value = 0.0
        if kind in WITH_NUMBER and len(names) > 1:
            value = number(names.pop())
        elif kind not in WITHOUT_NUMBER:
            raise ValueError
        elif names[2:] or IDLE_NUMBER.fullmatch(self.lines[self.line - 1]):
            number(names.pop())  # Some writers give every type a number.
        owner, name = names if len(names) > 1 else ["", *names]
        if not self._counts(owner):
            return
        if not self.bounds.add(kind, self._position(name), value, name, self.line):
            self._note(f"{name} already has a bound on this side, so {kind} {value:g} is ignored.")

    def _products(self, words: list[str]) -> None:
        first, pairs = _pairs(words)
        for second, value in pairs:
            i, j = self._position(first), self._position(second)
            if (i, j) in self.quadratic and not (self.by_pyomo and self.quadratic[i, j] == value):
                raise Fault(
                    f"the quadratic entry of {first} and {second} is given twice. QUADOBJ takes "
                    "one triangle of the matrix, and QMATRIX takes both.",
                    self.line,
                )
            self.quadratic[i, j] = value
            if self.section != "QMATRIX":
                self.quadratic[j, i] = value

    def _counts(self, owner: str) -> bool:
        """A file may hold several right-hand sides, ranges or bounds, of which the first counts."""
        sets = self.sets[self.section]
        if owner and owner not in sets:
            if sets:
                first = next(iter(sets))
                self._note(
                    f"{self.section} has {len(sets) + 1:,} sets. "
                    f"The first, {first}, counts; {owner} is ignored."
                )
            sets[owner] = len(sets)
        return not sets.get(owner)

    def _position(self, name: str) -> int:
        if name not in self.columns:
            self._note(f"{name} is not under COLUMNS, so it is added.")
        return self.columns[name]

    def _note(self, note: str) -> None:
        self.notes.append(f"line {self.line}: {note}")

    def _objective_row(self) -> int | None:
        if not self.objective:
            return self.kinds.index("N") if "N" in self.kinds else None
        if self.objective not in self.rows or self.kinds[self.rows[self.objective]] != "N":
            cause = f"OBJNAME gives {self.objective}, which is not a row of type N."
            raise Fault(cause, self.objective_line)
        return self.rows[self.objective]

    def model(self) -> Model:
        if not self.starts:
            raise Fault("the model in it is empty: it has no entries under COLUMNS.")
        names = list(self.columns)
        objective = self._objective_row()
        A = self._matrix()
        limiting = ~np.isin(self.kinds, ("N", CUT))
        bounds = self.bounds
        kept = np.flatnonzero(limiting)
        rows = list(compress(self.rows, limiting))
        cost = np.zeros(len(names)) if objective is None else A[[objective]].toarray()[0]
        if self.by_glpk and "OBJSENSE" not in self.seen and not self.maximize and cost.any():
            self.notes.append(
                "GLPK wrote it, and does not say whether to minimize or to maximize. It is "
                "minimized. To say which, put the line OBJSENSE MIN or OBJSENSE MAX before ROWS."
            )
        lower, upper = row_bounds(np.array(self.kinds), *self.vectors.values())
        return Model(
            maximize=self.maximize,
            cost=cost,
            offset=0.0 if objective is None else self._constant(objective),
            Q=_symmetric(square(len(names), self.quadratic), names),
            A=A[kept],
            rows=NamedBounds(rows, lower[kept], upper[kept]),
            columns=NamedBounds(names, *bounds.vectors(len(names))),
            integer=sorted(bounds.marked | bounds.integer),
            semi=sorted(bounds.semi),
            notes=self.notes,
            objective_name=Model.objective_name if objective is None else [*self.rows][objective],
        )

    def _constant(self, objective: int) -> float:
        """GLPK alone takes the objective's right-hand side for the constant, not its negative."""
        side = self.vectors["RHS"].get(objective, 0.0)
        if not (side and self.by_glpk):
            return 0.0 - side
        self.notes.append(
            f"the objective's constant is {side:g}, as GLPK means it in the files it writes. "
            f"CBC and HiGHS read it as {-side:g}."
        )
        return side

    def _matrix(self) -> sp.csr_array:
        """Every row, the objective too. Of two nonzeros in one place, the first counts."""
        shape = len(self.rows), len(self.columns)
        self.starts.extend([len(self.values)] * (shape[1] + 1 - len(self.starts)))
        starts = np.array(self.starts, sp.get_index_dtype(maxval=len(self.values)))
        entries = np.asarray(self.values), np.asarray(self.indices), starts
        A = sp.csc_array(entries, shape).tocsr()
        A.eliminate_zeros()
        if not A.has_canonical_format:
            i, j = A.tocoo(copy=True).coords
            again = np.flatnonzero((np.diff(i) == 0) & (np.diff(j) == 0)) + 1
            A.data[again] = 0
            A.eliminate_zeros()
            rows, columns = list(self.rows), list(self.columns)
            self.notes += [
                f"the column {columns[j[k]]} has a second entry in {rows[i[k]]}, which is ignored."
                for k in again
            ]
        return A


def _pairs(words: list[str]) -> tuple[str, list[tuple[str, float]]]:
    if len(words) == 3:
        return words[0], [(words[1], number(words[2]))]
    owner, first, value, second, last = words
    return owner, [(first, number(value)), (second, number(last))]


def _symmetric(Q: sp.csc_array, names: list[str]) -> sp.csc_array:
    excess = (abs(Q - Q.T) - PRINTED_DIGIT_ERROR * abs(Q)).tocoo()
    roots = np.sqrt(np.abs(Q.diagonal()))
    i, j = excess.coords
    wrong = np.flatnonzero(excess.data > COMPUTED_ZERO * roots[i] * roots[j])
    if wrong.size:
        first, second = sorted((names[i[wrong[0]]], names[j[wrong[0]]]), key=names.index)
        raise Fault(
            f"its quadratic matrix is not symmetric: see {first} and {second}. QMATRIX takes both "
            "triangles of the matrix, and QUADOBJ takes one."
        )
    return sp.csc_array(Q + Q.T) / 2
