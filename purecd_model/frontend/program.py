"""Reading a small CVXPY problem row by row, for the methods that a course shows step by step."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.engine.solver import solve
from purecd_model.engine.task import Settings, Task
from purecd_model.form.program import Capacity, Place, Program, Row, UnsuitableModel
from purecd_model.form.saddle import SaddleForm

from . import accurate
from . import internals as cvx
from .canon.model import Model
from .labels import labels_of
from .names import all_entry_names, is_from_file, name_constraint
from .rewriting import limit_is_left, sides, signed_like, substituted, without_cumsum

# The margin of an interior point is found to about this accuracy, so a smaller one may be zero.
LEAST_MARGIN = 1e-9


def read_program(problem: cp.Problem, capacity: Capacity) -> Program:
    """The problem at its Parameters' present values."""
    variables = [variable for variable in problem.variables() if variable.size]
    _require_small(problem, variables, capacity)
    for variable in variables:
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise UnsuitableModel(
                f"{capacity.asker} takes continuous variables, but {variable.name()} is not. "
                "Declare it without `integer=` or `boolean=`, which gives the relaxation."
            )
    model = accurate.read(problem)  # which names any bad data
    if model.rewrites or not all(layout.plain for layout in model.layouts):
        raise UnsuitableModel(
            f"{capacity.asker} takes real variables with no structure, such as symmetry. Write "
            "the model with plain variables."
        )
    reader = RowReader(problem, variables, capacity.asker)
    rows: list[Row] = []
    places = {}
    for number, constraint in enumerate(problem.constraints):
        if constraint.id not in places:  # one may be listed twice
            places[constraint.id] = Place(
                slice(len(rows), len(rows) + constraint.size), constraint.shape
            )
            rows += reader.rows(number)
    rows += reader.declared_bounds()

    maximize = isinstance(problem.objective, cp.Maximize)
    objective = reader.in_x(-problem.objective.expr if maximize else problem.objective.expr)
    linear = None
    if objective.is_affine():
        cost, constant = reader.coefficients(objective)
        linear = cost[0], float(constant[0])
    return Program(
        columns=reader.columns,
        rows=rows,
        objective=reader.function(objective, "the objective"),
        linear=linear,
        maximize=maximize,
        variables=reader.places,
        constraints=places,
        returned=_returned(problem, variables),
        find_interior=partial(reader.deepest_point, objective, rows),
    )


def read_in_all_variables(expression: cp.Expression, variables: list[cp.Variable]) -> Model:
    """The model that minimizes it, with columns for these variables first and in this order."""
    mentions = [0 * cp.sum(variable) for variable in variables if variable.size]
    return accurate.read(cp.Problem(cp.Minimize(cvx.AddExpression([*mentions, expression]))))


