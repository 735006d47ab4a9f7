"""CPLEX LP files: the objective, the rows and the bounds."""

import re
from array import array
from collections import defaultdict
from itertools import compress
from math import inf
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from . import lp_names, lp_terms
from .errors import Fault
from .lp_bounds import CBC_COMMENT, ColumnBounds
from .lp_sections import LIST_SECTIONS, fault_at, sections, without_comments
from .lp_terms import BRACKETS, LABEL, ROW_PATTERN, digits, interval, value
from .model import CUTS_SKIPPED, Model, NamedBounds, Numbering, filled, square

GLPK_CONSTANT = re.compile(rf"\\\* constant term = ([-+]?{lp_names.NUMBER}) \*\\")
NO_DIVISOR = (
    "the objective's brackets have no / 2 after them. Their terms count as written, as in Gurobi "
    "and HiGHS, while CPLEX halves them. Put / 2 after the brackets, with the terms doubled if "
    "they are meant as written."
)


def parse(text: str, comments: str) -> Model:
    """`comments` are those at the top of the file, by which some writers are known."""
    reader = Reader(without_comments(text), comments)
    joined = lp_names.PULP_START.match(text) and lp_names.JOINED_COEFFICIENT.search(reader.text)
    if joined:
        advice = "Put a space after a coefficient, and do not begin a name with a digit."
        raise fault_at(reader.text, joined.start(), advice)
    if constant := GLPK_CONSTANT.search(text):
        reader.offset = float(constant[1])
        reader.notes.append(
            f"the objective's constant {constant[1]} is in a comment, where GLPK puts it. It is "
            "added to the objective. Other readers leave it out."
        )
    for kind, keyword, start, stop in sections(reader.text, reader.columns):
        if kind == "objective":
            reader.read_objective(keyword, start, stop)
        elif kind == "rows":
            reader.read_rows(start, stop)
        elif kind == "bounds":
            reader.read_bounds(start, stop)
        elif kind == "cuts":
            reader.skip_cuts(start, stop)
        else:
            reader.read_list(kind, start, stop)
    reader.check_names()
    return reader.model()


