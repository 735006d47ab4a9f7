"""The geometry of a model of two variables: its borders, its corners and its objective."""

from contextlib import suppress
from itertools import combinations

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.form.program import Capacity, Program, Row, UnsuitableModel, program_of
from purecd_model.form.saddle import SaddleForm

from ..inputs import Problem

# Corners are found by trying every pair of lines, which takes too long with more constraints.
MOST_DRAWN_CONSTRAINTS = 200
# The work of a picture grows with the rows of A, such as the samples of a fit.
MOST_DRAWN_ROWS = 200
# A point that breaks a constraint by this little, relatively, lies on it but for rounding.
TOUCHING_VIOLATION = 1e-9
# This many points are evaluated at a time, which keeps the copies of a function small.
POINTS_AT_A_TIME = 1_000


class Region:
    """The model's own rows where they can be read, and otherwise those of its form."""

    def __init__(self, problem: Problem, form: SaddleForm):
        program = None
        if not isinstance(problem, SaddleForm):
            with suppress(UnsuitableModel):
                program = program_of(problem, Capacity("plot_path", 2, MOST_DRAWN_CONSTRAINTS))
        if (
            program is None
            or len(program.columns) < 2
            or program.objective.h.size > MOST_DRAWN_ROWS
        ):
            program = _program_of_form(form)
        self.program = program
        self.lines = [row for row in program.rows if row.coefficients.any() and row.limit < np.inf]
        self.curves = [row for row in program.rows if row.curve is not None]

    def objective(self, points: Array) -> Array:
        """What is minimized, also beyond the borders."""
        return _evaluate(self.program.objective, points)[1]

    def excess(self, row: Row, points: Array) -> Array:
        """How far each point breaks this row. It is negative inside."""
        if row.curve is None:
            distance = (points @ row.coefficients - row.limit) / np.linalg.norm(row.coefficients)
            return np.abs(distance) if row.equal else distance
        outside, values = _evaluate(row.curve, points)
        return np.where(outside > 0, outside + np.maximum(values, 0), values)

    def outside(self, points: Array) -> Array:
        """The largest excess. A point outside the objective's domain counts as outside too."""
        beyond_domain = _evaluate(self.program.objective, points)[0]
        excesses = [self.excess(row, points) for row in (*self.lines, *self.curves)]
        worst = np.max(excesses, axis=0) if excesses else np.full(len(points), -1.0)
        return np.where(beyond_domain > 0, np.maximum(worst, beyond_domain), worst)

    def holds(self, points: Array, tolerance: float = TOUCHING_VIOLATION) -> Array:
        return self.outside(points) <= tolerance * (1 + np.abs(points).max(axis=1, initial=0))

    def crossings(self) -> Array:
        """The points where two lines meet."""
        pairs = np.reshape(list(combinations(range(len(self.lines)), 2)), (-1, 2)).astype(int)
        normals = np.reshape([row.coefficients for row in self.lines], (-1, 2))[pairs]
        limits = np.array([row.limit for row in self.lines])[pairs]
        sizes = np.abs(normals[:, 0] * normals[:, 1, ::-1]).sum(axis=1)
        meet = np.abs(np.linalg.det(normals)) > TOUCHING_VIOLATION * sizes
        return np.linalg.solve(normals[meet], limits[meet][..., None])[..., 0]

    def feet(self) -> Array:
        """Each line's nearest point to the origin."""
        feet = [r.coefficients * r.limit / (r.coefficients @ r.coefficients) for r in self.lines]
        return np.reshape(feet, (-1, 2))


def _evaluate(form: SaddleForm, points: Array) -> tuple[Array, Array]:
    """Each point's distance from the domain, and the value at the domain's nearest point."""
    M = np.vstack([np.eye(2), as_dense(form.A)])
    f = Separable.stack([form.g, form.h])
    distances, values = [np.zeros(0)], [np.zeros(0)]
    for first in range(0, len(points), POINTS_AT_A_TIME):
        t = points[first : first + POINTS_AT_A_TIME] @ M.T
        nearest, terms = (part.reshape(t.shape) for part in f.repeated(len(t)).evaluate(t.ravel()))
        off = np.abs(nearest - t)
        distances.append(np.where(off > TOUCHING_VIOLATION * (1 + np.abs(t)), off, 0).max(axis=1))
        values.append(terms.sum(axis=1) + form.constant)
    return np.concatenate(distances), np.concatenate(values)


def _program_of_form(form: SaddleForm) -> Program:
    """Its bounds become rows. Its cones and balls stay in the objective, as that one's domain."""
    height, width = form.shape
    if width != 2 or height > MOST_DRAWN_ROWS:
        raise ValueError(
            f"plot_path draws a form of 2 columns and up to {MOST_DRAWN_ROWS} rows, but this one "
            f"has {width} and {height}. print(canonicalize(problem)) lists its columns."
        )
    rows = []
    free = []
    for f, normals in ((form.g, np.eye(2)), (form.h, as_dense(form.A))):
        for normal, lower, upper in zip(normals, f.table[:, LOWER], f.table[:, UPPER], strict=True):
            rows.append(Row("", normal, upper, equal=lower == upper))
            if lower != upper:
                rows.append(Row("", -normal, -lower, flipped=True))
        table = f.table.copy()
        table[:, [LOWER, UPPER]] = -np.inf, np.inf
        free.append(Separable(table, f.groups))
    names = [
        variable.name + f"[{k}]" * (variable.stop - variable.start > 1)
        for variable in getattr(form, "variables", ())
        for k in range(variable.stop - variable.start)
    ]
    return Program(
        columns=names + ["x[0]", "x[1]"][len(names) :],
        rows=rows,
        objective=SaddleForm(form.A, free[0], free[1], form.constant),
        linear=None,
        maximize=getattr(form, "maximize", False),
        variables={},
        constraints={},
    )
