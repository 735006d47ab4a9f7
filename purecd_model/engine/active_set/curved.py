"""Following a solution through cones and smooth terms, by a few piecewise quadratic models.

This is sequential quadratic programming with no line search: quick from a nearby answer, and
given up when it is not. The members of a batch take each step together.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.batch import Forms
from purecd_model.form.matrix import LinearMap, SparseArray
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from . import settings
from .members import DONE, FAILED, FROM_OWN_POINT, LEFT_OUT, Members
from .models import cone_models, smooth_models
from .newton import SemismoothNewton


def can_model(form: SaddleForm) -> bool:
    """Whether all that is not piecewise is a second-order cone or a smooth function of a row,
    and the matrix is small and sparse."""
    A = form.matrix
    if form.g.groups or A.held_csr() is None or A.entries > settings.MOST_ENTRIES_WHOLE:
        return False
    return all(
        group.family.primal.interval is not None
        or (
            _is_cone(group)
            and not np.count_nonzero(group.scale - 1) + np.count_nonzero(group.slope)
        )
        for group in form.h.groups
    )


def _is_cone(group: Group) -> bool:
    return group.family.primal.cone == "second_order" and group.index.shape[1] > 1


class Accuracy(NamedTuple):
    """Of the models' residual."""

    needed: float
    wanted: float


