"""The nuclear and spectral norms times a radius, and their conjugates, each the other's ball.

A block lists a matrix row by row. There is a family for each number of rows.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import count, nonnegative
from ..compiled import Array
from ..family import Family
from ..interior import Builder
from ..separable import Separable
from ..sets import indicator_latex, on_blocks
from ..spectral import forms, vectors
from ..spectral.forms import MatrixInequality, Total, dense_work, diagonal
from ..spectral.lifting import Description, lifted
from ..spectral.limits import add_epigraph
from ..spectral.matrices import ROOT_TWO, SYMMETRIC, Rectangular, places


def nuclear_norm(blocks: int, rows: int, columns: int) -> Separable:
    """The sum of the singular values of each block's matrix."""
    return spectral_ball(blocks, rows, columns).conjugate()


def spectral_norm(blocks: int, rows: int, columns: int) -> Separable:
    """The largest singular value of each block's matrix."""
    return nuclear_ball(blocks, rows, columns).conjugate()


def nuclear_ball(blocks: int, rows: int, columns: int, radius: ArrayLike = 1.0) -> Separable:
    """The constraint that each block's singular values add up to at most its radius."""
    return _ball("spectral", blocks, rows, columns, radius)


def spectral_ball(blocks: int, rows: int, columns: int, radius: ArrayLike = 1.0) -> Separable:
    """The constraint that none of a block's singular values is above its radius."""
    return _ball("nuclear", blocks, rows, columns, radius)


def _ball(dual_norm: str, blocks: int, rows: int, columns: int, radius: ArrayLike) -> Separable:
    params = nonnegative("radius", radius, blocks)[:, None]
    family = _family(dual_norm, count("rows", rows, 1)).conjugate()
    return on_blocks(family, blocks, rows * count("columns", columns, 1), params)


def _corner(rows: int, width: int) -> tuple[int, Array, Array]:
    """The order of [[., X], [X', .]], and the row and the column there of each entry of X."""
    i, j = np.divmod(np.arange(width), width // rows)
    return rows + width // rows, i, rows + j


def _sum(rows: int, builder: Builder, u: Array, params: Array, total: Total) -> None:
    """The least (tr U + tr V) / 2 with [[U, X], [X', V]] >= 0. The nodes of X are those of the
    cone's corner, which therefore holds X / sqrt(2)."""
    order, i, j = _corner(rows, u.shape[1])
    is_new = np.ones(order * (order + 1) // 2, bool)
    is_new[places(order)[i, j]] = False
    cone = np.empty((len(u), len(is_new)), u.dtype)
    cone[:, ~is_new] = u
    cone[:, is_new] = builder.variables((len(u), len(is_new) - u.shape[1]))
    builder.semidefinite_cones(cone)
    total.add(diagonal(cone), params / ROOT_TWO)


def _largest(rows: int, builder: Builder, u: Array, params: Array, total: Total) -> None:
    """The least t with [[t I, X], [X', t I]] >= 0."""
    order, i, j = _corner(rows, u.shape[1])
    t = builder.variables((len(u), 1))
    inequality = MatrixInequality(builder, np.zeros((len(u), order, order)))
    inequality.add(np.arange(order), np.arange(order), t)
    inequality.add(i, j, u)
    total.add(t, params)


def _sum_work(rows: int, width: int) -> float:
    """A step takes several decompositions of the cone's order."""
    order = rows + width // rows
    return 4 * SYMMETRIC.work(order * (order + 1) // 2)


def _largest_work(rows: int, width: int) -> float:
    return _sum_work(rows, width) + dense_work(width)


class _Norm(NamedTuple):
    """Its functions take the number of rows first."""

    latex: str
    vector: vectors.VectorFunction
    bound: Callable[[int, Builder, Array, Array, Total], None]
    work: Callable[[int, int], float]
    dual: str


NORMS = {
    "nuclear": _Norm(r"\|\mathrm{mat}(t)\|_*", vectors.MAGNITUDES, _sum, _sum_work, "spectral"),
    "spectral": _Norm(
        r"\|\mathrm{mat}(t)\|_2", vectors.LARGEST_MAGNITUDE, _largest, _largest_work, "nuclear"
    ),
}


@cache
def _family(name: str, rows: int) -> Family:
    """A norm, and the ball of its dual norm."""
    own, dual, layout = NORMS[name], NORMS[NORMS[name].dual], Rectangular(rows)
    bound, dual_bound = partial(own.bound, rows), partial(dual.bound, rows)
    norm = Description(
        f"{name} norm", rf"r\, {own.latex}", forms.as_term(bound), partial(own.work, rows)
    )
    ball = Description(
        f"{own.dual} ball",
        indicator_latex(rf"{dual.latex} \le r"),
        forms.as_ball(dual_bound),
        partial(dual.work, rows),
    )
    family = lifted(own.vector.family, layout, norm, ball, partial(_family, name, rows), ("r",))
    add_epigraph(family, own.vector, layout, bound, dual_bound)
    return family
