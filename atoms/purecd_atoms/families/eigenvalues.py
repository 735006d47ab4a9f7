"""Functions of a symmetric matrix's eigenvalues. A block is laid out as in `semidefinite_cone`.

The matrix inequalities are those of Ben-Tal and Nemirovski, Lectures on Modern Convex
Optimization, section 4.2.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..checks import parameter, require
from ..compiled import Array
from ..family import Family
from ..interior import Builder
from ..separable import Separable
from ..sets import indicator_latex
from ..spectral import vectors
from ..spectral.forms import (
    Bound,
    Limit,
    MatrixInequality,
    Total,
    as_term,
    conjugated,
    dense_work,
    diagonal,
    mirrored,
)
from ..spectral.lifting import Description, lifted
from ..spectral.limits import add_epigraph
from ..spectral.matrices import SYMMETRIC, order_of, triangle
from .semidefinite import SEMIDEFINITE_CONE, on_matrices

X = r"\mathrm{mat}(t)"


def negative_log_det(blocks: int, order: int) -> Separable:
    """-log det X on the positive definite matrices."""
    return on_matrices(NEGATIVE_LOG_DET, blocks, order)


def trace_inverse(blocks: int, order: int) -> Separable:
    """The trace of X's inverse, on the positive definite matrices."""
    return on_matrices(TRACE_INVERSE, blocks, order)


def matrix_entropy(blocks: int, order: int) -> Separable:
    """tr(X log X) on the positive semidefinite matrices, which is minus von Neumann's entropy."""
    return on_matrices(MATRIX_ENTROPY, blocks, order)


def largest_eigenvalue(blocks: int, order: int) -> Separable:
    """The largest eigenvalue of each block's matrix."""
    return on_matrices(LARGEST_EIGENVALUE, blocks, order)


def largest_eigenvalues(blocks: int, order: int, count: ArrayLike) -> Separable:
    """The sum of the `count` largest eigenvalues. A fraction takes that share of the next one."""
    counts = parameter("count", count, blocks)
    require((counts > 0) & (counts <= order), "count", counts, f"above 0 and at most {order}")
    return on_matrices(LARGEST_EIGENVALUES, blocks, order, counts[:, None])


def _log_det(builder: Builder, u: Array, params: Array, total: Total) -> None:
    """det X is the largest product of d with [[diag(d), Z], [Z', X]] >= 0, where Z is upper
    triangular with the diagonal d."""
    blocks, n = len(u), order_of(u.shape[1])
    inequality = MatrixInequality(builder, np.zeros((blocks, 2 * n, 2 * n)))
    rows, columns, _ = triangle(n)
    Z = builder.variables(u.shape)
    inequality.add(np.arange(n), np.arange(n), diagonal(Z))
    inequality.add(rows, n + columns, Z)
    inequality.add_symmetric(n, u)
    total.add_negative_logs(diagonal(Z))


def _log_det_conjugate(builder: Builder, u: Array, params: Array, weight: Array) -> None:
    builder.add_constant(-order_of(u.shape[1]) * weight)
    mirrored(as_term(_log_det))(builder, u, params, weight)


def _trace_inverse(builder: Builder, u: Array, params: Array, total: Total) -> None:
    """T is at least X's inverse if [[X, I], [I, T]] >= 0."""
    n = order_of(u.shape[1])
    inequality = MatrixInequality(builder, np.tile(np.eye(2 * n, k=n), (len(u), 1, 1)))
    T = builder.variables(u.shape)
    inequality.add_symmetric(0, u)
    inequality.add_symmetric(n, T)
    total.add(diagonal(T), 1.0)


def _above(builder: Builder, u: Array, level: Array) -> MatrixInequality:
    """level * I - X >= 0."""
    n = order_of(u.shape[1])
    inequality = MatrixInequality(builder, np.zeros((len(u), n, n)))
    inequality.add(np.arange(n), np.arange(n), level)
    inequality.add_symmetric(0, u, -1.0)
    return inequality


def _largest(builder: Builder, u: Array, params: Array, total: Total) -> None:
    level = builder.variables((len(u), 1))
    _above(builder, u, level)
    total.add(level, 1.0)


def _sum_of_largest(builder: Builder, u: Array, params: Array, total: Total) -> None:
    """The least k level + tr Z with Z >= 0 and level * I + Z >= X."""
    level, Z = builder.variables((len(u), 1)), builder.variables(u.shape)
    builder.semidefinite_cones(Z)
    _above(builder, u, level).add_symmetric(0, Z)
    total.add(level, params)
    total.add(diagonal(Z), 1.0)