class QuadraticModels:
    """Their matrix has a column for each row of a cone, a or p, and a row u'p = 0 for each cone."""

    def __init__(
        self, A: SparseArray, groups: tuple[Group, ...], most_work: float = settings.MOST_WORK_WHOLE
    ):
        """The groups are those of h."""
        cones, smooth = [g for g in groups if _is_cone(g)], [g for g in groups if not _is_cone(g)]
        self._groups, self.steps = groups, 0
        self._last: tuple[Array, Array] | None = None
        """The x of the last single answer, and the pieces of its model."""
        none, (height, width) = np.zeros(0, np.int64), A.shape
        self._A = A
        self._rows = np.concatenate([none, *(g.index.ravel() for g in cones)])
        sizes = np.concatenate([none, *(np.full(len(g.index), g.index.shape[1]) for g in cones)])
        self._starts = np.concatenate([[0], np.cumsum(sizes)])
        self._heads = self._rows[self._starts[:-1]]
        self._smooth_rows = np.concatenate([none, *(g.index[:, 0] for g in smooth)])
        self._function = Separable.stack([_alone(group) for group in smooth]) if smooth else None
        self._repeated: dict[int, Separable] = {}
        self._width = width + len(self._rows)
        self._x, self._added = slice(0, width), slice(width, self._width)
        self._y = slice(self._width, self._width + height)
        self._table = piecewise.table(size=self._width + height + len(sizes))
        self._table[self._y.stop :, LOWER : UPPER + 1] = 0.0
        self._matrix = self._extended(sizes)
        self.newton = SemismoothNewton.whole(LinearMap.of(self._matrix), most_work)

    def twin(self) -> "QuadraticModels":
        """For another thread."""
        models = copy(self)
        models.newton, models._repeated = self.newton and self.newton.twin(), {}
        return models

    def fits(self, groups: tuple[Group, ...]) -> bool:
        """Whether these groups differ from its own in no more than shifts and weights."""
        return len(groups) == len(self._groups) and all(
            new.family is old.family
            and (new.index is old.index or np.array_equal(new.index, old.index))
            and (new.params is old.params or np.array_equal(new.params, old.params))
            for new, old in zip(groups, self._groups, strict=True)
        )

    def _extended(self, sizes: Array) -> SparseArray:
        A, members, (height, width) = self._A, np.arange(len(self._rows)), self._A.shape
        cone = np.arange(len(sizes)).repeat(sizes)
        self._tails = tails = np.flatnonzero(members != self._starts[cone])
        entries = (
            (np.arange(height).repeat(np.diff(A.indptr)), A.indices),
            (self._rows[tails], width + self._starts[cone[tails]]),  # -u
            (height + cone[tails], width + tails),  # u
            (self._rows, width + members),  # -1
        )
        rows, columns = map(np.concatenate, zip(*entries, strict=True))
        order = np.lexsort((columns, rows))
        self._places = np.split(order.argsort(), np.cumsum([A.nnz, len(tails), len(tails)]))
        indptr = rows[order].searchsorted(np.arange(height + len(sizes) + 1))
        arrays = np.full(len(order), -1.0), columns[order], indptr
        return sp.csr_array(arrays, shape=(height + len(sizes), self._width))

    def solve(self, form: SaddleForm, point: Point, eps: float, most_steps: int) -> Point | None:
        """A point for the full check, or None. The form's matrix has the pattern of the first."""
        forms, last, self._last = Forms.of(form), self._last, None
        members = self.members(forms, np.concatenate(point)[None], np.array([FROM_OWN_POINT]))
        if last is not None and np.array_equal(point.x, last[0]):
            members.pieces[0] = last[1]
        needed = settings.MODEL_ACCURACY * eps
        self.solve_each(forms, members, Accuracy(needed, needed), most_steps)
        self.steps = int(members.steps[0])
        if members.stage[0] != DONE:
            return None
        x, y = members.points[0, self._x], members.points[0, self._y]
        self._last = x, members.pieces[0]
        return Point(x, y)

    def members(self, forms: Forms, points: Array, stage: Array) -> Members:
        """The models' forms, with all that does not depend on the points."""
        assert forms.curves is not None
        count, width = len(points), self._x.stop
        tables = np.repeat(self._table[None], count, axis=0)
        tables[:, self._x], tables[:, self._y] = forms.tables[:, :width], forms.tables[:, width:]
        h = tables[:, self._y]
        h[:, self._rows, LOWER] = h[:, self._rows, UPPER] = -forms.curves.shift[:, self._rows]
        h[:, self._heads, UPPER] = np.inf
        matrices = count if self._rows.size else len(forms.entries)
        entries = np.repeat(self._matrix.data[None], matrices, axis=0)
        entries[:, self._places[0]] = forms.entries
        extended = np.zeros(tables.shape[:2])
        extended[:, self._x], extended[:, self._y] = points[:, :width], points[:, width:]
        return Members(tables, entries, extended, stage)

    def points(self, members: Members) -> Array:
        """Each member's (x, y), without what the models add."""
        return np.concatenate([members.points[:, self._x], members.points[:, self._y]], axis=1)

    def solve_each(
        self, forms: Forms, members: Members, accuracy: Accuracy, most_steps: int
    ) -> None:
        """As `SemismoothNewton.solve_each`, for members that start from their own points."""
        assert self.newton is not None
        stage, before = members.stage, np.full(members.count, np.inf)
        is_going = stage != LEFT_OUT
        for count in range(settings.MOST_MODELS + 1):
            residuals = self._fit(forms, members, settings.LEAST_PROX_DERIVATIVE, count)
            if count:
                # Once it no longer halves, or the models run out, what is needed is enough.
                is_last = count == settings.MOST_MODELS
                enough = np.where(is_last or residuals > before / 2, *accuracy)
                is_going &= (stage == DONE) & ~(residuals <= enough)
            stage[is_going] = FAILED
            is_going &= residuals < np.inf
            if count == settings.MOST_MODELS or not np.count_nonzero(is_going):
                return
            stage[is_going], before = FROM_OWN_POINT, residuals
            self.newton.solve_each(members, most_steps)

    def respond_each(self, forms: Forms, members: Members, pushes: Array, shifted: Array) -> None:
        """At an answer, the models have the slopes and the curvatures of the forms."""
        assert self.newton is not None
        self._fit(forms, members, settings.LEAST_PROX_DERIVATIVE_IN_RESPONSE, 0)
        added = len(self._rows)
        pushes, shifted = np.pad(pushes, ((0, 0), (0, added))), np.pad(shifted, (0, added))
        self.newton.respond_each(members, pushes, shifted, 0.0)

    def _fit(self, forms: Forms, members: Members, least: float, earlier: int) -> Array:
        """Take the models at the points, after `earlier` others. Returns the residuals."""
        assert forms.curves is not None
        count, width = members.count, self._x.stop
        Ax = np.ascontiguousarray(forms.slots(self.points(members))[0][:, width:])
        y, residuals = np.ascontiguousarray(members.points[:, self._y]), np.zeros(count)
        if self._rows.size:
            axes, lengths = np.zeros((2, count, len(self._rows)))
            t, tables = Ax + forms.curves.shift, members.tables
            cones, is_early = (self._starts, self._rows), earlier <= settings.EARLY_MODELS
            cone_models(*cones, t, y, is_early, width, tables, axes, lengths, residuals)
            axes = axes[:, self._tails]
            members.entries[:, self._places[1]], members.entries[:, self._places[2]] = -axes, axes
            if not earlier:
                members.points[:, self._added] = lengths
        if self._function is not None:
            if count not in self._repeated:
                self._repeated = {count: self._function.repeated(count)}
            terms = self._repeated[count], self._smooth_rows, forms.curves
            residuals += smooth_models(*terms, Ax, y, least, self._y.start, members.tables)
        return residuals


def _alone(group: Group) -> Separable:
    """The group's family by itself, with no shift or weight."""
    return Separable.of(group.family, len(group.index), params=group.params)
