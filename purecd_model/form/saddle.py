"""The problem that PURE-CD solves."""

from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array

from .matrix import LinearMap


@dataclass(frozen=True, eq=False)
class SaddleForm:
    """minimize g(x) + h(Ax) + constant, with the saddle function `<Ax, y> - h*(y) + g(x)`.

    At a solution, y is a subgradient of h at Ax, and -A'y is one of g at x. `A` may be the user's
    own array, so nothing ever writes to it.
    """

    A: Any
    """A NumPy or SciPy array. It may be given as a `LinearMap`, which reading it writes out."""
    g: Separable
    h: Separable
    constant: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.A, LinearMap):
            vars(self)["matrix"] = vars(self).pop("A")

    def __getstate__(self) -> dict[str, object]:
        state = dict(vars(self))
        matrix = state.pop("matrix", None)
        if "A" not in state:
            state["A"] = matrix.explicit() if matrix.is_explicit else matrix
        return state

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @cached_property
    def matrix(self) -> LinearMap:
        """A, as the solver reads it. `dataclasses.replace` reads `A` unless it is given this."""
        return LinearMap.of(self.A)

    @property
    def decomposition_work(self) -> float:
        """The modelled nanoseconds of the proxes of its matrix functions and semidefinite cones."""
        groups = self.g.groups + self.h.groups
        return sum(len(g.index) * g.family.primal.prox_work(g.index.shape[1]) for g in groups)

    @property
    def shape(self) -> tuple[int, int]:
        return self.h.size, self.g.size

    def objective(self, x: Array) -> float:
        """g(x) + h(Ax) + constant, which is +inf at an infeasible point."""
        x = np.asarray(x, dtype=float)
        return self.g.value(x) + self.h.value(self.matrix @ x) + self.constant

    def without_stored_zeros(self) -> "SaddleForm":
        """A parameter map stores the zeros that may change. Only the active set takes them."""
        matrix = self.matrix.without_stored_zeros()
        return self if matrix is self.matrix else replace(self, A=matrix)

    def dual(self) -> "SaddleForm":
        """minimize `h*(y) + g*(-A'y) - constant`, whose optimal value is minus this form's.

        Its matrix is A', with the sign folded into its h. If (x, y) solves this form, then
        (y, -x) solves the dual.
        """
        return SaddleForm(
            self.matrix.T, self.h.conjugate(), self.g.conjugate().compose(-1.0), -self.constant
        )


class _WrittenOut:
    """`form.A` where the form was given a `LinearMap`. A form's own array is found before this."""

    def __get__(self, form: SaddleForm | None, owner: type) -> object:
        return self if form is None else form.matrix.explicit()


SaddleForm.A = _WrittenOut()  # type: ignore[misc]  # in the class, it would be the field's default


@singledispatch
def form_of(problem: object) -> SaddleForm:
    """The front end registers CVXPY's problems here, so that what lies below it can take one."""
    kind = type(problem).__name__
    raise TypeError(f"problem must be a cvxpy.Problem or a SaddleForm, not a {kind}.")
