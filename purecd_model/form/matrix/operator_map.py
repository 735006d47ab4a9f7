"""A matrix that is mostly operators, which it keeps as they are."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.runtime import memory

from .arrays import compressed, same
from .layout import NOTHING, Pair
from .linear_map import LinearMap, Lines
from .operators import Placement
from .operators.operator import Entrywise
from .sparse import SparseMap


class OperatorMap(LinearMap):
    """Placed operators, plus a sparse `rest`. No two of them have an entry in the same place, so
    the absolute values of the sum are those of its terms."""

    is_in_blocks = True

    def __init__(self, placements: Iterable[Placement], rest: SparseMap):
        self.placements = tuple(p for p in placements if len(p.rows.lines) and len(p.columns.lines))
        self.rest = rest
        self.shape = rest.shape

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return OperatorMap, (self.placements, self.rest)

    @cached_property
    def entries(self) -> int:
        """Those that it has when it is written out. `product_work` is what it costs as it is."""
        return sum(p.entries for p in self.placements) + self.rest.entries

    @property
    def product_work(self) -> float:
        return sum(p.operator.work for p in self.placements) + self.rest.product_work

    @property
    def factor_flops(self) -> float:
        return max((p.operator.factor_flops for p in self.placements), default=0.0)

    @cached_property
    def T(self) -> "OperatorMap":
        return OperatorMap((p.T for p in self.placements), self.rest.T)

    def two_products(self, one: Pair, other: Pair, absolute: bool = False) -> tuple[Pair, Pair]:
        return self.products(*one, absolute), self.products(*other)

    def products(self, x: Array, y: Array, absolute: bool = False) -> Pair:
        A = self._absolute if absolute else self
        Ax = A._exact_product(x) if len(x) else NOTHING
        return Ax, A.T._exact_product(y) if len(y) else np.zeros(self.shape[1])

    def _exact_product(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, float)
        out = self.rest @ x if self.rest.entries else np.zeros(self.shape[0])
        for placement in self.placements:
            placement.add_product(x, out, exact=True)
        return out

    def __matmul__(self, x: Array) -> Array:
        if x.ndim == 1:
            return self._exact_product(x)
        return np.stack([self._exact_product(column) for column in x.T], axis=1)

    def __rmatmul__(self, y: Array) -> Array:
        return (self.T @ y.T).T

    def add_product(self, x: Array, out: Array) -> None:
        if self.rest.entries:
            self.rest.add_product(x, out)
        for placement in self.placements:
            placement.add_product(x, out)

    def explicit(self) -> sp.csr_array:
        return self._csr

    @cached_property
    def _csr(self) -> sp.csr_array:
        memory.check_size(*self.shape, self.entries, False)
        matrix = self.rest.to_csr()
        for placement in self.placements:
            matrix = matrix + placement.explicit(self.shape)
        matrix.sum_duplicates()
        return matrix

    def same_as(self, other: LinearMap | None) -> bool:
        if not isinstance(other, OperatorMap) or len(self.placements) != len(other.placements):
            return False
        pairs = zip(self.placements, other.placements, strict=True)
        return same(self.rest.array, other.rest.array) and all(a.same_as(b) for a, b in pairs)

    def count_nonzero(self) -> int:
        return self.entries

    def row_counts(self) -> Array:
        counts = self.rest.row_counts().astype(np.intp)
        for placement in self.placements:
            counts[placement.rows.lines] += placement.row_counts()
        return counts

    def row_norms(self, order: int) -> Array:
        powers = abs(self) if order == 1 else self.squared()
        return (powers @ np.ones(self.shape[1])) ** (1 / order)

    def has_only_signs(self) -> bool:
        """Each operator may have one scale of its own."""
        scales = [side.scale for p in self.placements for side in (p.rows, p.columns)]
        has_signs = all(placement.operator.has_only_signs() for placement in self.placements)
        return has_signs and not self.rest.entries and all(isinstance(s, float) for s in scales)

    def take_rows(self, rows: Lines) -> LinearMap:
        height = self.shape[0]
        rows = np.arange(height)[rows] if isinstance(rows, slice) else rows
        placements = (p._replace(rows=p.rows.taken(rows, height)) for p in self.placements)
        if self.rest.entries:
            rest = self.rest.take_rows(rows)
        else:
            rest = SparseMap(sp.csr_array((len(rows), self.shape[1])))
        part = OperatorMap(placements, rest)
        return part if part.placements else rest

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> LinearMap:
        placements = (
            Placement(p.operator, p.rows.scaled(rows), p.columns.scaled(columns))
            for p in self.placements
        )
        return OperatorMap(placements, self.rest.scaled(rows, columns))

    def __abs__(self) -> "OperatorMap":
        """A tiled matrix holds the user's data, which is not kept twice."""
        return self._absolute if self.is_in_blocks else self._mapped(np.abs)

    @cached_property
    def _absolute(self) -> "OperatorMap":
        return self._mapped(np.abs)

    def squared(self) -> "OperatorMap":
        return self._mapped(np.square)

    def _mapped(self, function: Entrywise) -> "OperatorMap":
        placements = (placement.mapped(function) for placement in self.placements)
        return OperatorMap(placements, self._mapped_rest(function))

    def _mapped_rest(self, function: Entrywise) -> SparseMap:
        A = self.rest.array
        return SparseMap(compressed(function(A.data), A.indices, A.indptr, A.shape, A.format))
