"""A product of two parts that is kept as its factors, because it is far larger than they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix, transposed
from purecd_model.form.matrix.building.applied import Applied
from purecd_model.form.matrix.building.constants import as_data, scale_rows
from purecd_model.form.matrix.building.parts import (
    Block,
    Part,
    Pick,
    Scale,
    alike,
    block,
    increasing,
    merge,
)
from purecd_model.form.matrix.building.rounding import product
from purecd_model.form.matrix.building.writing import compact
from purecd_model.form.matrix.operators import Kronecker

from ...errors import check_size

# Factors must be this many times smaller than their product, as their equality rows slow PURE-CD.
LEAST_SAVING = 10
# A product with fewer nonzeros is solved at once, however it is written.
LARGE_PRODUCT = 20_000
# A new column and its row cost about as much as this many nonzeros.
NONZEROS_PER_LINK = 4
# Each operator in a stack is as long as all of it, so more than these are written out.
MOST_OPERATORS = 8


def is_worth(written: float, factors: float, links: int) -> bool:
    """Whether factors with this many nonzeros and inner entries beat their product."""
    return written >= max(LARGE_PRODUCT, LEAST_SAVING * (factors + NONZEROS_PER_LINK * links))


@dataclass(slots=True, eq=False)
class Through:
    """outer(inner(x)): the outer part's columns are the inner block's entries."""

    outer: "Pick | Block | Through"
    inner: Block

    @property
    def columns(self) -> Array:
        return self.inner.columns

    @property
    def scale(self) -> Scale:
        return self.outer.scale

    @property
    def nonzeros(self) -> int:
        """An estimate for the product."""
        terms = self.outer.nonzeros * max(self.inner.nonzeros // self.inner.size, 1)
        return min(terms, self.size * self.columns.size)

    @property
    def size(self) -> int:
        return self.outer.size

    def take(self, entries: Array) -> "Through":
        return Through(self.outer.take(entries), self.inner)

    def times(self, factor: Scale) -> "Through":
        return Through(self.outer.times(factor), self.inner)

    def renamed(self, names: Array) -> "Through":
        return Through(self.outer, self.inner.renamed(names))

    def at(self, x: Array) -> Array:
        return self.outer.at(self.inner.at(x))

    def pull(self, weights: Array) -> tuple[Array, Array]:
        entries, weights = merge(*self.outer.pull(weights))
        return self.inner.take(entries).pull(weights)

    def triplets(self, start: int) -> tuple[Array, Array, Array]:
        return self.multiplied().triplets(start)

    def multiplied(self) -> Block:
        """The product, made from the inside, where the factors are narrow."""
        outer, inner = self.outer, self.inner
        if isinstance(outer, Pick):
            return inner.take(outer.columns).times(outer.scale)
        if isinstance(outer, Through):
            return Through(outer.outer, Through(outer.inner, inner).multiplied()).multiplied()
        matrix, entries = compact([(0, outer)], outer.size, check_size)
        return _multiply(matrix, inner if len(entries) == inner.size else inner.take(entries))


Lazy: TypeAlias = Part | Through | Applied
PlacedLazily: TypeAlias = Sequence[tuple[int, Lazy]]


def stored(parts: Sequence[Lazy]) -> int:
    """The nonzeros of the parts' factors. An inner block counts once."""
    inners = {}
    count = 0
    for part in parts:
        while isinstance(part, Through):
            inners[id(part.inner)] = part.inner
            part = part.outer
        count += part.nonzeros
    return count + sum(inner.nonzeros for inner in inners.values())


def proportional(a: Lazy, b: Lazy) -> bool:
    """`alike`, for parts that may be products."""
    if isinstance(a, Through) and isinstance(b, Through):
        return a.inner is b.inner and proportional(a.outer, b.outer)
    if isinstance(a, Applied) or isinstance(b, Applied):
        return isinstance(a, Applied) and isinstance(b, Applied) and a.is_like(b)
    return not (isinstance(a, Through) or isinstance(b, Through)) and alike(a, b)


def apply(matrix: Matrix, part: Lazy) -> Block | Through:
    """matrix @ part, as its factors if it would be much larger than they are."""
    if not isinstance(part, Pick):
        ((_, part),) = factored([(0, without_operator(part))])
    assert not isinstance(part, Applied)
    if isinstance(part, Through):
        return Through(apply(matrix, part.outer), part.inner)
    if isinstance(part, Pick):
        if isinstance(part.scale, float):
            return block(matrix, part.columns, part.scale)
        return block(transposed(scale_rows(transposed(matrix), part.scale)), part.columns)
    most = matrix.shape[0] * part.columns.size
    if is_worth(most, matrix.size + part.nonzeros, part.size):
        written = min(most, part.terms_in_product(matrix))
        if is_worth(written, matrix.size + part.nonzeros, part.size):
            return Through(block(matrix, np.arange(part.size)), part)
    return _multiply(matrix, part)


