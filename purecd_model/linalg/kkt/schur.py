"""Forming the Schur complement of semidefinite cones, and solving with it. See `complement`.

With K the nodes of a cone on the side s, and N its neighbours, Newton's equations are

    s H du_K + C du_N = r_K,        C' du_K + (the rest) du_N = r_N.

So the rest loses s C' H^-1 C, and r_N loses s C' H^-1 r_K. The cone's nodes stay in the factor with
no edges, which spares renumbering the others.

H magnifies the rounding of du_K by the inverse of mu. So H du_K is never computed: the cone's
multiplier changes by what the first equation asks for, as in other semidefinite solvers.
"""

import math

import numpy as np

from purecd_atoms.lanes import LANES, load, splat, store
from purecd_atoms.spectral.matrices import ROOT_TWO, order_of
from purecd_model.runtime.routines import Callback, call_back, reordered_routine, routine
from purecd_model.runtime.structs import Floats, Ints, Longs, Struct, struct

from ..blas import Blas, N, T, blas, fortran
from ..pointers import at
from ..vectors import dot
from ..views import as_array
from .complement import BATCH, FULL_LINK_SHARE, Complement
from .coupling import Edges
from .products import Symmetric
from .runs import Runs

# On the diagonal of an eliminated node, this tells its neighbours that it needs no raise of theirs.
ELIMINATED = 1e100
# So small a share of a product's entries is quicker to find one by one.
FEW_ENTRIES_SHARE = 0.05


@struct
class Schur(Struct):
    """The cone in hand has the order `n`, and its W starts at `offset` in `scalings`."""

    signs: Floats
    coupling: Symmetric
    reduced: Symmetric
    """What is factored in the coupling's place."""
    kept_count: int
    kept: Longs
    cones: Runs
    link_starts: Longs
    sparse_starts: Longs
    offsets: Longs
    neighbours: Longs
    ranks: Longs
    entry_starts: Longs
    sources: Longs
    slots: Ints
    rows: Ints
    columns: Ints
    values: Floats
    halves: Floats
    """With these at `rows` and `columns` of B, a link's matrix is B + B'."""
    scalings: Floats
    """For each cone the W with which H's inverse takes X to W X W. Its term writes them."""
    multiplier_changes: Floats
    diagonal: Floats
    right: Floats
    packed: Floats
    matrices: Floats
    products: Floats
    """A batch of matrices W A W, with the same entry of each side by side."""
    totals: Floats
    n: int
    offset: int
    blas: Blas
    stop: Callback | None

    def __init__(self, plan: Complement, coupling: Symmetric, signs: Floats, stop: Callback | None):
        self.signs, self.coupling, self.stop = signs, coupling, stop
        self.kept_count, self.kept = len(plan.kept), plan.kept
        no_nodes = np.empty(0, np.int32)
        self.reduced = Symmetric(Edges(no_nodes, no_nodes, np.empty(0)))
        self.reduced.values = np.empty(len(plan.kept) + plan.entries)
        self.reduced.count = len(self.reduced.values)
        self.cones = Runs([nodes[None] for nodes in plan.cones])
        self.link_starts, self.sparse_starts = plan.link_starts, plan.sparse_starts
        self.offsets, self.neighbours, self.ranks = plan.offsets, plan.neighbours, plan.ranks
        self.entry_starts, self.sources = plan.entry_starts, plan.sources
        self.slots, self.rows, self.columns = plan.slots, plan.rows, plan.columns
        self.allocate(len(plan.sources) + 1, "values", "halves")
        self.allocate(len(signs), "diagonal", "right", "multiplier_changes")
        widths = [len(nodes) for nodes in plan.cones]
        self.scalings = np.zeros(sum(order_of(width) ** 2 for width in widths))
        self.packed = np.empty(max(widths))
        self.matrices = np.empty(3 * order_of(max(widths)) ** 2)
        has_products = plan.sparse_starts > plan.link_starts[:-1]
        self.products = np.zeros(BATCH * np.max(widths, where=has_products, initial=1))
        self.totals = np.empty(BATCH)
        self.blas = blas()


@routine
def _enter(s: Schur, cone: int) -> Longs:
    """Cones are entered in turn. Returns the nodes."""
    s.offset = s.offset + s.n * s.n if cone else 0
    s.n = int(math.sqrt(2 * (s.cones.starts[cone + 1] - s.cones.starts[cone])))
    return at(s.cones.nodes, s.cones.starts[cone])


@routine
def _inverse(s: Schur) -> Floats:
    return at(s.scalings, s.offset)


