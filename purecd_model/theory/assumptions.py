"""What the theorems assume of g and h, read from the atoms. A failure names the user's term."""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.saddle import SaddleForm

from .paper.rewrite import simplices

ADAPTIVE_ADVICE = 'schedule="adaptive" assumes none of this'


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
            f"as theory.blocks_to_g rewrites it; {ADAPTIVE_ADVICE}."
        )


def separable_g(form: SaddleForm, name: str) -> None:
    if block := _block(form.g):
        raise AssumptionError(
            f'"{name}" needs g to be separable, but the {block[2]} on {_column(form, block[0])} '
            f'ties {block[1]} entries together{_held(form)}. "dense" and "dense_gap" take any g.'
        )


def rows_to_draw(form: SaddleForm, name: str, norms: Array, least: int) -> None:
    separable_h(form, name)
    if not norms.any():
        raise AssumptionError("A is empty or zero, so there is no row to sample.")
    if len(norms) < least:
        raise AssumptionError(f'"{name}" needs A to have two rows. Use "dense".')


def equalities(form: SaddleForm, name: str) -> None:
    equal = form.h.plain & (form.h.table[:, LOWER] == form.h.table[:, UPPER])
    if not equal.all():
        raise AssumptionError(
            f'"{name}" needs each row to be an equality, but {_row(form, equal.argmin())} is not '
            'one. Give it a variable of its own, as in A @ x + slack == b, or use "vrpda".'
        )


def finite_h(form: SaddleForm, name: str, need: str = "be finite everywhere") -> None:
    rows = restricted(form.h)
    if not rows.any():
        return
    advice = 'Write it as a penalty, or use "pdhg" or "admm".'
    if set(np.flatnonzero(rows)) <= {simplex.row for simplex in simplices(form)}:
        advice = (
            "Pass theory.blocks_to_g(problem), in which the prox of g projects on that simplex."
        )
    raise AssumptionError(
        f'"{name}" needs h to {need}, but {_row(form, rows.argmax())} restricts Ax. {advice}'
    )


def lipschitz_gradient_of_g(form: SaddleForm) -> float:
    """The Lipschitz constant of the gradient of g, between its bounds."""
    g = form.g
    constants = np.where(g.table[:, LEFT] < g.table[:, RIGHT], np.inf, g.table[:, CURVATURE])
    for group in g.groups:
        with np.errstate(divide="ignore"):
            constants[group.index] = 1 / group.conjugate().modulus()[:, None]
    if np.isinf(constants).any():
        raise AssumptionError(
            '"gradient_descent" needs g to have a Lipschitz gradient, but it has none in '
            f'{_column(form, constants.argmax())}{_held(form)}. Use "proximal_gradient".'
        )
    return float(constants.max(initial=0))


def restricted(f: Separable) -> Array:
    """Which coordinates have less than the whole line, or space, as their domain."""
    rows = np.isfinite(f.table[:, LOWER]) | np.isfinite(f.table[:, UPPER])
    for group in f.groups:
        side = group.family.primal
        if side.interval is None:
            rows[group.index] = side.project is not None
        else:
            lower, upper = side.interval(group.params)
            rows[group.index[:, 0]] = np.isfinite(lower) | np.isfinite(upper)
    return rows


def modulus_of_g(form: SaddleForm, name: str) -> float:
    """mu_g."""
    moduli = form.g.strong_convexity()
    if moduli.min() <= 0:
        raise AssumptionError(
            f'"{name}" needs g to be strongly convex, but it is not in '
            f"{_column(form, moduli.argmin())}{_held(form)}. {_more_curvature(form)}, "
            'or use "sparse".'
        )
    return float(moduli.min())


def one_modulus(form: SaddleForm, name: str) -> tuple[float, float]:
    """mu_g and mu_h, of which one may be zero."""
    of_g, of_h = form.g.strong_convexity(), form.h.conjugate().strong_convexity()
    mu_g, mu_h = (float(moduli.min()) if moduli.size else 0.0 for moduli in (of_g, of_h))
    if not (mu_g or mu_h):
        raise AssumptionError(
            f'"{name}" needs g or h* to be strongly convex, but g is not in '
            f"{_column(form, of_g.argmin())}{_held(form)}, and h is not smooth. "
            f'{_more_curvature(form)}, or use "pdhg".'
        )
    return mu_g, mu_h


def modulus_of_h_star(form: SaddleForm, name: str) -> float:
    """mu_h."""
    moduli = form.h.conjugate().strong_convexity() if form.h.size else np.ones(1)
    if moduli.min() <= 0:
        row = moduli.argmin()
        advice = "Use a smooth loss in its place (sum_squares, huber, logistic)"
        if restricted(form.h)[row]:
            advice = "Write that constraint as a smooth penalty"
        raise AssumptionError(
            f'"{name}" needs h* to be strongly convex, that is, h to have a Lipschitz gradient, '
            f'but {_row(form, row)} has none. {advice}, or use "sparse".'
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


def _more_curvature(form: SaddleForm) -> str:
    if any(p.what == "quad_form" and p.in_h for p in getattr(form, "placements", ())):
        return (
            "A quad_form that is not diagonal becomes rows of A. If its Q is positive definite, "
            "write it as quad_form(x, Q - m * np.eye(len(Q))) + m * sum_squares(x), with "
            "m = 0.99 * np.linalg.eigvalsh(Q)[0]"
        )
    return "Add a multiple of that variable's sum_squares to the objective"


def _held(form: SaddleForm) -> str:
    held = (p.what if p.route else "bounds" for p in getattr(form, "placements", ()) if p.in_g)
    terms = ", ".join(dict.fromkeys(held))
    return f" (g holds: {terms})" if terms else ""


def _row(form: SaddleForm, i: int | np.integer) -> str:
    return form.row_name(i) if hasattr(form, "row_name") else f"row {i}"


def _column(form: SaddleForm, j: int | np.integer) -> str:
    return form.column_name(j) if hasattr(form, "column_name") else f"column {j}"
