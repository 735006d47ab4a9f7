"""Following a solution through cones and smooth terms, by a few piecewise quadratic models.

This is sequential quadratic programming with no line search: quick from a nearby answer, and
given up when it is not. The members of a batch take each step together.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array, kernel
from purecd_atoms.family import Group
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.batch import Curves, Forms
from purecd_model.form.matrix import LinearMap, SparseArray
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from . import settings
from .blocks import BlockModels
from .members import DONE, FAILED, FROM_OWN_POINT, Members
from .models import at_rows, cone_models, smooth_models, write_axes
from .newton import SemismoothNewton
from .pieces import UNKNOWN
from .prox_steps import find_scales


def can_model(form: SaddleForm, any_family: bool = False) -> bool:
    """Whether the matrix is small and sparse, and all that is not piecewise is in h.

    Short of `any_family`, that must be second-order cones and smooth functions of one row. The
    models of other blocks are worth their calls from Python only in a batch.
    """
    A = form.matrix
    if form.g.groups or A.held_csr() is None or A.entries > settings.MOST_ENTRIES_WHOLE:
        return False
    blocks = [group.index for group in form.h.groups if _is_block(group)]
    entries = sum(index.size * index.shape[1] for index in blocks)
    return entries <= (settings.MOST_ENTRIES_WHOLE if any_family else 0)


def _is_smooth(group: Group) -> bool:
    return group.family.primal.interval is not None


def _is_cone(group: Group) -> bool:
    if group.family.primal.cone != "second_order" or group.index.shape[1] == 1:
        return False
    return not np.count_nonzero(group.scale - 1) + np.count_nonzero(group.slope)


def _is_block(group: Group) -> bool:
    return not (_is_smooth(group) or _is_cone(group))


class Accuracy(NamedTuple):
    """Of the models' residual."""

    needed: float
    wanted: float