def without_operator(part: Lazy) -> Part | Through:
    """An operator's entries. Those of a two-sided product stay two factors, if that pays."""
    if not isinstance(part, Applied):
        return part
    if not isinstance(part.operator, Kronecker):
        check_size(part.size, len(part.columns), part.nonzeros, False)
        return part.written()
    left, right = part.operator.left, part.operator.right
    (rows, inner), (columns, count) = left.shape, right.shape
    if rows * count <= inner * columns:
        steps = (sp.eye_array(count), left), (right, sp.eye_array(rows))
    else:
        steps = (right, sp.eye_array(inner)), (sp.eye_array(columns), left)
    result: Part | Through = Pick(part.columns, part.weights)
    for slow, fast in steps:
        check_size(rows * columns, inner * count, slow.size * fast.size, False)
        result = apply(as_data(sp.kron(slow, fast, "csr")), result)
    is_whole = part.size == result.size and increasing(part.rows)
    return (result if is_whole else result.take(part.rows)).times(part.scale)


def factored(parts: PlacedLazily) -> PlacedLazily:
    """The same parts, with rows that they repeat many times, as a broadcast does, held once."""
    groups: dict[tuple[int, int], dict[int, Block]] = {}
    for number, (_, part) in enumerate(parts):
        if isinstance(part, Block) and part.matrix.shape[1] > LEAST_SAVING:
            groups.setdefault((id(part.matrix), id(part.columns)), {})[number] = part
    result = list(parts)
    for group in groups.values():
        found = _repeated_rows(list(group.values()))
        if found is not None:
            inner, places = found
            for (number, part), own in zip(group.items(), places, strict=True):
                result[number] = parts[number][0], Through(Pick(own, part.scale), inner)
    return result


def gathered(parts: PlacedLazily, size: int) -> tuple[Lazy, ...]:
    """The sum of the parts as one block, its operators, and few products with one inner block."""
    operators = [part.padded(row, size) for row, part in parts if isinstance(part, Applied)]
    if len(operators) > MOST_OPERATORS:
        parts, operators = [(row, without_operator(part)) for row, part in parts], []
    parts = factored(parts)
    plain = [(row, part) for row, part in parts if isinstance(part, Pick | Block)]
    products = [(row, part) for row, part in parts if isinstance(part, Through)]
    result: tuple[Lazy, ...] = (block(*compact(plain, size, check_size)),) if plain else ()
    result += tuple(operators)
    if not products:
        return result
    inners = []
    names = {}  # for each inner block, the places of its entries in the stack of all
    height = 0
    for _, part in products:
        if id(part.inner) not in names:
            inners.append((height, part.inner))
            names[id(part.inner)] = np.arange(height, height + part.inner.size)
            height += part.inner.size
    inner = block(*compact(inners, height, check_size)) if len(inners) > 1 else inners[0][1]
    outers = [(row, part.outer.renamed(names[id(part.inner)])) for row, part in products]
    return result + tuple(
        Through(without_operator(outer), inner) for outer in gathered(outers, size)
    )


def _multiply(matrix: Matrix, part: Block) -> Block:
    if part.which is None:
        return block(product(matrix, scale_rows(part.selected(), part.scale)), part.columns[0])
    inner, columns = compact([(0, part)], part.size, check_size)
    return block(product(matrix, inner), columns)


def _repeated_rows(blocks: list[Block]) -> tuple[Block, list[Array]] | None:
    """Of blocks with one matrix: their distinct entries, and where each block's are among those."""
    first = blocks[0]
    height, width = first.matrix.shape
    sizes = [part.size for part in blocks]
    entries = sum(sizes)
    if entries < LEAST_SAVING or entries * min(width, first.matrix.size) < LARGE_PRODUCT:
        return None
    if len(blocks) < LEAST_SAVING and all(part.rows is None for part in blocks):
        return None
    keys = []
    for part in blocks:
        rows = np.arange(height) if part.rows is None else part.rows
        keys.append(rows if part.which is None else rows + height * part.which)
    every = np.concatenate(keys)
    if increasing(every):
        return None
    distinct, places, counts = np.unique(every, return_inverse=True, return_counts=True)
    which, rows = np.divmod(distinct, height)
    inner = Block(first.matrix, first.columns, rows, None if first.which is None else which)
    lengths = inner.lengths()
    if not is_worth(float(lengths @ counts), lengths.sum() + len(every), len(distinct)):
        return None
    return inner, np.split(places, np.cumsum(sizes)[:-1])
