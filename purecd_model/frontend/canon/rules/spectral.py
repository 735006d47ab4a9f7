"""Functions of a matrix's eigenvalues or singular values, each through one decomposition."""

import math
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy.special import entr

import purecd_atoms as atoms
from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.spectral.matrices import triangle

from ..affine.entries import positions
from ..affine.function import Affine, interleave
from ..cones import symmetric_part
from .use import Rule, Use, each

# A guess at a determinant rescales its matrix by at most e to this power, lest it overflow.
LARGEST_LOG_SCALE = 100.0
# A limit that allows a small matrix may be idle, so it enlarges the matrix by at most this factor.
MOST_ENLARGEMENT = 1e4
# Two sums of the same terms, such as the mirror images in A D A', differ by less than this share.
SYMMETRY_ROUNDING = 1e-13

Reading = Callable[[Use], tuple[Separable, Affine]]
"""A function that is sign * atom, and its argument."""


def _rule(read: Reading) -> Rule:
    def prox(use: Use, weights: Array) -> bool:
        function, argument = read(use)
        use.builder.term(function, argument, each(weights, argument.size // len(weights)))
        return True

    def epigraph(use: Use, bound: Affine) -> bool:
        _add_epigraph(use, *read(use), bound)
        return True

    return Rule(prox, epigraph, boxed=False)


def _add_epigraph(use: Use, function: Separable, argument: Affine, bound: Affine) -> None:
    use.builder.term(atoms.epigraph(function), interleave([bound, argument], bound.size))


def _of_symmetric_part(function: Callable[[int, int], Separable]) -> Reading:
    def read(use: Use) -> tuple[Separable, Affine]:
        shape = use.node.args[0].shape
        return function(use.node.size, shape[-1]), symmetric_part(use.operand, shape)

    return read


def _of_rectangle(function: Callable[[int, int, int], Separable]) -> Reading:
    """Entries come column by column, so a block holds the transpose, with the same values."""
    return lambda use: (function(1, *_transposed_shape(use.node)), use.operand)


def _transposed_shape(node: cp.Expression) -> tuple[int, int]:
    if node.args[0].ndim != 2:
        raise ValueError(f"{node} needs a matrix, but its argument has shape {node.args[0].shape}")
    rows, columns = node.args[0].shape
    return columns, rows


def _log_det_epigraph(use: Use, bound: Affine) -> bool:
    """A large matrix has a small slope, so a projection would move the bound and leave the matrix.
    If the limit shows that the eigenvalues are large, they are therefore scaled down to about 1."""
    function, X = _of_symmetric_part(atoms.negative_log_det)(use)
    order = use.node.args[0].shape[0]
    log_scale = float(np.clip(-_constant_limit(use) / order, -LARGEST_LOG_SCALE, 0.0))
    _add_epigraph(use, function, X.times(math.exp(log_scale)), bound.plus(-order * log_scale))
    return True


def _constant_limit(use: Use) -> float:
    """The number that a constraint compares a scalar atom with, or else zero."""
    for limit in use.builder.limits:
        excess = limit.argument
        if excess.auxiliary and excess.size == 1 and (pick := excess.as_pick()):
            scale = float(np.ravel(pick.scale)[0])
            if pick.columns[0] == use.atom.columns.start and scale:
                return float(np.nan_to_num(-excess.offset[0] / scale, posinf=0.0, neginf=0.0))
    return 0.0


def _trace_inverse_epigraph(use: Use, bound: Affine) -> bool:
    """The matrix is scaled so that the limit asks for eigenvalues of about 1."""
    function, X = _of_symmetric_part(atoms.trace_inverse)(use)
    level = _constant_limit(use)
    scale = min(level / use.node.args[0].shape[0], MOST_ENLARGEMENT) if level > 0 else 1.0
    _add_epigraph(use, function, X.times(scale), bound.times(1 / scale))
    return True


def _entropy_value(node: cp.Expression, values: list[Array]) -> Array:
    """CVXPY's is minus infinity if rounding has made an eigenvalue negative."""
    return entr(np.maximum(np.linalg.eigvalsh(values[0]), 0.0)).sum()


def _largest(use: Use) -> tuple[Separable, Affine]:
    shape = use.node.args[0].shape
    blocks, order = use.node.size, shape[-1]
    count = min(float(getattr(use.node, "k", 1)), order)
    if count == 1:
        return atoms.largest_eigenvalue(blocks, order), _symmetric(use)
    return atoms.largest_eigenvalues(blocks, order, count), _symmetric(use)


def _largest_epigraph(use: Use, bound: Affine) -> bool:
    """A bound on the largest eigenvalue alone is the inequality bound * I - X >= 0."""
    order = use.node.args[0].shape[-1]
    rows, columns, _ = triangle(order)
    on_diagonal = np.tile(1.0 * (rows == columns), bound.size)
    identities = bound.take(each(np.arange(bound.size), len(rows))).times(on_diagonal)
    use.builder.term(atoms.semidefinite_cone(bound.size, order), identities - _symmetric(use))
    return True


def _symmetric(use: Use) -> Affine:
    """The matrices, which are held symmetric as CVXPY holds them.

    Only the entries that differ from their mirror images, at zero or along a random direction,
    need a constraint.
    """
    matrices, shape = use.operand, use.node.args[0].shape
    i, j = np.triu_indices(shape[-1], 1)
    upper, lower = positions(shape)[..., i, j].ravel(), positions(shape)[..., j, i].ravel()
    direction = np.random.default_rng(0).standard_normal(use.builder.width)
    along = Affine(matrices.parts, np.zeros(matrices.size)).at(direction)
    differ = np.zeros(len(upper), bool)
    for values in (along, matrices.offset):
        differ |= ~np.isclose(values[upper], values[lower], SYMMETRY_ROUNDING, 0.0)
    if differ.any():
        use.builder.limit(matrices.take(upper[differ]) - matrices.take(lower[differ]), equal=True)
    return symmetric_part(matrices, shape)


def _norm(
    function: Callable[[int, int, int], Separable],
    ball: Callable[[int, int, int, float], Separable],
) -> Rule:
    return replace(
        _rule(_of_rectangle(function)),
        root=lambda use, weights: (use.operand.times(weights), 1),
        ball=lambda node, size, radius: ball(1, *_transposed_shape(node), radius),
        boxed=True,
    )


LOG_DET = replace(_rule(_of_symmetric_part(atoms.negative_log_det)), epigraph=_log_det_epigraph)
TRACE_INVERSE = replace(
    _rule(_of_symmetric_part(atoms.trace_inverse)), epigraph=_trace_inverse_epigraph
)
ENTROPY = replace(_rule(_of_symmetric_part(atoms.matrix_entropy)), value=_entropy_value)
LARGEST_EIGENVALUE = replace(_rule(_largest), epigraph=_largest_epigraph, conic=True)
LARGEST_EIGENVALUES = _rule(_largest)
NUCLEAR_NORM = _norm(atoms.nuclear_norm, atoms.nuclear_ball)
SPECTRAL_NORM = _norm(atoms.spectral_norm, atoms.spectral_ball)