class QuadraticModels:
    """Their matrix has a column for each row of a cone, a or p, and a row u'p = 0 for each cone.
    After those it has a column for each row of any other block."""

    def __init__(
        self, A: SparseArray, groups: tuple[Group, ...], most_work: float = settings.MOST_WORK_WHOLE
    ):
        """The groups are those of h."""
        cones, smooth = list(filter(_is_cone, groups)), list(filter(_is_smooth, groups))
        self._groups, self.steps = groups, 0
        self._last: tuple[Array, Array] | None = None
        """The x of the last single answer, and the pieces of its model."""
        self.reached = Point(np.zeros(A.shape[1]), np.zeros(A.shape[0]))
        """Where the last single solve ended, even if that was no answer."""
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
        self._x, self._of_cones = slice(0, width), slice(width, self._width)
        self._blocks = []
        for group in filter(_is_block, groups):
            self._blocks.append(BlockModels(group, self._width))
            self._width += group.index.size
        self._y = slice(self._width, self._width + height)
        self._table = piecewise.table(size=self._width + height + len(sizes))
        self._table[self._y.stop :, LOWER : UPPER + 1] = 0.0
        self._matrix = self._extended(sizes)
        self.newton = SemismoothNewton.whole(LinearMap.of(self._matrix), most_work)

    @property
    def least_run(self) -> int:
        return settings.LEAST_RUN_OF_BLOCKS if self._blocks else settings.LEAST_CURVED_RUN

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
            *(block.pattern() for block in self._blocks),
        )
        rows, columns = map(np.concatenate, zip(*entries, strict=True))
        order = np.lexsort((columns, rows))
        self._places = np.split(order.argsort(), np.cumsum([len(own) for own, _ in entries]))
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
        most_steps = min(most_steps, settings.MOST_MODEL_STEPS)
        self.solve_each(forms, members, Accuracy(needed, needed), most_steps)
        self.steps = int(members.steps[0])
        self.reached = Point(members.points[0, self._x], members.points[0, self._y])
        if members.stage[0] != DONE:
            return None
        self._last = self.reached.x, members.pieces[0]
        return self.reached

    def members(self, forms: Forms, points: Array, stage: Array) -> Members:
        """The models' forms, with all that does not depend on the points."""
        count, width = len(points), self._x.stop
        tables = np.repeat(self._table[None], count, axis=0)
        tables[:, self._x], tables[:, self._y] = forms.tables[:, :width], forms.tables[:, width:]
        if self._function is not None and np.count_nonzero(tables[:, self._x, LOWER] == 0):
            _drop_idle_bounds(forms, tables)
        h = tables[:, self._y]
        h[:, self._rows, LOWER] = h[:, self._rows, UPPER] = -forms.curves.shift[:, self._rows]
        h[:, self._heads, UPPER] = np.inf
        matrices = count if self._width > width else len(forms.entries)
        entries = np.repeat(self._matrix.data[None], matrices, axis=0)
        entries[:, self._places[0]] = forms.entries
        extended = np.zeros(tables.shape[:2])
        extended[:, self._x], extended[:, self._y] = points[:, :width], points[:, width:]
        return Members(tables, entries, extended, stage)

    def of_forms(self, points: Array) -> Array:
        """Each (x, y), without what the models add."""
        return np.concatenate([points[..., self._x], points[..., self._y]], axis=-1)

    def solve_each(
        self, forms: Forms, members: Members, accuracy: Accuracy, most_steps: int
    ) -> None:
        """As `SemismoothNewton.solve_each`, for members that start from their own points."""
        assert self.newton is not None
        is_going, before = np.ones(members.count, bool), np.full(members.count, np.inf)
        for count in range(settings.MOST_MODELS + 1):
            residuals = self._fit(forms, members, is_going, count, False)
            if not _go_on(count, *accuracy, residuals, before, is_going, members.stage):
                return
            self.newton.solve_each(members, most_steps)
            before = residuals

    def respond_each(self, forms: Forms, members: Members, pushes: Array, shifted: Array) -> None:
        """At an answer, the models have the slopes and the curvatures of the forms."""
        assert self.newton is not None
        residuals = self._fit(forms, members, np.ones(members.count, bool), 0, True)
        added = self._width - self._x.stop
        pushes, shifted = np.pad(pushes, ((0, 0), (0, added))), np.pad(shifted, (0, added))
        self.newton.respond_each(members, pushes, shifted, 0.0)
        members.stage[~(residuals <= settings.MOST_RESIDUAL_AT_ANSWER)] = FAILED

    def _fit(
        self, forms: Forms, members: Members, is_going: Array, earlier: int, at_answer: bool
    ) -> Array:
        """Take the models at the points, after `earlier` others. Returns the residuals."""
        count, width = members.count, self._x.stop
        Ax, y = np.empty((2, count, forms.shape[0]))
        at_rows(forms.indptr, forms.indices, forms.entries, members.points, self._y.start, Ax, y)
        residuals, scales = np.zeros(count), np.empty((count, 2))
        if self._rows.size or self._blocks:
            find_scales(forms.tables, members.points, Ax, y, scales)
        if self._rows.size:
            axes, lengths = np.zeros((2, count, len(self._rows)))
            t, tables = Ax + forms.curves.shift, members.tables
            cones, is_early = (self._starts, self._rows), earlier <= settings.EARLY_MODELS
            cone_models(*cones, t, y, scales, is_early, width, tables, axes, lengths, residuals)
            write_axes(axes, self._tails, self._places[1], self._places[2], members.entries)
            if not earlier:
                members.points[:, self._of_cones] = lengths
        if self._function is not None:
            if count not in self._repeated:
                self._repeated = {count: self._function.repeated(count)}
            terms = self._repeated[count], self._smooth_rows, forms.curves
            least = settings.LEAST_RATE_AT_ANSWER if at_answer else settings.LEAST_PROX_DERIVATIVE
            residuals += smooth_models(*terms, Ax, y, least, self._y.start, members.tables)
        if self._blocks:
            going = np.flatnonzero(is_going)  # the others are spared their eigenvectors
            at = Ax[going], y[going], scales[going]
            curves = Curves(*(each[going] for each in forms.curves))
            for block, places in zip(self._blocks, self._places[4:], strict=False):
                fit, rows = block.fit(curves, *at, not at_answer), self._y.start + block.rows
                members.tables[going, block.columns] = fit.functions
                members.tables[going[:, None], rows, LOWER : UPPER + 1] = fit.sides[..., None]
                members.entries[going[:, None], places] = fit.entries
                members.points[:, block.columns], members.pieces[:, block.columns] = 0.0, UNKNOWN
                residuals[going] += fit.residuals
        return residuals


@kernel("i8, f8, f8, in f8[], in f8[], ?[], i8[]")
def _go_on(
    models: int,
    needed: float,
    wanted: float,
    residuals: Array,
    before: Array,
    is_going: Array,
    stage: Array,
) -> bool:
    """After so many `models` were solved: mark the members that need another, if any do."""
    is_last, any_going = models == settings.MOST_MODELS, False
    for k in range(len(stage)):
        # Once the residual no longer halves, or the models run out, what is needed is enough.
        enough = needed if is_last or residuals[k] > before[k] / 2 else wanted
        if models > 0 and (stage[k] != DONE or residuals[k] <= enough):
            is_going[k] = False
        if is_going[k]:
            is_going[k] = residuals[k] < np.inf and not is_last
            stage[k] = FROM_OWN_POINT if is_going[k] else FAILED
        any_going |= is_going[k]
    return any_going


def _drop_idle_bounds(forms: Forms, tables: Array) -> None:
    """Such as x >= 0 beside an entropy of x. Where x is tiny, a model would let that bound take the
    force that tells how tiny."""
    members, rows, places = forms.terms_above_zero()
    signs = forms.entries[members % len(forms.entries), places] * forms.curves.scale[members, rows]
    columns = forms.indices[places]
    is_idle = (tables[members, columns, LOWER] == 0) & (signs > 0)
    tables[members[is_idle], columns[is_idle], LOWER] = -np.inf


def _alone(group: Group) -> Separable:
    """The group's family by itself, with no shift or weight."""
    return Separable.of(group.family, len(group.index), params=group.params)
