"""The one interface to a matrix, however it is stored."""

from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from .arrays import Matrix, SparseArray
from .layout import NOTHING, Layout, Pair

# A column with at most so many entries takes less memory than its row of a table.
SHORT_COLUMN = 4

Lines = Array | slice  # rows or columns; an array holds indices that are not negative

# Where its entries serve better than its structure, an operator may write out so many.
MOST_WRITTEN = 2e7


class LinearMap:
    """A matrix that nothing writes to. Making one copies nothing.

    A new kind defines the first group of methods. The others then work on its entries, written
    out, until it has a quicker way. A result is a `LinearMap` unless its annotation says otherwise.
    """

    shape: tuple[int, int]
    threads: int = 1
    """How many `products` may use."""
    is_full: ClassVar[bool] = False
    """Whether every entry is held and worked on, zero or not, so that there is no pattern."""
    is_explicit: ClassVar[bool] = False
    """Whether `explicit()` is free. Otherwise it takes far more memory than the map does."""
    is_in_blocks: ClassVar[bool] = False
    """Whether it holds operators that give many rows at once, and no row by itself."""

    __array_ufunc__ = None  # so that NumPy leaves `y @ A` to `__rmatmul__`
    _wrappers: ClassVar[dict[type, type]] = {}

    def __init_subclass__(cls, wraps: tuple[type, ...] = ()) -> None:
        super().__init_subclass__()
        LinearMap._wrappers.update(dict.fromkeys(wraps, cls))

    @staticmethod
    def of(array: "Matrix | LinearMap") -> "LinearMap":
        """A map that shares the memory of a NumPy, CSR or CSC array. A map is returned as it is."""
        wrapper = LinearMap._wrappers.get(type(array))
        if wrapper is not None:
            return wrapper(array)
        if isinstance(array, LinearMap):
            return array
        return LinearMap.of(sp.csr_array(array) if sp.issparse(array) else np.asarray(array))

    # What every kind defines.

    @property
    def entries(self) -> int:
        """How many a product works on, which is the measure of its cost."""
        raise NotImplementedError

    @property
    def T(self) -> "LinearMap":
        raise NotImplementedError

    def two_products(self, one: Pair, other: Pair, absolute: bool = False) -> tuple[Pair, Pair]:
        """`products` of two pairs for one reading of A. `absolute` holds for the first only."""
        raise NotImplementedError

    def explicit(self) -> Matrix:
        """The entries as a NumPy, CSR or CSC array, which must not be written to."""
        raise NotImplementedError

    def same_as(self, other: "LinearMap | None") -> bool:
        """Whether the two hold the same numbers in the same way."""
        raise NotImplementedError

    # Products.

    def __matmul__(self, x: Array) -> Array:
        """Ax, for a vector or a dense matrix."""
        return self.products(x, NOTHING)[0] if x.ndim == 1 else self.explicit() @ x

    def __rmatmul__(self, y: Array) -> Array:
        return self.products(NOTHING, y)[1] if y.ndim == 1 else y @ self.explicit()

    def products(self, x: Array, y: Array, absolute: bool = False) -> Pair:
        """Ax and A'y in one compiled pass, or the same for |A|. An empty x or y is skipped."""
        return self.two_products((x, y), (NOTHING, NOTHING), absolute)[0]

    def add_product(self, x: Array, out: Array) -> None:
        """Add Ax to `out` in the quickest way, which may round by the size of the largest row."""
        out += self @ x

    def on_threads(self, threads: int) -> "LinearMap":
        """The same matrix, whose `products` may use so many threads."""
        return self

    def gram(self, weights: Array, first: int = 0) -> Array:
        """A[first:] diag(weights) A', as a dense array."""
        return self.written_out().gram(weights, first)

    # What work on it costs.

    def work(self, dense_entry: float, sparse_entry: float) -> float:
        """Of a pass, given that of an entry which is read in a run, and of one with an index."""
        return (dense_entry if self.is_full else sparse_entry) * self.entries

    @property
    def product_work(self) -> float:
        """Of `add_product`, in nanoseconds."""
        return self.work(dense_entry=0.25, sparse_entry=1.0)

    @property
    def factor_flops(self) -> float:
        """A low guess of those of a factorization, if its structure shows that it fills."""
        return 0.0

    def gram_work(self, rows: int, dense_flop: float) -> float:
        """Of so many rows of `gram`, in nanoseconds, given that of a dense multiplication."""
        height, width = self.shape
        return rows * (2 * height + 5 * self.entries**2 / (height * width + 1))

    @property
    def line_length(self) -> float:
        """The entries in a typical row or column, whichever has fewer."""
        return self.entries / max(*self.shape, 1)

    # Counts and norms. Those of the columns are also those of the rows of `T`.

    def count_nonzero(self) -> int:
        return self.written_out().count_nonzero()

    @property
    def has_short_columns(self) -> bool:
        """Whether writing it out would take no more memory than x and its function do."""
        return self.entries <= SHORT_COLUMN * self.shape[1]

    @property
    def is_too_long_to_write(self) -> bool:
        """Whether a step that is merely helpful should do without its entries."""
        return self.is_in_blocks and not self.has_short_columns

    def row_counts(self) -> Array:
        """How many of the `entries` each row has."""
        return self.written_out().row_counts()

    def column_counts(self) -> Array:
        return self.T.row_counts()

    def short_rows(self, first: int = 0) -> Array:
        """From row `first` on, those that have at most one nonzero."""
        return first + (self.row_counts()[first:] < 2).nonzero()[0]

    def row_norms(self, order: int) -> Array:
        """The 1-norm or the 2-norm of each row."""
        return self.written_out().row_norms(order)

    def has_only_signs(self) -> bool:
        """Whether it is known to be a pattern of entries of one size, as an incidence matrix is."""
        return False

    # Parts of it, and matrices that are made from it.

    def take_rows(self, rows: Lines) -> "LinearMap":
        return self.written_out().take_rows(rows)

    def take_columns(self, columns: Lines) -> "LinearMap":
        return self.T.take_rows(columns).T

    def take(self, rows: Array, columns: Array) -> "LinearMap":
        return self.take_rows(rows).take_columns(columns)

    def sample(self, rows: Array, columns: Array | None = None) -> Array:
        """A dense copy of these rows, in these columns or in all."""
        part = self.take_rows(rows)
        return (part if columns is None else part.take_columns(columns)).to_dense()

    def stack(self, below: "LinearMap") -> "LinearMap":
        """This matrix above another, stored as this one is."""
        return self.written_out().stack(below)

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> "LinearMap":
        """diag(rows) A diag(columns)."""
        return self.written_out().scaled(rows, columns)

    def times(self, right: SparseArray) -> "LinearMap":
        """The matrix product with a sparse array."""
        return LinearMap.of(self.explicit() @ right)

    def __abs__(self) -> "LinearMap":
        return LinearMap.of(abs(self.explicit()))

    def squared(self) -> "LinearMap":
        """Each entry's square."""
        return LinearMap.of(self.explicit() * self.explicit())

    # The same matrix, held in another way. None of these copies what is already held so.

    def written_out(self) -> "LinearMap":
        """A map that `is_explicit`."""
        return LinearMap.of(self.explicit())

    def to_dense(self) -> Array:
        return self.explicit().toarray()  # type: ignore[union-attr]

    def to_csr(self) -> sp.csr_array:
        return self.written_out().to_csr()

    def by_rows(self) -> "LinearMap":
        """Held so that `take_rows` reads no other rows."""
        return self.written_out().by_rows()

    def by_columns(self) -> "LinearMap":
        return self.written_out().by_columns()

    def filled(self, share: float) -> "LinearMap":
        """Dense if it is explicit and has entries in this share of its places, else as it is."""
        return self

    def without_stored_zeros(self) -> "LinearMap":
        return self

    def triplets(self) -> tuple[Array, Array, Array]:
        """The row, the column and the value of each nonzero, by row and then by column."""
        return self.written_out().triplets()

    # What kernels read.

    def layout(self) -> Layout:
        """Row by row. It shares the memory of a matrix that is held so."""
        return self.written_out().layout()

    def lines_as_held(self) -> tuple[Layout, bool]:
        """The layout of A or of A', whichever takes no copy, and whether it is that of A'."""
        return self.written_out().lines_as_held()

    def held_csr(self) -> sp.csr_array | None:
        """The CSR array that it is held as, if any, for work that pays only with no copy."""
        return None

    def small_arrays(self, most_entries: int) -> tuple[Array, Array, Array, Array] | None:
        """A C-ordered array and the 32-bit indptr, indices and data of a CSR one, whose sum it is.
        None if it has more entries, or if that would take a copy."""
        return None

    # Sameness, beside `same_as`.

    def is_identical(self, other: "LinearMap | None") -> bool:
        """Whether the two are views of one object, which takes no look at the entries."""
        return self is other

    def same_pattern(self, other: "LinearMap | None") -> bool:
        """Whether the two hold entries in the same places and in the same way."""
        return self is other
