"""A form with the quantities that the paper's steps and bounds are made of."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.engine.solver import solve
from purecd_model.engine.task import Settings, Task
from purecd_model.form.matrix import Layout
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.saddle import SaddleForm

from . import assumptions
from .inputs import Pair, Problem, as_form, as_point

# From this share of nonzeros on, vector instructions on a dense array beat indices.
DENSE_ARRAY_SHARE = 0.3
# Up to this order, a dense Gram matrix gives the spectral norm sooner than an iteration does.
LARGEST_GRAM_FOR_NORM = 100


def solve_accurately(form: SaddleForm) -> Solution:
    solution = solve(form, Task(Settings(eps=1e-10, max_epochs=50_000, threads=1)))
    if solution.limit == "interrupt":
        raise KeyboardInterrupt
    return solution


def saddle_point(problem: Problem) -> Point:
    """A solution (x, y) of the form, found by the adaptive method to about nine digits."""
    solution = solve_accurately(as_form(problem))
    if solution.status in ("infeasible", "unbounded"):
        raise assumptions.AssumptionError(
            f"The paper assumes a saddle point, but the problem is {solution.status}."
        )
    if not solution.check.error <= 1e-7:
        raise RuntimeError(
            f"No accurate saddle point was found (the error is {solution.check.error:.1e}). "
            "Pass one as solution=(x, y)."
        )
    return solution.point


class Instance:
    """Each quantity is computed when first needed, and shared by all runs."""

    def __init__(self, problem: Problem, start: Pair | None = None, solution: Pair | None = None):
        self.form = form = as_form(problem)
        assumptions.proper(form)
        self.g = form.g
        self.h_star = form.h.conjugate()
        self.n, self.d = form.shape
        self._start = None if start is None else as_point(form, start, "start")
        self._solution = None if solution is None else as_point(form, solution, "solution")

    @cached_property
    def A(self) -> Array | sp.csr_array:
        """Row by row: a C-ordered array, or CSR without stored zeros."""
        A = self.form.A
        if not sp.issparse(A):
            return np.ascontiguousarray(A)
        if A.nnz >= DENSE_ARRAY_SHARE * self.n * self.d:
            return A.toarray(order="C")
        A = sp.csr_array(A, copy=True)
        A.eliminate_zeros()
        return A

    def row(self, i: int) -> Array:
        """A_i, with its zeros."""
        A = self.A
        if isinstance(A, np.ndarray):
            return A[i]
        row = np.zeros(self.d)
        stored = slice(A.indptr[i], A.indptr[i + 1])
        row[A.indices[stored]] = A.data[stored]
        return row

    @cached_property
    def sparse_rows(self) -> Layout:
        return Layout.of(sp.csr_array(self.A))

    @cached_property
    def rows(self) -> Layout:
        if sp.issparse(self.A):
            return self.sparse_rows
        return Layout.of(sp.csr_array((self.n, self.d)), self.A)

    @cached_property
    def row_norms(self) -> Array:
        A = self.A
        return np.sqrt((A * A).sum(axis=1) if sp.issparse(A) else np.einsum("ij,ij->i", A, A))

    @cached_property
    def column_counts(self) -> Array:
        """|I(j)|."""
        return (self.A != 0).sum(axis=0)

    @cached_property
    def norm(self) -> float:
        """The spectral norm."""
        if not self.row_norms.any():
            return 0.0
        if min(self.n, self.d) <= LARGEST_GRAM_FOR_NORM:
            gram = self.A @ self.A.T if self.n < self.d else self.A.T @ self.A
            return float(np.linalg.norm(as_dense(gram), 2) ** 0.5)
        first = np.random.default_rng(0).standard_normal(min(self.n, self.d))
        return float(svds(self.A, 1, v0=first, return_singular_vectors=False)[0])

    @cached_property
    def start(self) -> Point:
        """(x_0, y_0), in the domains."""
        x, y = self._start or (np.zeros(self.d), np.zeros(self.n))
        return Point(self.g.nearest(x), self.h_star.nearest(y))

    @cached_property
    def settled_start(self) -> Point:
        """Where the paper's algorithms begin.

        Their steps are infinite for an empty row or column, so such a coordinate goes at once to
        its own function's minimum.
        """
        x, y = self.start
        return Point(
            _settled(self.g, x, self.column_counts == 0),
            _settled(self.h_star, y, self.row_norms == 0),
        )

    @cached_property
    def solution(self) -> Point:
        return self._solution or saddle_point(self.form)

    @cached_property
    def distances(self) -> tuple[float, float]:
        """|x* - x_0| and |y* - y_0|."""
        x, y = (np.linalg.norm(a - b) for a, b in zip(self.solution, self.start, strict=True))
        return float(x), float(y)

    def radius(self, given: float | None) -> float:
        """Of the two balls around the start that make up Z. By default Z holds the solution."""
        return given or 1.5 * max(self.distances) or 1.0


def _settled(f: Separable, t: Array, alone: Array) -> Array:
    t = t.copy()
    for group in f.groups:  # a block moves only as a whole
        alone[group.index] = alone[group.index].all(axis=1, keepdims=True)
    if alone.any():
        own = f.take(np.flatnonzero(alone))
        for step in 100.0 ** np.arange(-5, 16):  # the proximal point method, with longer steps
            t[alone] = own.prox(t[alone], step)
    return t
