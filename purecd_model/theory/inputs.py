"""What a student passes in, checked once. The kernels check no index."""

from dataclasses import replace
from numbers import Real
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm, form_of


class CvxpyProblem(Protocol):
    """A `cvxpy.Problem`, which this folder does not import."""

    def is_dcp(self) -> bool: ...


Problem = CvxpyProblem | SaddleForm
Pair = tuple[ArrayLike, ArrayLike | None]
"""The user's (x, y). A y of None is zero."""


def as_form(problem: Problem) -> SaddleForm:
    """The form of a CVXPY problem, or a form made by hand with its matrix in floats."""
    if not isinstance(problem, SaddleForm):
        return form_of(problem)
    if not (isinstance(problem.g, Separable) and isinstance(problem.h, Separable)):
        raise TypeError("g and h must come from purecd_atoms, such as purecd_atoms.square(5).")
    A = problem.A
    if sp.issparse(A):
        A = (sp.csc_array if A.format == "csc" else sp.csr_array)(A)
        if not A.has_canonical_format:
            A = A.copy()
            A.sum_duplicates()
        numbers("A", A.data)
        A = A.astype(float, copy=False)
    else:
        A = numbers("A", A)
    if A.shape != problem.shape:
        raise ValueError(
            f"A needs a row for each of the {problem.h.size} terms of h and a column for each of "
            f"the {problem.g.size} of g, but its shape is {A.shape}."
        )
    return replace(problem, A=A)


def as_point(form: SaddleForm, pair: Pair, name: str) -> Point:
    """A copy of the user's (x, y)."""
    rule = f"{name} must be a pair (x, y) of {form.g.size} and {form.h.size} numbers"
    try:
        x, y = pair
    except (TypeError, ValueError):
        raise ValueError(f"{rule}, but it is not a pair.") from None
    y = np.zeros(form.h.size) if y is None else y
    point = Point(*(np.array(numbers(name, part), ndmin=1) for part in (x, y)))
    if (point.x.shape, point.y.shape) != ((form.g.size,), (form.h.size,)):
        raise ValueError(f"{rule}, but its shapes are {point.x.shape} and {point.y.shape}.")
    return point


def numbers(name: str, given: ArrayLike) -> Array:
    try:
        values = None if np.iscomplexobj(given) else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold finite real numbers, but it is {given!r:.80}.")
    return values


def whole(name: str, given: Any, least: int) -> int:
    """1e3 does as well as 1000."""
    number = isinstance(given, Real) and not isinstance(given, bool)
    if not (number and least <= given < 2**63 and given == int(given)):
        raise ValueError(f"{name} must be a whole number, {least} or more, not {given!r}.")
    return int(given)


def check_radius(radius: float | None) -> None:
    if radius is not None and not (isinstance(radius, Real) and 0 < float(radius) < np.inf):
        raise ValueError(f"radius must be a positive number, but it is {radius!r}.")
