"""A part as its worker keeps it: a form whose columns are either shared or its own."""

import math
import pickle
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.engine import solver
from purecd_model.engine.task import Task
from purecd_model.form.matrix import NOTHING
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from .messages import Outline


@dataclass(frozen=True, eq=False)
class Part:
    """No solve changes it. So an answer has the same bits on any worker, and after a rebuilding."""

    form: SaddleForm
    """Its g is zero on the shared columns, since those terms are in the outline."""
    shared: Array
    own: Array
    recourse: SaddleForm
    """The form on its own columns, which is what is left to decide where x is zero."""
    row_sizes: Array
    outline: Outline

    def __sizeof__(self) -> int:
        """Dask reads this to tell when to move a part to the disk."""
        buffers: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self, protocol=5, buffer_callback=buffers.append)
        return len(rest) + sum(buffer.raw().nbytes for buffer in buffers)

    def point(self, x: Array, z: Array | float = 0.0) -> Array:
        """All of the form's columns, from the shared ones and its own."""
        columns = np.empty(self.form.g.size)
        columns[self.shared], columns[self.own] = x, z
        return columns

    def rows(self, x: Array, z: Array | float = 0.0) -> Array:
        return self.form.matrix @ self.point(x, z)

    def row_terms(self, x: Array, z: Array | float = 0.0) -> Array:
        """The size of the terms that add up to each row."""
        return self.form.matrix.products(np.abs(self.point(x, z)), NOTHING, absolute=True)[0]

    def column_terms(self, y: Array) -> Array:
        return self.form.matrix.products(NOTHING, np.abs(y), absolute=True)[1]

    def slope(self, y: Array) -> Array:
        """The slope in x that the multipliers y give."""
        return (y @ self.form.matrix)[self.shared]

    @cached_property
    def reach(self) -> Array:
        """How far each row can move when no shared entry moves by more than one."""
        return self.row_terms(np.ones(len(self.shared)))

    def solve(self, form: SaddleForm, task: Task) -> Solution:
        """For a form that has this part's rows."""
        return solve(form, replace(task, row_sizes=self.row_sizes))


def solve(form: SaddleForm, task: Task) -> Solution:
    """The engine returns its best point after Ctrl-C, but here that ends much more than a solve."""
    solution = solver.solve(form, task)
    if solution.limit == "interrupt":
        raise KeyboardInterrupt
    return solution


def lower_bound(solution: Solution) -> float:
    """Of an optimal solve. Its gap counts what the residuals may hide, so that is taken off."""
    check = solution.check
    if solution.status != "optimal":
        return -math.inf
    size = min(abs(check.objective), solution.terms)
    return min(check.objective, check.dual_objective) - check.gap * size


def shifted(form: SaddleForm, shift: Array) -> SaddleForm:
    """The form with a constant added to each row."""
    return SaddleForm(form.matrix, form.g, form.h.compose(1.0, shift), form.constant)


def with_slacks(form: SaddleForm, rows: Array, cost: Separable) -> SaddleForm:
    """The form with one more column for each of these rows, which adds to that row at this cost."""
    slacks = sp.eye_array(form.h.size, format="csc")[:, rows]
    matrix = sp.hstack([form.matrix.to_csr(), slacks], format="csr")
    return SaddleForm(matrix, Separable.stack([form.g, cost]), form.h, form.constant)
