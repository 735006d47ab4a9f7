"""Semidefinite cones, with Nesterov and Todd's scaling.

The scaling R has R' U R = diag(lambda) and R diag(lambda) R' = Z. With G = R R', H takes dU to
G dU G. See Todd, Toh and Tutuncu, "On the Nesterov-Todd direction in semidefinite programming"
(1998). A cone writes H as a block, or only the inverse of G if a Schur complement stands for it.
"""

import math

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.roots import positive_root
from purecd_atoms.spectral.matrices import ROOT_TWO, order_of
from purecd_model.linalg.blas import Blas, L, N, T, V, blas, fortran
from purecd_model.linalg.kkt.schur import Schur
from purecd_model.linalg.kkt.structure import Cones
from purecd_model.linalg.pointers import at
from purecd_model.linalg.tridiagonal import above_eigenvalues
from purecd_model.linalg.vectors import add_multiple
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats, Ints, Longs, Struct, struct

from .. import settings
from ..model import Model

Z, R, WANTED, DU, DZ, VALUES, A, B, C = range(9)  # a cone's matrices; the last three are scratch
# LAPACK's blocked methods need at most this many numbers of workspace for each row.
WORKSPACE_PER_ROW = 70


@struct
class Semidefinite(Struct):
    """The cone in hand has the order `n`, and starts at `first` among the nodes and `offset` in
    the state. DU, DZ and WANTED are scaled like lambda."""

    count: int
    orders: Longs
    nodes: Longs
    state: Floats
    blocked: int  # so many cones come first, and have a block
    block: Floats
    schur: Schur | None
    shrink: float
    is_predictor: bool  # whether WANTED is zero
    n: int
    first: int
    offset: int
    work: Floats
    tridiagonal: Floats
    integers: Ints
    info: Ints
    blas: Blas

    def __init__(self, cones: Cones, entries: Array, schur: Schur | None):
        blocks = cones.semidefinite + cones.eliminated
        orders = [order_of(nodes.shape[1]) for nodes in blocks]
        self.orders = np.repeat(orders, [len(nodes) for nodes in blocks])
        self.count = len(self.orders)
        self.nodes = np.concatenate(blocks, None, dtype=np.int64)
        self.state = np.zeros(9 * int(self.orders @ self.orders))
        own = sum(nodes.size * (nodes.shape[1] - 1) // 2 for nodes in cones.semidefinite)
        self.blocked = sum(map(len, cones.semidefinite))
        self.schur = schur
        self.block = entries[len(entries) - own :]
        self.blas = blas()
        self.work = np.empty((WORKSPACE_PER_ROW + 2 * max(orders)) * max(orders))
        self.tridiagonal = np.empty(2 * max(orders))
        self.integers = np.empty(WORKSPACE_PER_ROW * max(orders), np.int32)
        self.info = np.zeros(1, np.int32)


@routine
def _enter(s: Semidefinite, cone: int) -> int:
    """Cones are entered in turn. Returns the order."""
    s.first = s.first + s.n * (s.n + 1) // 2 if cone else 0
    s.offset = s.offset + 9 * s.n * s.n if cone else 0
    s.n = s.orders[cone]
    return s.n


@routine
def _matrix(s: Semidefinite, which: int) -> Floats:
    return at(s.state, s.offset + which * s.n * s.n)


@routine
def _unpack(s: Semidefinite, v: Floats, which: int) -> None:
    out = _matrix(s, which)
    n = s.n
    k = s.first
    for i in range(n):
        for j in range(i, n):
            out[i * n + j] = out[j * n + i] = v[s.nodes[k]] / (1.0 if i == j else ROOT_TWO)
            k += 1


@routine
def _add_packed(s: Semidefinite, factor: float, which: int, v: Floats) -> None:
    matrix = _matrix(s, which)
    n = s.n
    k = s.first
    for i in range(n):
        for j in range(i, n):
            v[s.nodes[k]] += factor * matrix[i * n + j] * (1.0 if i == j else ROOT_TWO)
            k += 1


@routine
def _multiply(s: Semidefinite, a: int, turn_a: bool, b: int, turn_b: bool, out: int) -> None:
    n = s.n
    left = _matrix(s, a)
    right = _matrix(s, b)
    to = _matrix(s, out)
    one = T if turn_a else N
    other = T if turn_b else N
    fortran(s.blas.dgemm, (one, other, n, n, n, 1.0, left, n, right, n, 0.0, to, n))


@routine
def _congruence(s: Semidefinite, inward: bool, which: int, out: int) -> None:
    """R' X R if `inward`, and else R X R'. It overwrites C."""
    _multiply(s, R, inward, which, False, C)
    _multiply(s, C, False, R, not inward, out)


@routine
def _eigenvalues(s: Semidefinite, which: int) -> Floats:
    """They rise, and are in C. The matrix is overwritten by the eigenvectors."""
    n = s.n
    values = _matrix(s, C)
    matrix, size = _matrix(s, which), WORKSPACE_PER_ROW * n
    fortran(
        s.blas.dsyevd,
        (V, L, n, matrix, n, values, s.work, size + 2 * n * n, s.integers, size, s.info),
    )
    return values


@routine
def start(s: Semidefinite, model: Model, mu: float) -> None:
    """The prox of the barrier acts on the eigenvalues of u + ratio * slope."""
    for cone in range(s.count):
        n = _enter(s, cone)
        for k in range(s.first, s.first + n * (n + 1) // 2):
            i = s.nodes[k]
            model.pull[i] = model.u[i] + model.ratio[i] * model.slope[i]
            model.u[i] = 0.0
        _unpack(s, model.pull, R)
        values = _eigenvalues(s, R)
        spread = mu * model.ratio[s.nodes[s.first]]
        least = settings.LEAST_START_EIGENVALUE * positive_root(values[n - 1], spread)
        of_u = _matrix(s, A)
        of_z = _matrix(s, Z)
        for i in range(n):
            value = max(positive_root(values[i], spread), least)
            of_u[i * (n + 1)] = value
            of_z[i * (n + 1)] = mu / value
        _congruence(s, False, A, A)
        _congruence(s, False, Z, Z)
        _add_packed(s, 1.0, A, model.u)


@routine
def linearize(s: Semidefinite, model: Model) -> float:
    products = 0.0
    s.is_predictor = True
    block = s.block
    offset = 0
    for cone in range(s.count):
        n = _enter(s, cone)
        of_u = _matrix(s, A)
        of_z = _matrix(s, B)
        left = _matrix(s, DU)
        values = _matrix(s, VALUES)
        z, wanted, product = _matrix(s, Z), _matrix(s, WANTED), _matrix(s, C)
        _unpack(s, model.u, A)
        for i in range(n):
            for j in range(n):
                k = j * n + i
                of_u[k] = of_u[k] * (i >= j)
                of_z[k] = z[k] * (i >= j)
                wanted[k] = 0.0
        for which in range(A, B + 1):
            fortran(s.blas.dpotrf, (L, n, _matrix(s, which), n, s.info))
            if s.info[0] or not _matrix(s, which)[n * n - 1] < np.inf:
                return np.nan
        _multiply(s, B, True, A, False, C)
        # Near the central path C's singular values are alike, so squaring it loses no digits.
        fortran(s.blas.dsyrk, (L, N, n, n, 1.0, product, n, 0.0, left, n))
        squares = _eigenvalues(s, DU)
        if s.info[0] or not squares[0] > 0:
            return np.nan
        for j in range(n):
            products += squares[j]
            values[j] = math.sqrt(squares[j])
            for i in range(n):
                left[j * n + i] /= math.sqrt(values[j])
        _multiply(s, B, False, DU, False, R)
        _add_packed(s, -1.0, Z, model.slope)
        _add_packed(s, 1.0, Z, model.pull)
        if cone < s.blocked:
            _multiply(s, R, False, R, True, C)
            block = _hessian(s, product, model, block)
        elif s.schur:
            _write_inverse(s, at(s.schur.scalings, offset))
            offset += n * n
    return products


@routine
def _write_inverse(s: Semidefinite, out: Floats) -> None:
    """Of G. R is the triangle B times DU, whose columns are orthogonal, so that is one solve."""
    n = s.n
    left, values = _matrix(s, DU), _matrix(s, VALUES)
    for j in range(n):
        for i in range(n):
            left[j * n + i] *= values[j]
    fortran(s.blas.dtrsm, (L, L, T, N, n, n, 1.0, _matrix(s, B), n, left, n))
    fortran(s.blas.dgemm, (N, T, n, n, n, 1.0, left, n, left, n, 0.0, out, n))


@routine
def _hessian(s: Semidefinite, G: Floats, model: Model, block: Floats) -> Floats:
    """Column by column, above the diagonal. Returns where the next cone's entries go."""
    n = s.n
    side = model.side[s.nodes[s.first]]
    column = 0
    for i in range(n):
        for j in range(i, n):
            one, other = at(G, i * n), at(G, j * n)
            factor = side * (ROOT_TWO / 2 if i == j else 1.0)
            row = 0
            for a in range(i + 1):
                for b in range(a, n if a < i else j):
                    entry = factor * (one[a] * other[b] + one[b] * other[a])
                    block[row] = entry * (ROOT_TWO / 2 if a == b else 1.0)
                    row += 1
            entry = one[i] * other[j] + (0.0 if i == j else one[j] * other[i])
            model.diagonal[s.nodes[s.first + column]] += entry
            block = at(block, row)
            column += 1
    return block


@routine
def aim(s: Semidefinite, target: float, second: float, right: Floats) -> None:
    s.is_predictor = False
    for cone in range(s.count):
        n = _enter(s, cone)
        product = _matrix(s, A)
        wanted = _matrix(s, WANTED)
        values = _matrix(s, VALUES)
        _multiply(s, DU, False, DZ, False, A)
        for i in range(n):
            for j in range(n):
                entry = 2 * target * (i == j) - second * (product[i * n + j] + product[j * n + i])
                wanted[i * n + j] = entry / (values[i] + values[j])
        _congruence(s, False, WANTED, A)
        _add_packed(s, 1.0, A, right)


@routine
def follow(s: Semidefinite, change: Floats, shrink: float) -> float:
    inverse = 0.0
    s.shrink = shrink
    for cone in range(s.count):
        n = _enter(s, cone)
        du, dz, wanted = _matrix(s, DU), _matrix(s, DZ), _matrix(s, WANTED)
        of_u, of_z, values = _matrix(s, A), _matrix(s, B), _matrix(s, VALUES)
        _unpack(s, change, DU)
        _congruence(s, True, DU, DU)
        for i in range(n):
            for j in range(n):
                k = i * n + j
                scale = 1 / math.sqrt(values[i] * values[j])
                dz[k] = wanted[k] - shrink * values[i] * (i == j) - du[k]
                of_u[k], of_z[k] = du[k] * scale, dz[k] * scale
                if not abs(of_u[k]) + abs(of_z[k]) < np.inf:
                    return np.inf
        for which in range(A, B + 1):
            if not (inverse > 0 and _is_definite(s, which, inverse)):
                diagonal, beside = s.tridiagonal, at(s.tridiagonal, n)
                matrix, tau, size = _matrix(s, which), _matrix(s, C), WORKSPACE_PER_ROW * n
                fortran(
                    s.blas.dsytrd, (L, n, matrix, n, diagonal, beside, tau, s.work, size, s.info)
                )
                inverse = max(inverse, above_eigenvalues(-1.0, diagonal, beside, n))
                if s.is_predictor:  # the two then add up to -shrink times the identity
                    inverse = max(inverse, shrink + above_eigenvalues(1.0, diagonal, beside, n))
                    break
    return inverse


@routine
def _is_definite(s: Semidefinite, which: int, shift: float) -> bool:
    """With this added to its diagonal. That takes a tenth of the eigenvalues' time."""
    n = s.n
    matrix, copy = _matrix(s, which), _matrix(s, C)
    for k in range(n * n):
        copy[k] = matrix[k]
    for i in range(n):
        copy[i * (n + 1)] += shift
    fortran(s.blas.dpotrf, (L, n, copy, n, s.info))
    return s.info[0] == 0


@routine
def move(s: Semidefinite, step: float) -> None:
    for cone in range(s.count):
        n = _enter(s, cone)
        z = _matrix(s, Z)
        change = _matrix(s, A)
        if cone >= s.blocked and s.schur:
            _unpack(s, s.schur.multiplier_changes, A)
            add_multiple(z, step, change, n * n)
            continue
        du = _matrix(s, DU)
        wanted = _matrix(s, WANTED)
        for k in range(n * n):
            change[k] = wanted[k] - du[k]
        _congruence(s, False, A, A)
        for i in range(n):
            for j in range(i, n):
                both = 0.5 * (change[i * n + j] + change[j * n + i]) - s.shrink * z[i * n + j]
                z[j * n + i] = z[i * n + j] = z[i * n + j] + step * both
