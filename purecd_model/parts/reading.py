"""Building a part on its worker, and dividing it into what stays there and what travels."""

from collections.abc import Callable
from typing import TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, linear
from purecd_atoms.compiled import Array
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.saddle import SaddleForm
from purecd_model.frontend.canon.builder import OBJECTIVE
from purecd_model.frontend.canon.integers import Integers
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.canon.variables import VariableLayout
from purecd_model.frontend.session import Session
from purecd_model.runtime.threads import single_threaded_blas

from .common import Common
from .messages import Layout, Outline
from .part import Part

# Rows on the shared variable alone are its budgets and penalties while there are few of them, and
# data once there are many. So many go to the client for each shared entry,
COMMON_ROWS_PER_ENTRY = 4
# and so many more.
SPARE_COMMON_ROWS = 20
# A row of a penalty has at most so many entries, as a second difference does, and is half empty.
PENALTY_ROW_LENGTH = 3
# Beyond so many shared entries, a Gram matrix is too large for the client to hold one of each part.
MOST_ENTRIES_FOR_GRAM = 600

Build: TypeAlias = Callable[..., tuple[cp.Problem, cp.Variable]]


def read_part(build: Build, label: object, name: str, integers: str | None) -> Part:
    """An error keeps its type, and gains a note that names the part."""
    try:
        problem, variable = _checked(build(label))
        with Integers.of(problem, integers).applied():
            model = Session(gp=False).read(problem)
        assert model is not None  # there is no time limit
        with single_threaded_blas():
            return _divided(model, variable)
    except Exception as error:
        error.add_note(f"It was raised while decompose built part {name}.")
        raise


def _checked(built: object) -> tuple[cp.Problem, cp.Variable]:
    if not (isinstance(built, tuple | list) and len(built) == 2):
        raise TypeError(
            f"build must return (problem, shared_variable), not a {type(built).__name__}."
        )
    problem, variable = built
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"build must return a cvxpy.Problem first, not a {type(problem).__name__}.")
    if not isinstance(variable, cp.Variable):
        raise TypeError(
            f"The shared variable must be one cvxpy.Variable, not a {type(variable).__name__}. "
            "To share several, make one long Variable and use its slices."
        )
    if variable.is_complex() or not variable.size:
        raise ValueError(
            f"The shared variable {variable.name()} must be real and have an entry. Share a "
            "complex one as its real and imaginary parts."
        )
    if variable.id not in {own.id for own in problem.variables()}:
        objective = type(problem.objective)(problem.objective.expr + 0 * cp.sum(variable))
        problem = cp.Problem(objective, problem.constraints)
    return problem, variable


def _divided(model: Model, variable: cp.Variable) -> Part:
    (layout,) = (own for own in model.layouts if own.variable.id == variable.id)
    shared = np.arange(layout.columns.start, layout.columns.stop)
    own = np.setdiff1d(np.arange(model.form.g.size), shared)
    form, row_sizes = _with_mixed_blocks_as_rows(model.form, model.assembly.row_sizes, shared)
    matrix, g, h = form.matrix, form.g, form.h

    sent = _common_rows(model, form, own)
    B = sp.csr_array((0, len(shared)))
    if sent.size:
        B = matrix.take(sent, shared).to_csr()
    common = Common(B, g.take(shared), h.take(sent), row_sizes[sent])
    if sent.size:
        kept = np.setdiff1d(np.arange(h.size), sent)
        matrix, h, row_sizes = matrix.take_rows(kept), h.take(kept), row_sizes[kept]

    own_columns = matrix.take_columns(own) if own.size else sp.csr_array((h.size, 0))
    recourse = SaddleForm(own_columns, g.take(own), h, form.constant)
    g = Separable.stack([linear(len(shared), 0.0), recourse.g])
    g = g.take(np.argsort(np.concatenate([shared, own])))
    gram = _gram(matrix.take_columns(shared) if own.size else matrix, recourse.matrix)
    outline = Outline(_layout(layout), model.form.maximize, common, gram)
    return Part(SaddleForm(matrix, g, h, form.constant), shared, own, recourse, row_sizes, outline)


def _layout(layout: VariableLayout) -> Layout:
    shape, size = layout.variable.shape, layout.variable.size
    if layout.plain:
        return Layout(shape, np.arange(size), np.ones(size))
    (pick,) = layout.entries.parts
    scale = np.asarray(pick.scale)
    return Layout(shape, np.where(scale != 0, pick.columns - layout.columns.start, 0), scale)


def _with_mixed_blocks_as_rows(
    form: SaddleForm, row_sizes: Array, shared: Array
) -> tuple[SaddleForm, Array]:
    """A block of g, such as a cone, may span shared columns and others. It cannot be divided."""
    mixed = np.zeros(form.g.size, bool)
    for group in form.g.groups:
        is_shared = np.isin(group.index, shared)
        mixed[group.index[is_shared.any(axis=1) & ~is_shared.all(axis=1)]] = True
    lifted, others = np.flatnonzero(mixed), np.flatnonzero(~mixed)
    if not lifted.size:
        return form, row_sizes
    matrix = form.matrix.stack(LinearMap.of(sp.eye_array(form.g.size, format="csr")[lifted]))
    g = Separable.stack([linear(len(lifted), 0.0), form.g.take(others)])
    g = g.take(np.argsort(np.concatenate([lifted, others])))
    h = Separable.stack([form.h, form.g.take(lifted)])
    return SaddleForm(matrix, g, h, form.constant), np.append(row_sizes, np.ones(len(lifted)))


def _common_rows(model: Model, form: SaddleForm, own: Array) -> Array:
    """The constraints and the sparse penalties on the shared variable alone, while they are few."""
    height, width = model.form.shape
    is_own = np.zeros(width)
    is_own[own] = 1.0
    is_alone = form.matrix.products(is_own, NOTHING, absolute=True)[0] == 0
    entries = width - len(own)
    room = COMMON_ROWS_PER_ENTRY * entries + SPARE_COMMON_ROWS
    row_length = min(PENALTY_ROW_LENGTH, (entries + 1) // 2)

    terms = model.assembly.row_terms
    limits = np.arange(sum(len(term.slots) for term in terms), height)
    candidates = [(limits[is_alone[limits]], True)]
    candidates += [(term.slots - width, term.origin.source != OBJECTIVE) for term in terms]
    sent = [np.zeros(0, int)]
    for rows, is_constraint in candidates:
        if not (0 < len(rows) <= room and is_alone[rows].all()):
            continue
        if is_constraint or form.matrix.take_rows(rows).count_nonzero() <= row_length * len(rows):
            sent.append(rows)
            room -= len(rows)
    return np.concatenate(sent)


def _gram(shared: LinearMap, own: LinearMap) -> Array:
    """A row's scale is arbitrary, so one that has own entries is measured in their length."""
    height, width = shared.shape
    weights = np.ones(height)
    if own.entries:
        lengths = own.row_norms(2)
        np.divide(1.0, lengths**2, out=weights, where=lengths > 0)
    if width > MOST_ENTRIES_FOR_GRAM:
        return weights @ shared.squared()
    return shared.T.gram(weights) if height else np.zeros((width, width))
