"""Newton's matrix factored whole, in a minimum-degree order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.runtime.routines import Callback, routine
from purecd_model.runtime.structs import Floats, Longs, Struct, struct

from ..bordered import Bordered, factor_border, substitute_bordered
from ..borders import analyze_bordered
from ..factor import Factor
from ..graph import upper_triangle
from ..numeric import factorize
from ..substitution import substitute
from ..symbolic import Symbolic
from . import schur
from .complement import Complement
from .coupling import Edges
from .narrow import Mixing, Narrow, triangulate, turn
from .products import Symmetric
from .schur import Schur
from .structure import Pattern

DROPPED = 1e50  # in place of a pivot with the wrong sign, so that its unknown stays at zero


@dataclass(frozen=True, eq=False)
class SparseOrdering:
    symbolic: Symbolic
    work: float
    solve_work: float
    edges: Array  # where the edges go among the factor's values,
    blocks: Array  # where the cones' blocks go,
    diagonal: Array  # and the diagonal
    mixing: Mixing | None  # if there is one, `edges` has the places of its entries
    complement: Complement | None = None  # if there is one, the edges are its `reduced` ones


def order(
    edges: Edges, pattern: Pattern, max_work: float, max_entries: float, stop: Callable[[], bool]
) -> SparseOrdering | None:
    size, (first, second, _), mixing = len(pattern.signs), edges, None
    if pattern.narrow:
        mixing = Mixing.of(pattern.narrow, first, second, size)
        first, second = mixing.first, mixing.second
    count = len(first)
    first = np.concatenate([first, pattern.first], dtype=np.int32, casting="unsafe")
    second = np.concatenate([second, pattern.second], dtype=np.int32, casting="unsafe")
    indptr, indices, places = upper_triangle(first, second, size)
    symbolic = analyze_bordered(indptr, indices, max_work, max_entries, stop)
    if symbolic is None:
        return None
    places = symbolic.targets[places]
    own, blocks, diagonal = places[:count], places[count:], symbolic.targets[indptr[1:] - 1]
    work, solve_work = symbolic.work, symbolic.solve_work
    return SparseOrdering(symbolic, work, solve_work, own, blocks, diagonal, mixing)


@struct
class SparseFactor(Struct):
    """With narrow cones, it is a factor in their unknowns (see `Mixing`)."""

    size: int
    ldl: Factor
    border: Bordered | None
    coupling: Symmetric
    blocks: Symmetric
    narrow: Narrow | None
    schur: Schur | None
    count: int
    edge_places: Longs
    block_places: Longs
    diagonal_places: Longs
    members: Longs
    columns: Longs
    source: Longs
    left: Longs
    right: Longs

    def __init__(
        self,
        ordering: SparseOrdering,
        coupling: Symmetric,
        blocks: Symmetric,
        narrow: Narrow | None,
        signs: Array,
        stop: Callback | None,
    ):
        self.ldl, self.coupling = Factor(ordering.symbolic, signs), coupling
        if ordering.complement:
            self.schur = Schur(ordering.complement, coupling, signs, stop)
            self.coupling = self.schur.reduced
        self.ldl.replacement, self.ldl.stop = DROPPED, stop
        self.size = len(signs)
        if border := ordering.symbolic.border:
            self.border = Bordered(border, signs, self.ldl)
        self.blocks, self.narrow, self.count = blocks, narrow, len(ordering.edges)
        self.edge_places, self.block_places = ordering.edges, ordering.blocks
        self.diagonal_places = ordering.diagonal
        if mixing := ordering.mixing:
            self.members, self.columns = mixing.members, mixing.columns
            self.source, self.left, self.right = mixing.source, mixing.left, mixing.right


@routine
def factor(f: SparseFactor, pivots: Floats) -> int:
    """How many pivots had the wrong sign, or -1 if stopped."""
    values, edges, places = f.ldl.values, f.coupling.values, f.edge_places
    for k in range(f.ldl.entries):
        values[k] = 0.0
    if f.narrow:
        triangulate(f.narrow, f.members, f.columns, pivots)
        T = f.narrow.T
        for k in range(f.count):
            values[places[k]] += edges[f.source[k]] * T[f.left[k]] * T[f.right[k]]
    else:
        for k in range(f.count):
            values[places[k]] += edges[k]
    for k in range(f.blocks.count):
        values[f.block_places[k]] += f.blocks.values[k]
    for k in range(f.size):
        values[f.diagonal_places[k]] = pivots[k]
    wrong = factorize(f.ldl)
    if wrong >= 0 and f.border:
        more = factor_border(f.border, f.ldl)
        return -1 if more < 0 else wrong + more
    return wrong


@routine
def solve(f: SparseFactor, v: Floats) -> None:
    if f.schur:
        schur.reduce(f.schur, v)
    if f.narrow:
        turn(f.narrow, f.members, True, v)
    if f.border:
        substitute_bordered(f.border, f.ldl, v)
    else:
        substitute(f.ldl, v)
    if f.narrow:
        turn(f.narrow, f.members, False, v)
    if f.schur:
        schur.expand(f.schur, v)
