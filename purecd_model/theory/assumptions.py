"""What the theorems assume of g and h, read from the atoms. A failure names the user's term."""

from typing import Any

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.saddle import SaddleForm

DEFAULT = 'schedule="adaptive" assumes none of this'


class AssumptionError(ValueError):
    """The problem is not one that the theorem is about."""


def proper(form: SaddleForm) -> None:
    for f, where in ((form.g, _column), (form.h, _row)):
        crossed = np.flatnonzero(f.table[:, LOWER] > f.table[:, UPPER])
        if crossed.size:
            raise AssumptionError(
                f"The paper assumes a saddle point, but the bounds on {where(form, crossed[0])} "
                'cross. Solve with schedule="adaptive" to see which constraints conflict.'
            )


def separable_h(form: SaddleForm, name: str) -> None:
    if block := _block(form.h):
        raise AssumptionError(
            f'"{name}" needs h to be separable, one function a row, but {_row(form, block[0])} '
            f"ties {block[1]} rows together. Algorithm 1 (dense, dense_gap) takes the problem "
            f"as theory.blocks_to_g rewrites it; {DEFAULT}."
        )


def separable_g(form: SaddleForm, name: str) -> None:
    if block := _block(form.g):
        raise AssumptionError(
            f'"{name}" needs g to be separable, but the {block[2]} on {_column(form, block[0])} '
            f'ties {block[1]} entries together{_held(form)}. "dense" and "dense_gap" take any g.'
        )


def modulus_of_g(form: SaddleForm, name: str) -> float:
    """mu_g."""
    moduli = form.g.strong_convexity()
    if moduli.min() <= 0:
        raise AssumptionError(
            f'"{name}" needs g to be strongly convex, but it is not in '
            f"{_column(form, moduli.argmin())}{_held(form)}. Add a "
            'multiple of that variable\'s sum_squares to the objective, or use "sparse".'
        )
    return float(moduli.min())


def modulus_of_h_star(form: SaddleForm, name: str) -> float:
    """mu_h."""
    moduli = form.h.conjugate().strong_convexity()
    if moduli.min() <= 0:
        raise AssumptionError(
            f'"{name}" needs h* to be strongly convex, that is, h to have a Lipschitz gradient, '
            f"but {_row(form, moduli.argmin())} has none. Use a smooth loss in its place "
            '(sum_squares, huber, logistic), or use "sparse".'
        )
    return float(moduli.min())


def lipschitz_constants(h: Separable) -> Array:
    """Each row's steepest slope, which is how far the domain of its conjugate reaches."""
    ends = (h.conjugate().support(np.full(h.size, sign)) for sign in (-1.0, 1.0))
    return np.maximum(*(np.where(bounded != 0, np.abs(end), np.inf) for bounded, end in ends))


def constraints(h: Separable) -> Array:
    """Which rows are indicators of an interval."""
    return h.plain & ~h.table[:, [CURVATURE, LEFT, RIGHT]].any(axis=1)


def neither_case(form: SaddleForm, lipschitz_too: bool) -> AssumptionError:
    """For the theorem of "dense", whose two cases are a Lipschitz h and constraints alone."""
    other = _row(form, constraints(form.h).argmin())
    if not lipschitz_too:
        return AssumptionError(
            f'"dense" bounds the infeasibility if h holds constraints alone, but it holds {other}.'
        )
    steep = _row(form, lipschitz_constants(form.h).argmax())
    return AssumptionError(
        f'"dense" has a bound if h is Lipschitz or holds constraints alone, but {steep} is not '
        f'Lipschitz and {other} is no constraint. "dense_gap" has a bound for every h.'
    )


def _block(f: Separable) -> tuple[int, int, str] | None:
    for group in f.groups:
        if group.index.shape[1] > 1:
            return group.index[0, 0], group.index.shape[1], group.family.primal.name
    return None


def _held(form: Any) -> str:
    held = (p.what if p.route else "bounds" for p in getattr(form, "placements", ()) if p.in_g)
    terms = ", ".join(dict.fromkeys(held))
    return f" (g holds: {terms})" if terms else ""


def _row(form: Any, i: Any) -> str:
    return form.row_name(i) if hasattr(form, "row_name") else f"row {i}"


def _column(form: Any, j: Any) -> str:
    return form.column_name(j) if hasattr(form, "column_name") else f"column {j}"