class Reader:
    def __init__(self, text: str, comments: str) -> None:
        self.text = text
        self.by_gurobi = lp_names.GUROBI_COMMENT in comments
        self.notes = list[str]()
        self.grammar = lp_terms.grammar(self.by_gurobi)
        self.maximize, self.offset = False, 0.0
        self.objective_name = Model.objective_name
        self.columns = Numbering()
        self.quadratic = defaultdict[tuple[int, int], float](float)
        # The objective is row 0 of the matrix.
        self.starts = array("q", [0, 0])
        self.indices = array("i")
        self.values = array("d")
        self.rows = list[str]()
        self.row_bounds = (array("d"), array("d"))
        self.bounds = ColumnBounds(CBC_COMMENT in comments)
        self.lists = {kind: set[int]() for kind in LIST_SECTIONS}
        self.only_bounded: set[int] = set()
        self.constants: set[str] = set()

    def read_objective(self, keyword: str, start: int, stop: int) -> None:
        self.maximize = keyword.lower().startswith("max")
        if label := LABEL.match(self.text, start, stop):
            self.objective_name = label[1] or self.objective_name
            start = label.end()
        for brackets in BRACKETS.finditer(self.text, start, stop):
            before = self.text[start : brackets.start()]
            linear = before.rstrip("+- \n")
            signs = before[len(linear) :]
            divisor = float(brackets[2] or 1)
            if not divisor or (linear and not signs.strip()):
                raise fault_at(self.text, brackets.start(), lp_terms.PRODUCT_ADVICE)
            if not brackets[2] and brackets[1].strip():
                self._note(brackets.end(), NO_DIVISOR)
            self.offset += self._terms(linear, start)
            self._products(brackets[1], brackets.start(1), value(signs) / divisor)
            start = brackets.end()
        self.offset += self._terms(self.text[start:stop], start)
        self.starts[1] = len(self.values)

    def read_rows(self, start: int, stop: int) -> None:
        for row in ROW_PATTERN.finditer(self.text, start, stop):
            label, first, before, terms, after, last = row.groups()
            if row.start(4) == stop and not label and not first:
                return
            constant = self._terms(terms, row.start(4))
            ends = interval(first, before, after, last) if last else None
            if not ends or (first and not terms.strip()):
                advice = f"{lp_terms.ROW_ADVICE} {lp_terms.RANGE_ADVICE}"
                raise fault_at(self.text, row.start(5) if after else row.start(), advice)
            lower, upper = ends
            self.row_bounds[0].append(-inf if lower is None else lower - constant)
            self.row_bounds[1].append(inf if upper is None else upper - constant)
            self.rows.append(label or f"R{len(self.rows) + 1}")
            self.starts.append(len(self.values))

    def read_bounds(self, start: int, stop: int) -> None:
        while bound := self.grammar.bound.match(self.text, start, stop):
            first, before, name, after, last, free = bound.groups()
            ends = (-inf, inf) if free else interval(first, before, after, last)
            if not ends or (free and before):
                break
            if name not in self.columns:
                self.only_bounded.add(self.columns[name])
            try:
                if free:
                    self.bounds.free(self.columns[name], name)
                else:
                    self.bounds.limit(self.columns[name], name, *ends)
            except Fault as fault:
                raise fault_at(self.text, start, str(fault)) from None
            start = bound.end()
        if self.text[start:stop].strip():
            raise fault_at(self.text, start, lp_terms.BOUND_ADVICE)

    def read_list(self, kind: str, start: int, stop: int) -> None:
        for word in re.compile(r"\S+").finditer(self.text, start, stop):
            if not self.grammar.name.fullmatch(word[0]):
                raise fault_at(self.text, word.start(), "This section lists names, between spaces.")
            self.lists[kind].add(self.columns[word[0]])

    def skip_cuts(self, start: int, stop: int) -> None:
        if self.text[start:stop].strip():
            self._note(start, CUTS_SKIPPED)

    def _note(self, position: int, note: str) -> None:
        line = self.text.count("\n", 0, position)
        self.notes.append(f"line {line}: {note}")

    def _terms(self, terms: str, start: int) -> float:
        """Add the terms to the matrix, and return the sum of the constants among them."""
        parts = self.grammar.term.split(terms)
        factors = parts[1::3]
        names = parts[2::3]
        constant = 0.0
        if not all(names):
            numbers = [factor for factor, name in zip(factors, names, strict=True) if not name]
            if not all(factor and digits(factor) for factor in numbers):
                return self._refuse(self.grammar.term, terms, start) if terms.strip() else 0.0
            self.constants.update(map(digits, numbers))
            constant = sum(map(value, numbers))
            factors, names = list(compress(factors, names)), list(filter(None, names))
        self.indices.fromlist(list(map(self.columns.__getitem__, names)))
        self.values.fromlist(list(map(value, factors)))
        return constant

    def _products(self, terms: str, start: int, scale: float) -> None:
        for factor, first, second in self.grammar.product.findall(terms):
            if not first:
                self._refuse(self.grammar.product, terms, start)
            i, j = self.columns[first], self.columns[second or first]
            self.quadratic[i, j] += scale * value(factor)

    def _refuse(self, pattern: re.Pattern[str], terms: str, start: int) -> NoReturn:
        strays = (
            term for term in pattern.finditer(terms) if not (term[2] or digits(term[1] or ""))
        )
        stray = next(strays).start()
        advice = lp_terms.OBJECTIVE_ADVICE if terms[stray] in "<>=" else lp_terms.TERM_ADVICE
        if pattern is self.grammar.product or lp_terms.QUADRATIC_START.match(terms, stray):
            advice = lp_terms.PRODUCT_ADVICE
        raise fault_at(self.text, start + stray, advice)

    def check_names(self) -> None:
        """Refuse a word that has two readings."""
        for name in filter(lp_names.SUSPECT_NAME.match, self.columns):
            j = self.columns[name]
            bounded = j in self.bounds and j not in self.only_bounded
            if lp_names.is_arithmetic(name, self.columns, bounded or self.by_gurobi):
                raise self._ambiguous(
                    name,
                    f"The format takes {name} for one column's name. Multiply a formula out, as in "
                    "0.5 a + 2 b, with no comma or semicolon. If it is a name, rename it.",
                )
        for number in sorted(self.constants):
            name = number.lstrip("0123456789.")
            if name in self.columns:
                advice = f"{number} is a number. For a multiple of {name}, put a space before it."
                raise self._ambiguous(number, advice)

    def _ambiguous(self, word: str, advice: str) -> Fault:
        place = re.search(rf"(?<![^\W\d]){re.escape(word)}(?![\w:])", self.text)
        return fault_at(self.text, place.start() if place else 0, advice)

    def model(self) -> Model:
        names = list(self.columns)
        size = len(self.columns)
        starts = np.array(self.starts, sp.get_index_dtype(maxval=len(self.values)))
        entries = np.asarray(self.values), np.asarray(self.indices), starts
        A = sp.csr_array(entries, (starts.size - 1, size))
        half = square(size, self.quadratic)
        A.sum_duplicates()
        lower, upper = filled(size, 0.0, self.bounds.lower), filled(size, inf, self.bounds.upper)
        binary = list(self.lists["binary"])
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        # A misspelt name under Bounds makes a new column, and leaves the real one unbounded.
        self.notes += [
            f"{names[j]} has a bound, but is in no row and not in the objective. Is it misspelt?"
            for j in sorted(self.only_bounded.difference(A.indices if self.only_bounded else ()))
            if (lower[j], upper[j]) != (0, inf)
        ]
        return Model(
            maximize=self.maximize,
            cost=A[:1].toarray()[0],
            offset=self.offset,
            Q=sp.csc_array(half + half.T),
            A=A[1:],
            rows=NamedBounds(self.rows, *map(np.array, self.row_bounds)),
            columns=NamedBounds(names, lower, upper),
            integer=sorted(self.lists["integer"] | self.lists["binary"]),
            semi=sorted(self.lists["semi"]),
            notes=self.notes + self.bounds.notes(),
            objective_name=self.objective_name,
        )
