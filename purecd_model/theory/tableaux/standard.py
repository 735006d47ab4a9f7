"""An LP in standard form: minimize c'u subject to Au = b and u >= 0. Also the way back."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.program import Capacity, Program, Row, UnsuitableModel, program_of

from .exact import fraction

# A tableau with more rows or variables than these fits neither a board nor a screen.
MOST_TABLEAU_ROWS = 30
MOST_TABLEAU_VARIABLES = 60

ZERO = Fraction(0)
ONE = Fraction(1)


class Part(NamedTuple):
    """A column u that adds sign * u to an entry of x. A free entry has two."""

    entry: int
    sign: int
    reason: int | None
    """The number of the program's row that gives the entry its sign."""


class StandardForm:
    """Its columns are the parts of x, then the slacks, and then the artificial variables.

    Each row has a unit column, and those make up the first basis. With `feasible`, rows are negated
    so that b >= 0. Without it, every slack is its row's unit column, as the dual simplex needs.
    """

    def __init__(self, problem: object, asker: str, feasible: bool):
        # A constraint such as x >= 0 takes no row, so there is room for one for each variable.
        most_entries = MOST_TABLEAU_ROWS + MOST_TABLEAU_VARIABLES
        program = program_of(problem, Capacity(asker, MOST_TABLEAU_VARIABLES, most_entries))
        costs, constant = _require_linear(program, asker)
        self.program = program
        self.parts = _parts(program)
        self.kept = _rows_to_keep(program, asker)
        """The number of the program's row, for each row here."""
        self.constant = fraction(constant)
        self.names: list[str] = []
        self.costs: list[Fraction] = []
        self._columns: list[list[Fraction]] = []

        rows = [program.rows[number] for number in self.kept]
        for part in self.parts:
            column = [part.sign * fraction(row.coefficients[part.entry]) for row in rows]
            self._add(_part_name(program, part), column, part.sign * fraction(costs[part.entry]))
        limits = [fraction(row.limit) for row in rows]
        self.signs = [self._row_sign(i, row, feasible) for i, row in enumerate(rows)]
        """Each row here is the program's row times this."""

        units = {}
        for i, row in enumerate(rows):
            if not row.equal:
                slack = self._add(_row_name("s", row, i), _unit(len(rows), i, 1))
                units[i] = slack if self.signs[i] > 0 else None
            else:
                units[i] = self._unit_column(i, self.signs[i], free_of_cost=not feasible)
        self.first_artificial = len(self.names)
        self.units: list[int] = []
        """The unit column of each row."""
        for i, row in enumerate(rows):
            unit = units[i]
            if unit is None:
                unit = self._add(_row_name("a", row, i), _unit(len(rows), i, self.signs[i]))
            self.units.append(unit)
        self.table = np.array([*self._columns, limits], object).T * np.c_[self.signs].astype(object)
        """[A | b]."""

    def point(self, u: Array) -> Array:
        """The model's x, for a value of each column."""
        x = np.full(len(self.program.columns), ZERO)
        for part, value in zip(self.parts, u, strict=False):
            x[part.entry] += part.sign * value
        return x

    def multipliers(self, costs: Array, reduced_costs: Array) -> Array:
        """One for each of the program's rows, with the sign of CVXPY's dual values."""
        multipliers = np.full(len(self.program.rows), ZERO)
        for number, sign, unit in zip(self.kept, self.signs, self.units, strict=True):
            multipliers[number] = sign * (reduced_costs[unit] - costs[unit])
        for part, reduced_cost in zip(self.parts, reduced_costs, strict=False):
            if part.reason is not None:
                coefficient = fraction(self.program.rows[part.reason].coefficients[part.entry])
                multipliers[part.reason] -= part.sign * reduced_cost / coefficient
        return multipliers

    def _add(self, name: str, column: list[Fraction], cost: Fraction = ZERO) -> int:
        while name in self.names:
            name += "'"
        self.names.append(name)
        self.costs.append(cost)
        self._columns.append(column)
        return len(self.names) - 1

    def _row_sign(self, i: int, row: Row, feasible: bool) -> int:
        if feasible and row.limit:
            return 1 if row.limit > 0 else -1
        has_surplus = row.equal and self._unit_column(i, -1, free_of_cost=True) is not None
        return -1 if has_surplus and self._unit_column(i, 1, free_of_cost=True) is None else 1

    def _unit_column(self, i: int, sign: int, free_of_cost: bool) -> int | None:
        """A variable that serves as the slack of an equality, as in a model in standard form."""
        unit = _unit(len(self.kept), i, sign)
        found = [j for j in range(len(self.parts)) if self._columns[j] == unit]
        costless = [j for j in found if not self.costs[j]]
        return max(costless if costless or free_of_cost else found, default=None)


def _require_linear(program: Program, asker: str) -> tuple[Array, float]:
    curved = [row.name for row in program.rows if row.curve is not None]
    if program.linear is None or curved:
        raise UnsuitableModel(
            f"{asker} takes an LP, but {curved[0] if curved else 'the objective'} is not linear. "
            "Write an absolute value or a maximum as a variable with linear constraints."
        )
    return program.linear


def _forced_sign(row: Row) -> tuple[int, int] | None:
    """The entry and its sign, for a row such as x >= 0 or x <= -2."""
    entries = np.flatnonzero(row.coefficients)
    if len(entries) != 1 or (row.limit > 0 and not row.equal):
        return None
    entry = int(entries[0])
    if row.equal:
        return entry, -1 if row.limit / row.coefficients[entry] < 0 else 1
    return entry, -1 if row.coefficients[entry] > 0 else 1


def _reasons(program: Program) -> dict[int, Part]:
    """The entries that have a sign, each with the first row that gives it one."""
    signed: dict[int, Part] = {}
    for number, row in enumerate(program.rows):
        if found := _forced_sign(row):
            entry, sign = found
            # Where a model has both x <= 0 and x >= 0, the usual sign is kept.
            if entry not in signed or sign > signed[entry].sign:
                signed[entry] = Part(entry, sign, number)
    return signed


def _parts(program: Program) -> list[Part]:
    signed = _reasons(program)
    parts = []
    for entry in range(len(program.columns)):
        parts += [signed[entry]] if entry in signed else [Part(entry, s, None) for s in (1, -1)]
    return parts


def _rows_to_keep(program: Program, asker: str) -> list[int]:
    """All but those that have no limit, or that only give an entry its sign."""
    signs = {(part.entry, part.sign) for part in _reasons(program).values()}
    kept = [
        number
        for number, row in enumerate(program.rows)
        if row.limit < np.inf and (row.equal or row.limit or _forced_sign(row) not in signs)
    ]
    if len(kept) > MOST_TABLEAU_ROWS:
        raise UnsuitableModel(
            f"{asker} shows tableaux of up to {MOST_TABLEAU_ROWS} rows, but this model needs "
            f'{len(kept)}. Solve it with problem.solve(solver="PURECD", vertex=True).'
        )
    return kept


def _part_name(program: Program, part: Part) -> str:
    name = program.columns[part.entry]
    if part.sign < 0:
        return f"{name}-"
    return f"{name}+" if part.reason is None else name


def _row_name(letter: str, row: Row, i: int) -> str:
    return f"{letter}_{row.name}" if row.labelled or row.declared else f"{letter}{i + 1}"


def _unit(size: int, i: int, sign: int) -> list[Fraction]:
    return [sign * ONE if k == i else ZERO for k in range(size)]