class RowReader:
    """Writes the problem's expressions in one vector x, which declares no bounds."""

    def __init__(self, problem: cp.Problem, variables: list[cp.Variable], asker: str):
        self.problem = problem
        self.variables = variables
        self.asker = asker
        self.columns = [name for v in variables for name in all_entry_names(v, v.label or v.name())]
        self.x = cp.Variable(len(self.columns))
        self.margin = cp.Variable()
        self.curved: list[cp.Expression] = []
        self.places = {}
        self.leaves = {p.id: cp.Constant(cvx.stored_value(p)) for p in problem.parameters()}
        start = 0
        for variable in variables:
            entries = slice(start, start + variable.size)
            start = entries.stop
            self.places[variable.id] = Place(entries, variable.shape)
            part = cp.reshape(self.x[entries], variable.shape, "C")
            self.leaves[variable.id] = signed_like(part, variable)

    def in_x(self, expression: cp.Expression) -> cp.Expression:
        return without_cumsum(substituted([expression], self.leaves)[0])

    def coefficients(self, expression: cp.Expression) -> tuple[Array, Array]:
        """The matrix and the offset of an affine expression in x."""
        if expression.is_constant():
            offset = np.ravel(expression.value).astype(float)
            return np.zeros((expression.size, self.x.size)), offset
        with np.errstate(invalid="ignore"):
            matrix, offset = cvx.coefficients(cp.vec(expression, "C"), [self.x])
        return matrix.toarray(), offset

    def function(self, expression: cp.Expression, name: str) -> SaddleForm:
        """A convex expression in x, as g(x) + h(Ax) + constant."""
        form = read_in_all_variables(expression, [self.x]).form
        if form.shape[1] > self.x.size:
            raise UnsuitableModel(
                f"{self.asker} takes sums of simple functions of affine expressions, but {name} "
                "nests one function in another. Give the inner one a variable of its own."
            )
        return SaddleForm(form.matrix.to_csr().toarray(), form.g, form.h, form.constant)

    def rows(self, number: int) -> Iterator[Row]:
        constraint = self.problem.constraints[number]
        whole_name = name_constraint(self.problem.constraints, number)
        parts = sides(constraint)
        if parts is None:
            raise UnsuitableModel(
                f"{self.asker} takes constraints written with <=, >= or ==, but {whole_name} is "
                "a cone."
            )
        if not constraint.size:
            return
        names = all_entry_names(constraint, constraint.label or f"constraint {number}")
        labelled = bool(constraint.label or labels_of(constraint))
        excess = self.in_x(parts.left - parts.right)
        if excess.is_affine():
            matrix, offset = self.coefficients(excess)
            flipped = limit_is_left(constraint)
            for name, coefficients, limit in zip(names, matrix, 0.0 - offset, strict=True):
                is_bound = is_from_file(constraint) and name in self.columns
                if is_bound and np.count_nonzero(coefficients) == 1:  # it has its column's name
                    yield _bound(name, coefficients, limit)._replace(equal=parts.equal)
                else:
                    yield Row(name, coefficients, limit, parts.equal, flipped, labelled)
            return
        self.curved.append(excess)
        for entry, name in enumerate(names):
            curve = self.function(cp.vec(excess, "C")[entry], whole_name)
            yield Row(name, np.zeros(self.x.size), 0.0, labelled=labelled, curve=curve)

    def declared_bounds(self) -> Iterator[Row]:
        model = read_in_all_variables(cp.Constant(0.0), self.variables)
        table = model.form.g.table
        lower, upper = (
            np.concatenate([np.ravel(layout.value(table[:, end])) for layout in model.layouts])
            for end in (LOWER, UPPER)
        )
        for name, unit, low, high in zip(
            self.columns, np.eye(self.x.size), lower, upper, strict=True
        ):
            if low == high:
                yield _bound(name, unit, high)._replace(equal=True)
                continue
            if low > -np.inf:
                yield _bound(name, 0.0 - unit, 0.0 - low)
            if high < np.inf:
                yield _bound(name, unit, high)

    def deepest_point(self, objective: cp.Expression, rows: list[Row]) -> Array | None:
        """Phase one: the point that meets every inequality by the widest margin."""
        x, margin = self.x, self.margin
        constraints = [excess + margin <= 0 for excess in self.curved]
        for function in (objective, *self.curved):
            constraints += [limit.expr + margin <= 0 for limit in function.domain]
        linear = [row for row in rows if row.limit < np.inf and row.coefficients.any()]
        distances = [1.0]
        for row in linear:
            length = np.linalg.norm(row.coefficients)
            excess = (row.coefficients / length) @ x - row.limit / length
            constraints.append(excess == 0 if row.equal else excess + margin <= 0)
            distances += [abs(row.limit) / length] if row.limit else []
        # A region without end has no widest margin, so one of the size of the data is enough.
        enough = max(np.median(distances), 1.0)
        found = self._solve(cp.Maximize(margin), [*constraints, margin <= enough])
        if found is None or found[-1] <= LEAST_MARGIN:
            return None
        if found[-1] > enough / 2:  # such a point may be anywhere, so take one near the origin
            nearest = cp.Minimize(cp.sum_squares(x / enough))
            found = self._solve(nearest, [*constraints, margin == enough / 2])
        return None if found is None else found[:-1]

    def _solve(self, goal: cp.Minimize | cp.Maximize, rules: list[cp.Constraint]) -> Array | None:
        """x and the margin, side by side."""
        goal = type(goal)(0 * cp.sum(self.x) + 0 * self.margin + goal.expr)
        model = accurate.read(cp.Problem(goal, rules))
        found = solve(model.form, Task(Settings(eps=accurate.ACCURATE_EPS, threads=1)))
        if found.limit == "interrupt":
            raise KeyboardInterrupt
        return None if found.status == "infeasible" else found.point.x[: self.x.size + 1]


def _bound(column: str, coefficients: Array, limit: float) -> Row:
    is_lower = bool(coefficients.sum() < 0)
    name = f"{column}_{'lower' if is_lower else 'upper'}"
    return Row(name, coefficients, limit, flipped=is_lower, declared=True)


def _require_small(problem: cp.Problem, variables: list[cp.Variable], capacity: Capacity) -> None:
    columns = sum(variable.size for variable in variables)
    rows = sum(constraint.size for constraint in problem.constraints)
    if not columns:
        raise UnsuitableModel(f"{capacity.asker} needs a model with a variable.")
    if columns > capacity.columns or rows > capacity.rows:
        raise UnsuitableModel(
            f"{capacity.asker} is for small models, of up to {capacity.columns} variables and "
            f"{capacity.rows:,} constraints, counted entry by entry. This one has {columns:,} and "
            f'{rows:,}. Solve it with problem.solve(solver="PURECD").'
        )


def _returned(problem: cp.Problem, variables: list[cp.Variable]) -> Array | None:
    """The variables' own values may be those of another problem that shares them."""
    values = problem.solution.primal_vars if problem.solution is not None else {}
    if not values or any(values.get(variable.id) is None for variable in variables):
        return None
    return np.concatenate([np.ravel(values[variable.id]) for variable in variables])