def _spectraplex(builder: Builder, u: Array, params: Array, weight: Array) -> None:
    builder.semidefinite_cones(u)
    builder.constrain((1.0, diagonal(u)), to=1.0, shape=(len(u), 1))


def _fantope(builder: Builder, u: Array, params: Array, weight: Array) -> None:
    builder.semidefinite_cones(u)
    builder.constrain((1.0, diagonal(u)), to=params, shape=params.shape)
    identities = np.tile(np.eye(order_of(u.shape[1])), (len(u), 1, 1))
    MatrixInequality(builder, identities).add_symmetric(0, u, -1.0)


def _entropy(builder: Builder, u: Array, params: Array, total: Total) -> None:
    """The least sum of x log x over the vectors x that majorize the eigenvalues."""
    blocks, n = len(u), order_of(u.shape[1])
    x = builder.variables((blocks, n))
    for k in range(1, n):
        excess = Limit(builder, np.zeros(blocks))
        _sum_of_largest(builder, u, np.full((blocks, 1), float(k)), excess)
        excess.add(x[:, :k], -1.0)
    builder.constrain((1.0, diagonal(u)), (-1.0, x), shape=(blocks, 1))
    total.add_entropies(x)


def _entropy_work(width: int) -> float:
    return order_of(width) * dense_work(2 * width)


def _find(name: str) -> Family:
    return FAMILIES[name]


FAMILIES: dict[str, Family] = {}


def _family(
    function: vectors.VectorFunction, bound: Bound, primal: Description, dual: Description
) -> Family:
    letters = ("k",) if function is vectors.LARGEST else ()
    find = partial(_find, primal.name)
    primal = primal._replace(closure=SEMIDEFINITE_CONE if primal.sign > 0 else None)
    family = FAMILIES[primal.name] = lifted(function.family, SYMMETRIC, primal, dual, find, letters)
    add_epigraph(family, function, SYMMETRIC, bound)
    return family


NEGATIVE_LOG_DET = _family(
    vectors.NEGATIVE_LOGS,
    _log_det,
    Description(
        "negative log det",
        rf"-\log \det {X}",
        as_term(_log_det),
        dense_work,
        sign=1.0,
        is_log_det=True,
    ),
    Description(
        "negative log det conjugate",
        rf"-n - \log \det(-{X})",
        _log_det_conjugate,
        dense_work,
        sign=-1.0,
    ),
)
TRACE_INVERSE = _family(
    vectors.INVERSES,
    _trace_inverse,
    Description(
        "trace of the inverse",
        rf"\mathrm{{tr}}({X}^{{-1}})",
        as_term(_trace_inverse),
        dense_work,
        sign=1.0,
    ),
    Description(
        "trace of the root",
        rf"-2\, \mathrm{{tr}}((-{X})^{{1/2}})",
        conjugated(as_term(_trace_inverse)),
        dense_work,
        sign=-1.0,
    ),
)
MATRIX_ENTROPY = _family(
    vectors.ENTROPIES,
    _entropy,
    Description(
        "matrix entropy",
        rf"\mathrm{{tr}}({X} \log {X})",
        as_term(_entropy),
        _entropy_work,
        sign=1.0,
    ),
    Description(
        "trace of the exponential",
        rf"\mathrm{{tr}}\, \exp({X} - I)",
        conjugated(as_term(_entropy)),
        _entropy_work,
    ),
)
LARGEST_EIGENVALUE = _family(
    vectors.LARGEST_ENTRY,
    _largest,
    Description("largest eigenvalue", rf"\lambda_1({X})", as_term(_largest)),
    Description(
        "spectraplex", indicator_latex(rf"{X} \succeq 0,\ \mathrm{{tr}}\, {X} = 1"), _spectraplex
    ),
)
LARGEST_EIGENVALUES = _family(
    vectors.LARGEST,
    _sum_of_largest,
    Description(
        "largest eigenvalues",
        rf"\sum_{{i \le k}} \lambda_i({X})",
        as_term(_sum_of_largest),
        dense_work,
    ),
    Description(
        "Fantope",
        indicator_latex(rf"0 \preceq {X} \preceq I,\ \mathrm{{tr}}\, {X} = k"),
        _fantope,
        dense_work,
    ),
)