@routine
def form(s: Schur, size: int, diagonal: Floats) -> bool:
    """Write `reduced` and `diagonal`. False if stopped.

    A cone that has no scaling yet, as at the start, has the H that `diagonal` gives its nodes.
    """
    edges, values = s.coupling.values, s.reduced.values
    for k in range(s.kept_count):
        values[k] = edges[s.kept[k]]
    for k in range(s.kept_count, s.reduced.count):
        values[k] = 0.0
    for e in range(_first_entry(s, s.cones.count)):
        s.values[e] = edges[s.sources[e]]
        s.halves[e] = s.values[e] * (0.5 if s.rows[e] == s.columns[e] else 1 / ROOT_TWO)
    for i in range(size):
        s.diagonal[i] = diagonal[i]
    for cone in range(s.cones.count):
        nodes = _enter(s, cone)
        for i in range(s.n if diagonal[nodes[0]] > 0 else 0):
            _inverse(s)[i * (s.n + 1)] = 1 / math.sqrt(diagonal[nodes[0]])
        for k in range(s.n * (s.n + 1) // 2):
            s.diagonal[nodes[k]] = ELIMINATED
        for first in range(s.link_starts[cone], s.link_starts[cone + 1], BATCH):
            if s.stop and call_back(s.stop.entry):
                return False
            last = min(first + BATCH, s.link_starts[cone + 1])
            if first < s.sparse_starts[cone]:
                _by_products(s, cone, first, last)
            else:
                _by_pairs(s, cone, first, last)
    return True


@routine
def _add(s: Schur, cone: int, first: int, last: int, other: int) -> None:
    """Add the `totals`, the inner products of these links with one that is no earlier."""
    triangle = at(s.reduced.values, s.kept_count + s.offsets[cone])
    rank, sign = s.ranks[other], s.signs[s.neighbours[other]]
    for link in range(first, min(last, other)):
        earlier, later = min(s.ranks[link], rank), max(s.ranks[link], rank)
        triangle[(later * (later - 1) >> 1) + earlier] += sign * s.totals[link - first]
    if other < last:
        s.diagonal[s.neighbours[other]] += s.totals[other - first]


@routine
def _by_pairs(s: Schur, cone: int, first: int, last: int) -> None:
    """For these links against those after them: <B + B', W (D + D') W>, entry by entry."""
    W, n, starts = _inverse(s), s.n, s.entry_starts
    for other in range(first, s.link_starts[cone + 1]):
        for link in range(first, min(last, other + 1)):
            total = 0.0
            for e in range(starts[other], starts[other + 1]):
                row, column = at(W, s.rows[e] * n), at(W, s.columns[e] * n)
                part = 0.0
                for f in range(starts[link], starts[link + 1]):
                    i, j = s.rows[f], s.columns[f]
                    part += s.halves[f] * (row[i] * column[j] + row[j] * column[i])
                total += s.halves[e] * part
            s.totals[link - first] = 2 * total
        _add(s, cone, first, last, other)


@reordered_routine
def _by_products(s: Schur, cone: int, first: int, last: int) -> None:
    """The same, with W A W formed for each of these links. The sums stay in four registers."""
    for link in range(first, last):
        _product(s, link, at(s.products, link - first))
    products, totals = as_array(s.products), as_array(s.totals)
    for other in range(first, s.link_starts[cone + 1]):
        a = b = c = d = splat(0.0)
        for e in range(s.entry_starts[other], s.entry_starts[other + 1]):
            value, place = splat(s.values[e]), BATCH * s.slots[e]
            a = a + value * load(products, place)
            b = b + value * load(products, place + LANES)
            c = c + value * load(products, place + 2 * LANES)
            d = d + value * load(products, place + 3 * LANES)
        store(totals, 0, a)
        store(totals, LANES, b)
        store(totals, 2 * LANES, c)
        store(totals, 3 * LANES, d)
        _add(s, cone, first, last, other)


@routine
def _product(s: Schur, link: int, out: Floats) -> None:
    """W A W, which is W B W and its transpose."""
    n, product = s.n, at(s.matrices, 2 * s.n * s.n)
    if s.entry_starts[link + 1] - s.entry_starts[link] > FULL_LINK_SHARE * n * n:
        _full_product(s, link, product)
    else:
        _product_by_rows(s, link, product)
    for i in range(n):
        corner = at(product, i * (n + 1))
        out[0] = 2 * corner[0]
        for k in range(1, n - i):
            out[BATCH * k] = ROOT_TWO * (corner[k] + corner[k * n])
        out = at(out, BATCH * (n - i))


@routine
def _full_product(s: Schur, link: int, product: Floats) -> None:
    W, n = _inverse(s), s.n
    B, BW = s.matrices, at(s.matrices, n * n)
    for k in range(n * n):
        B[k] = 0.0
    for e in range(s.entry_starts[link], s.entry_starts[link + 1]):
        B[s.rows[e] * n + s.columns[e]] += s.halves[e]
    fortran(s.blas.dgemm, (N, N, n, n, n, 1.0, B, n, W, n, 0.0, BW, n))
    fortran(s.blas.dgemm, (N, N, n, n, n, 1.0, W, n, BW, n, 0.0, product, n))


@reordered_routine
def _product_by_rows(s: Schur, link: int, product: Floats) -> None:
    """It needs only the rows of B that have entries."""
    W, n = _inverse(s), s.n
    BW, chosen = s.matrices, at(s.matrices, n * n)
    e, last, count = s.entry_starts[link], s.entry_starts[link + 1], 0
    while e < last:
        i, row = s.rows[e], at(BW, count * n)
        for k in range(n):
            row[k] = 0.0
            chosen[count * n + k] = W[i * n + k]
        while e < last and s.rows[e] == i:
            half, source = s.halves[e], at(W, s.columns[e] * n)
            for k in range(n):
                row[k] += half * source[k]
            e += 1
        count += 1
    fortran(s.blas.dgemm, (N, T, n, n, count, 1.0, BW, n, chosen, n, 0.0, product, n))


@routine
def _times_inverse(s: Schur) -> Floats:
    """X W, for the X in `packed`."""
    n, packed = s.n, s.packed
    X, XW = s.matrices, at(s.matrices, n * n)
    slot = 0
    for i in range(n):
        for j in range(i, n):
            X[i * n + j] = X[j * n + i] = packed[slot] * (1.0 if i == j else 1 / ROOT_TWO)
            slot += 1
    fortran(s.blas.dgemm, (N, N, n, n, n, 1.0, X, n, _inverse(s), n, 0.0, XW, n))
    return XW


@routine
def _congruence(s: Schur) -> None:
    """Replace the X in `packed` by W X W."""
    n, packed, product = s.n, s.packed, s.matrices
    XW = _times_inverse(s)
    fortran(s.blas.dgemm, (N, N, n, n, n, 1.0, _inverse(s), n, XW, n, 0.0, product, n))
    slot = 0
    for i in range(n):
        for j in range(i, n):
            both = product[i * n + j] + product[j * n + i]
            packed[slot] = both * (0.5 if i == j else 1 / ROOT_TWO)
            slot += 1


@routine
def _congruence_where_linked(s: Schur, cone: int) -> None:
    """The same, but only for the entries that have an edge."""
    n, W, XW = s.n, _inverse(s), _times_inverse(s)
    for e in range(_first_entry(s, cone), _first_entry(s, cone + 1)):
        i, j = s.rows[e] * n, s.columns[e] * n
        both = dot(at(W, i), at(XW, j), n) + dot(at(W, j), at(XW, i), n)
        s.packed[s.slots[e]] = both * (0.5 if i == j else 1 / ROOT_TWO)


@routine
def _first_entry(s: Schur, cone: int) -> int:
    return s.entry_starts[s.link_starts[cone]]


@routine
def reduce(s: Schur, v: Floats) -> None:
    """Turn a right side into that of the reduced equations."""
    for cone in range(s.cones.count):
        nodes = _enter(s, cone)
        is_zero = True
        for k in range(s.n * (s.n + 1) // 2):
            s.packed[k] = s.right[nodes[k]] = v[nodes[k]]
            is_zero &= s.packed[k] == 0
        if is_zero:  # as it is in a refinement
            continue
        if _first_entry(s, cone + 1) - _first_entry(s, cone) < FEW_ENTRIES_SHARE * s.n * s.n:
            _congruence_where_linked(s, cone)
        else:
            _congruence(s)
        for link in range(s.link_starts[cone], s.link_starts[cone + 1]):
            total = 0.0
            for e in range(s.entry_starts[link], s.entry_starts[link + 1]):
                total += s.values[e] * s.packed[s.slots[e]]
            v[s.neighbours[link]] -= s.signs[nodes[0]] * total


@routine
def _add_edges(s: Schur, cone: int, factor: float, du: Floats) -> None:
    """Add factor * C du_N to `packed`."""
    for link in range(s.link_starts[cone], s.link_starts[cone + 1]):
        change = factor * du[s.neighbours[link]]
        for e in range(s.entry_starts[link], s.entry_starts[link + 1]):
            s.packed[s.slots[e]] += s.values[e] * change


@routine
def expand(s: Schur, du: Floats) -> None:
    """Give the solution of the reduced equations its cones' entries."""
    for cone in range(s.cones.count):
        nodes = _enter(s, cone)
        for k in range(s.n * (s.n + 1) // 2):
            s.packed[k] = s.right[nodes[k]]
        _add_edges(s, cone, -1.0, du)
        _congruence(s)
        for k in range(s.n * (s.n + 1) // 2):
            du[nodes[k]] = s.signs[nodes[0]] * s.packed[k]


@routine
def follow(s: Schur, du: Floats, share: float, residual: Floats) -> None:
    """Set the `multiplier_changes` that remove this share of the cones' residuals."""
    for cone in range(s.cones.count):
        nodes = _enter(s, cone)
        for k in range(s.n * (s.n + 1) // 2):
            s.packed[k] = share * residual[nodes[k]]
        _add_edges(s, cone, s.signs[nodes[0]], du)
        for k in range(s.n * (s.n + 1) // 2):
            s.multiplier_changes[nodes[k]] = s.packed[k]


@routine
def drop_errors(s: Schur, errors: Floats) -> None:
    """The cones' own equations have none, since `follow` meets them."""
    for k in range(s.cones.starts[s.cones.count]):
        errors[s.cones.nodes[k]] = 0.0
