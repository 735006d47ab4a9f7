"""What every operator defines."""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from ..arrays import Matrix, compressed, index_type, is_dense, is_sparse, same

Entrywise = Callable[[Array], Array]
"""A function with f(ab) = f(a) f(b), such as the absolute value or the square."""


class Operator:
    """A frozen dataclass of the few numbers that define a large matrix."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def shape(self) -> tuple[int, int]:
        raise NotImplementedError

    @cached_property
    def T(self) -> "Operator":
        raise NotImplementedError

    @cached_property
    def entries(self) -> int:
        """The nonzeros that it has when it is written out."""
        return int(self.row_counts().sum())

    @property
    def work(self) -> float:
        """Of one product, in about nanoseconds."""
        raise NotImplementedError

    @property
    def factor_flops(self) -> float:
        """A low guess of those that factoring its Gram matrix takes."""
        return 0.0

    def add_product(self, x: Array, out: Array) -> None:
        """Add its product with x to `out`, in the quickest way. Both vectors are contiguous."""
        raise NotImplementedError

    def add_exact_product(self, x: Array, out: Array) -> None:
        """The same, with each entry's rounding small beside that entry's own terms."""
        self.add_product(x, out)

    def mapped(self, function: Entrywise) -> "Operator":
        """The operator whose entries are this function of its own."""
        raise NotImplementedError

    def sizes(self) -> "Operator":
        """Positive entries in the same places, which show the units of its rows and columns."""
        return self.mapped(np.abs)

    def rows(self, rows: Array) -> sp.csr_array:
        """These rows, written out."""
        raise NotImplementedError

    def row_counts(self) -> Array:
        """The nonzeros of each row."""
        raise NotImplementedError

    def factors(self) -> list[Matrix]:
        """Small matrices, one of which has nearly dependent columns if the operator has."""
        return []

    def has_only_signs(self) -> bool:
        """Whether it is known that each entry is 0, 1 or -1."""
        return False

    def same_as(self, other: "Operator") -> bool:
        return self is other or (
            type(self) is type(other)
            and all(_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        )


def _equal(one: Matrix, other: Matrix) -> bool:
    return same(one, other) if is_dense(one) or is_sparse(one) else bool(one == other)


def places_in_rows(counts: Array) -> Array:
    """For rows with so many entries: 0, 1, 2, ... in each row, row after row."""
    return np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)


def from_rows(counts: Array, columns: Array, values: Array, width: int) -> sp.csr_array:
    """The matrix whose rows have so many of these entries each."""
    index = index_type(len(values), len(counts), width)
    pointers: Array = np.append(0, np.cumsum(counts)).astype(index)
    return compressed(values, columns.astype(index), pointers, (len(counts), width))
