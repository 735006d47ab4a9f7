"""Newton's equations M du = right, where M = H + side C.

Multiplying each by its side gives the symmetric matrix side H + C. With no zero on its diagonal it
is quasi-definite, and has a factor in any order (Vanderbei, 1995). So small entries there are
raised, each in its own units, and the caller's next step takes the effect out again.
"""

from functools import cache

import numpy as np

from purecd_model.runtime.routines import Callback, prepare, routine
from purecd_model.runtime.structs import Floats, Struct, struct

from ..substitution import substitute_two
from . import condensed, narrow, schur, sparse
from .analysis import Ordering
from .condensed import CondensedFactor
from .coupling import Edges
from .narrow import Narrow
from .products import Symmetric, add_product
from .schur import Schur
from .sparse import SparseFactor, SparseOrdering
from .structure import Pattern

# On the diagonal, this holds a node where it is.
HELD = 1e100
# A pivot this large against its neighbours' a^2 / H leaves them four digits.
LEAST_AGAINST_NEIGHBOURS = 1e-12
# Against H's natural size. It is the root of rounding, which makes any order of pivots safe.
MOST_RAISE_OF_ZERO = 1e-8
# The same for an entry that is not zero.
MOST_RAISE = 1e-9
# A narrow cone's natural size counts for this much, as its root keeps its digits.
NARROW_CONE_SIZE = 1e-8
# Every entry is raised by this share, so that a cone's block stays definite.
RELATIVE_RAISE = 1e-15
# A factor with a pivot of the wrong sign is made again, up to so many times in all,
MOST_FACTORS = 3
# with raises that are larger by this factor.
RETRY_BOOST = 30
# They fall again by this factor at each later call.
BOOST_DECAY = 3


@struct
class System(Struct):
    """H is a diagonal that each call is given, plus what is written to `blocks`, times its side,
    and to `narrow`."""

    size: int
    rows: int  # those of the nodes, and then those that wide cones add
    signs: Floats
    coupling: Symmetric
    blocks: Symmetric
    narrow: Narrow | None
    schur: Schur | None
    sparse: SparseFactor | None
    condensed: CondensedFactor | None
    pairs: bool  # whether `solve_two` reads the factor only once
    boost: float
    pivots: Floats
    whole: Floats
    product: Floats

    def __init__(
        self,
        size: int,
        coupling: Symmetric,
        pattern: Pattern,
        ordering: Ordering,
        stop: Callback | None,
    ):
        self.coupling = coupling
        self.size, self.rows, self.signs = size, len(pattern.signs), pattern.signs
        entries = Edges(pattern.first, pattern.second, np.zeros(len(pattern.first)))
        self.blocks = Symmetric(entries) if len(pattern.first) else _no_blocks()
        self.narrow = Narrow(pattern.narrow) if pattern.narrow else None
        self.allocate(self.rows, "pivots", "whole", "product")
        parts = coupling, self.blocks, self.narrow, pattern.signs, stop
        if isinstance(ordering, SparseOrdering):
            self.sparse = SparseFactor(ordering, *parts)
            self.schur = self.sparse.schur
        else:
            self.condensed = CondensedFactor(ordering, *parts)

    def solve_in_pairs(self) -> None:
        """Load the code that makes `solve_two` quicker, if it suits this factor."""
        is_plain = self.sparse and not (self.sparse.border or self.narrow or self.schur)
        if is_plain and self.rows == self.size:
            prepare(substitute_two)
            self.pairs = True


@cache
def _no_blocks() -> Symmetric:
    return Symmetric(Edges(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)))


@routine
def factor(s: System, diagonal: Floats, natural: Floats, least_boost: float, sparing: bool) -> bool:
    """False if stopped. `natural` is the size of each node's slope over that of its value, and
    the raises are at least `least_boost` times the usual ones.

    If `sparing`, a pass over the edges finds the nodes that can do with a smaller raise.
    """
    if s.schur:
        if not schur.form(s.schur, s.size, diagonal):
            return False
        diagonal = s.schur.diagonal
    inverse, neighbours = s.whole, s.product
    if s.narrow:
        for i in range(s.size):
            inverse[i] = diagonal[i]
        narrow.add_diagonal(s.narrow, inverse, natural, NARROW_CONE_SIZE)
    of_H = inverse if s.narrow else diagonal
    for i in range(s.size):
        inverse[i], neighbours[i] = 1 / (of_H[i] + 1e-100), 0.0 if sparing else np.inf
    if sparing:
        add_product(s.coupling, inverse, neighbours, True)
    s.boost, wrong = max(least_boost, s.boost / BOOST_DECAY), 0
    for attempt in range(MOST_FACTORS):
        s.boost = boost = s.boost * (RETRY_BOOST if attempt else 1)
        for i in range(s.size):
            most = (MOST_RAISE if diagonal[i] > 0 else MOST_RAISE_OF_ZERO) * natural[i]
            least = min(LEAST_AGAINST_NEIGHBOURS * (neighbours[i] + 1e-3 * natural[i]), most)
            s.pivots[i] = s.signs[i] * max(
                diagonal[i] * (1 + boost * RELATIVE_RAISE), boost * least
            )
        for i in range(s.size, s.rows):
            s.pivots[i] = s.signs[i]
        if s.sparse:
            wrong = sparse.factor(s.sparse, s.pivots)
        elif s.condensed:
            wrong = condensed.factor(s.condensed, s.pivots)
        if wrong <= 0:
            break
    return wrong >= 0


@routine
def solve(s: System, v: Floats) -> None:
    """Replace a right side by its du, for the raised diagonal."""
    for i in range(s.size):
        v[i] *= s.signs[i]
    solve_symmetric(s, v)


@routine
def solve_symmetric(s: System, v: Floats) -> None:
    """The same for a right side that is already multiplied by the sides."""
    whole = s.whole if s.rows > s.size else v
    for i in range(s.size if s.rows > s.size else 0):
        whole[i] = v[i]
    for i in range(s.size, s.rows):
        whole[i] = 0.0
    if s.sparse:
        sparse.solve(s.sparse, whole)
    elif s.condensed:
        condensed.solve(s.condensed, whole)
    for i in range(s.size if s.rows > s.size else 0):
        v[i] = whole[i]


@routine
def solve_two(s: System, v: Floats, w: Floats) -> None:
    """`solve_symmetric` for both."""
    if s.sparse and s.pairs:
        substitute_two(s.sparse.ldl, v, w, s.whole)
    else:
        solve_symmetric(s, v)
        solve_symmetric(s, w)


@routine
def times(s: System, diagonal: Floats, du: Floats, out: Floats) -> None:
    """out = M du, but for the H of eliminated cones."""
    whole, product = s.whole, s.product
    for i in range(s.rows):
        product[i] = 0.0
    if s.blocks.count:
        for i in range(s.rows):
            whole[i] = du[i] if i < s.size else 0.0
        add_product(s.blocks, whole, product, False)
    if s.rows > s.size:  # the added rows' unknowns follow from their own equations
        for i in range(s.rows):
            whole[i] = 0.0 if i < s.size else -product[i] * s.signs[i]
        add_product(s.blocks, whole, product, False)
    add_product(s.coupling, du, product, False)
    for i in range(s.size):
        out[i] = diagonal[i] * du[i] + s.signs[i] * product[i]
    if s.narrow:
        narrow.add_product(s.narrow, du, out)
