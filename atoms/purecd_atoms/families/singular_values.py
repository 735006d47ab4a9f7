"""The nuclear and spectral norms times a radius, and their conjugates, each the other's ball.

A block lists a matrix row by row. There is a family for each number of rows.
"""

from functools import cache, partial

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

NUCLEAR_LATEX = r"\|\mathrm{mat}(t)\|_*"
SPECTRAL_LATEX = r"\|\mathrm{mat}(t)\|_2"


def nuclear_norm(blocks: int, rows: int, columns: int) -> Separable:
    """The sum of the singular values of each block's matrix."""
    return spectral_ball(blocks, rows, columns).conjugate()


def spectral_norm(blocks: int, rows: int, columns: int) -> Separable:
    """The largest singular value of each block's matrix."""
    return nuclear_ball(blocks, rows, columns).conjugate()


def nuclear_ball(blocks: int, rows: int, columns: int, radius: ArrayLike = 1.0) -> Separable:
    """The constraint that each block's singular values add up to at most its radius."""
    return _ball(_spectral_norm(count("rows", rows, 1)), blocks, rows, columns, radius)


def spectral_ball(blocks: int, rows: int, columns: int, radius: ArrayLike = 1.0) -> Separable:
    """The constraint that none of a block's singular values is above its radius."""
    return _ball(_nuclear_norm(count("rows", rows, 1)), blocks, rows, columns, radius)


def _ball(dual_norm: Family, blocks: int, rows: int, columns: int, radius: ArrayLike) -> Separable:
    params = nonnegative("radius", radius, blocks)[:, None]
    return on_blocks(dual_norm.conjugate(), blocks, rows * count("columns", columns, 1), params)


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


@cache
def _nuclear_norm(rows: int) -> Family:
    own, dual = partial(_sum, rows), partial(_largest, rows)
    norm = Description(
        "nuclear norm", rf"r\, {NUCLEAR_LATEX}", forms.as_term(own), partial(_sum_work, rows)
    )
    ball = Description(
        "spectral ball",
        indicator_latex(rf"{SPECTRAL_LATEX} \le r"),
        forms.as_ball(dual),
        partial(_largest_work, rows),
    )
    function, layout = vectors.MAGNITUDES, Rectangular(rows)
    family = lifted(function.family, layout, norm, ball, partial(_nuclear_norm, rows), ("r",))
    add_epigraph(family, function, layout, own, dual)
    return family


@cache
def _spectral_norm(rows: int) -> Family:
    own, dual = partial(_largest, rows), partial(_sum, rows)
    norm = Description(
        "spectral norm", rf"r\, {SPECTRAL_LATEX}", forms.as_term(own), partial(_largest_work, rows)
    )
    ball = Description(
        "nuclear ball",
        indicator_latex(rf"{NUCLEAR_LATEX} \le r"),
        forms.as_ball(dual),
        partial(_sum_work, rows),
    )
    function, layout = vectors.LARGEST_MAGNITUDE, Rectangular(rows)
    family = lifted(function.family, layout, norm, ball, partial(_spectral_norm, rows), ("r",))
    add_epigraph(family, function, layout, own, dual)
    return family
