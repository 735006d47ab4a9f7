"""The semismooth Newton method on a piecewise form, with the linear system that suits its size."""

from collections.abc import Callable

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Point, Response
from purecd_model.linalg.kkt.analysis import Ordering, analyze
from purecd_model.linalg.kkt.coupling import Coupling
from purecd_model.linalg.kkt.few_columns import FewColumns
from purecd_model.linalg.kkt.gram import GramSystem
from purecd_model.linalg.kkt.products import Symmetric
from purecd_model.linalg.kkt.sparse import SparseOrdering
from purecd_model.linalg.kkt.structure import Cones, Pattern
from purecd_model.linalg.kkt.system import System
from purecd_model.runtime.routines import Callback, prepare
from purecd_model.runtime.threads import single_threaded_blas

from . import response, settings
from .equations import find_units, load_entries
from .members import Members, follow_each, respond_each
from .pieces import UNKNOWN
from .state import State
from .steps import follow, forget, sharpen


class SemismoothNewton:
    """What it keeps between solves only decides how soon one ends."""

    def __init__(self, shape: tuple[int, int]):
        self._state, self._columns = State(*shape), shape[1]
        self._answer: Point | None = None
        self._is_regular: bool | None = None
        self._callbacks: list[Callback] = []
        self._gram: InPlay | None = None
        self.step_work = np.inf
        """The modelled nanoseconds of a step, if the whole system is factored."""

    @classmethod
    def whole(
        cls, A: LinearMap, most_work: float = settings.MOST_WORK_WHOLE
    ) -> "SemismoothNewton | None":
        """One that factors the whole system in compiled code. None if that is costly."""
        if A.entries > settings.MOST_ENTRIES_WHOLE:
            return None
        newton, coupling = cls(A.shape), Coupling.of(A)
        pattern = Pattern.of(newton._state.side, Cones())
        if (ordering := analyze(coupling, pattern, most_work, np.inf)) is None:
            return None
        if coupling.panel is not None and isinstance(ordering, SparseOrdering):
            return None  # its edges would change with the zeros of A
        newton._set_up(A, coupling, pattern, ordering)
        return newton

    def twin(self) -> "SemismoothNewton":
        """For another thread. It shares the ordering of this one, which is whole."""
        newton = SemismoothNewton(self._parts[0].shape)
        newton._set_up(*self._parts)
        return newton

    def _set_up(
        self, A: LinearMap, coupling: Coupling, pattern: Pattern, ordering: Ordering
    ) -> None:
        state, self._parts = self._state, (A, coupling, pattern, ordering)
        state.system = System(state.size, Symmetric(*coupling), pattern, ordering, None)
        if FewColumns.suits(A):
            state.few = FewColumns(A, ordering.work, A.shape[1])
        find_units(state, state.system.coupling)
        self.step_work = ordering.work + ordering.solve_work + settings.NODE_WORK * state.size

    @classmethod
    def in_play(cls, A: LinearMap, budget: float) -> "SemismoothNewton":
        """One that factors the rows and columns in play, and gives up beyond this much work."""
        newton = cls(A.shape)
        state = newton._state
        newton._gram = gram = InPlay(state, A, budget)
        newton._callbacks = [Callback(gram.solve), Callback(gram.multiply)]
        state.solve_in_play, state.multiply_in_play = newton._callbacks
        if FewColumns.suits(A):
            state.few = FewColumns(A, settings.MOST_WORK_WHOLE, A.shape[1] // 2)
        find_units(state, Symmetric(*Coupling.of(A)))
        return newton

    @property
    def steps(self) -> int:
        """Those of the last solve."""
        return self._state.steps

    @property
    def is_whole(self) -> bool:
        return self._state.system is not None

    @property
    def units(self) -> Array:
        """Of (x, Ax)."""
        return self._state.unit

    def load(self, A: LinearMap) -> None:
        """Go on with this matrix, which has the pattern of the first."""
        if self.is_whole and not A.is_full:
            load_entries(self._state, np.ascontiguousarray(A.to_csr().data))
            return
        if self._state.few is not None:
            self._state.few.load(A)
        if (system := self._state.system) is not None:
            system.coupling.load(A)
            find_units(self._state, system.coupling)
        elif self._gram is not None:
            self._gram.load(A)
            find_units(self._state, Symmetric(*Coupling.of(A)))

    def start_at(self, point: Point) -> None:
        """If it is the last answer, the pieces of that are tried first."""
        state, last = self._state, self._answer
        if last is None or point.x.tobytes() != last.x.tobytes():
            np.concatenate(point, out=state.answer)
            state.pieces[:], state.at_answer = UNKNOWN, False

    def solve(
        self, tables: tuple[Array, ...], most_steps: int, stop: Callable[[], bool] = lambda: False
    ) -> Point | None:
        """A point for the full check, or None. `tables` hold the rows of g and then of h."""
        state = self._state
        np.concatenate(tables, out=state.f)
        if most_steps != state.most_steps:
            state.most_steps = most_steps
        self._answer = self._is_regular = None
        if self._gram is not None:
            self._gram.work, self._gram.stop = 0.0, stop
            with single_threaded_blas():
                solved = follow(state)
        else:
            solved = follow(state)
        for callback in self._callbacks:
            callback.reraise()
        if solved:
            answer = state.answer.copy()
            self._answer = Point(answer[: self._columns], answer[self._columns :])
        return self._answer

    def respond(self, tilt: Array) -> Response | None:
        """None unless the last answer is regular, and its factor is of the whole system."""
        state, n = self._state, self._columns
        if self._answer is None or state.system is None:
            return None
        if self._is_regular is None:
            for routine in response.ROUTINES:
                prepare(routine)
            self._is_regular = bool(response.is_regular(state))
        unshifted, aim = np.zeros(n, np.int64), settings.RESPONSE_RESIDUAL
        if not (self._is_regular and response.respond(state, tilt, unshifted, aim)):
            return None
        slopes = state.s.copy()
        slopes[:n] -= tilt
        return Response(state.t.copy(), slopes)

    def forget(self) -> None:
        forget(self._state)

    def solve_each(self, members: Members, most_steps: int, sharpens: bool = False) -> None:
        """For a sparse matrix whose whole system is factored, as the next is too."""
        self._answer = None
        if sharpens:
            prepare(sharpen)
        follow_each(members, self._state, most_steps, sharpens)

    def respond_each(self, members: Members, pushes: Array, shifted: Array, aim: float) -> None:
        self._answer = None
        for routine in response.ROUTINES:
            prepare(routine)
        respond_each(members, self._state, pushes, shifted, aim)


class InPlay:
    """The two calls that compiled code makes to a `GramSystem`. Each returns whether it failed."""

    def __init__(self, state: State, A: LinearMap, budget: float):
        self._state, self._budget, self.work = state, budget, 0.0
        self.stop: Callable[[], bool] = lambda: False
        self.load(A)

    def load(self, A: LinearMap) -> None:
        self._system, self._pass_work = GramSystem(A, self._budget), settings.CALLS_WORK + A.entries

    def solve(self) -> bool:
        state, system = self._state, self._system
        if not state.factored:
            x = state.point[: state.columns]
            self.work += system.factor(state.diagonal, state.natural, x, self.work)
        self.work += self._pass_work + system.solve_work
        if self.work > self._budget or self.stop():
            return True
        state.direction[:] = system.solve(state.direction)
        return False

    def multiply(self) -> bool:
        state = self._state
        self._system.multiply(state.point, state.products, bool(state.every_column))
        return False
