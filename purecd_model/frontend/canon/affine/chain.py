"""Products of matrices, put off until the cheap order is known.

Python reads U @ diag(v) @ U.T @ s from the left, where the middle product has n^3 coefficients.
Here the constants on each side meet first, so that U.T @ s is a vector before v sees it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix, is_dense
from purecd_model.form.matrix.building.constants import as_data
from purecd_model.form.matrix.building.parts import Scale
from purecd_model.form.matrix.building.rounding import product

from .columns import on_columns
from .function import Affine, total
from .operators import summed_along, two_sided
from .through import Lazy

# A product with no more entries is cheap in any order.
SMALL_PRODUCT = 200
# A longer sum is multiplied out, so that a recursion stays linear in time.
MOST_LINKS = 16


@dataclass(frozen=True, eq=False)
class Link:
    """... @ lefts[0] @ core @ rights[0].T @ ..., where the core has this shape."""

    core: Affine
    shape: tuple[int, ...]
    lefts: tuple[Matrix, ...] = ()
    rights: tuple[Matrix, ...] = ()

    def multiplied(self) -> Affine:
        """At each step, apply the side that leaves fewer entries."""
        if (operator := self._as_operator()) is not None:
            return operator
        result = self.core
        rows, columns = self.shape
        lefts, rights = list(self.lefts), list(self.rights)
        while lefts or rights:
            if lefts and (not rights or lefts[0].shape[0] * columns <= rows * rights[0].shape[0]):
                left = lefts.pop(0)
                result = on_columns(left, result)
                rows = left.shape[0]
            else:
                right = rights.pop(0)
                result = on_columns(right, _transposed(result, rows, columns))
                columns = right.shape[0]
                result = _transposed(result, columns, rows)
        return result

    def _as_operator(self) -> Affine | None:
        match self.lefts, self.rights:
            case (left,), (right,):
                return two_sided(left, self.core, right)
            case ((ones,), ()) | ((), (ones,)) if _is_row_of_ones(ones):
                return summed_along(self.core, self.shape, axis=len(self.rights))
        return None


class Chain(Affine):
    """A sum of links, which is multiplied out when its parts are first asked for."""

    def __init__(self, links: list[Link], shape: tuple[int, ...]) -> None:
        self.links = links
        self.shape = shape
        self.auxiliary = any(link.core.auxiliary for link in links)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def whole(self) -> Affine:
        terms = [link.multiplied() for link in self.links]
        return terms[0] if len(terms) == 1 else total(terms)

    @cached_property
    def parts(self) -> tuple[Lazy, ...]:  # type: ignore[override]
        return self.whole.parts

    @cached_property
    def offset(self) -> Array:  # type: ignore[override]
        return self.whole.offset

    def times(self, factor: Scale) -> Affine:
        if not isinstance(factor, float) and factor.strides != (0,):
            return self.whole.times(factor)
        return Chain(
            [replace(link, core=link.core.times(factor)) for link in self.links], self.shape
        )

    def transposed(self) -> "Chain":
        links = [
            Link(_transposed(link.core, *link.shape), link.shape[::-1], link.rights, link.lefts)
            for link in self.links
        ]
        return Chain(links, self.shape[::-1])

    def summed(self, axes: list[int]) -> Affine:
        """The sums along these axes, as a product with ones."""
        rows, columns = self.shape
        if 0 not in axes:
            return self.right(np.ones((1, columns)))
        if 1 not in axes:
            return self.left(np.ones((1, rows)))
        return self.right(np.ones((1, columns))).dot(np.ones(rows))

    def left(self, matrix: Matrix) -> Affine:
        """matrix @ this."""
        matrix = as_data(matrix)
        links = [replace(link, lefts=_joined(link.lefts, matrix)) for link in self.links]
        return _put_off(links, (matrix.shape[0], self.shape[1]))

    def right(self, matrix: Matrix) -> Affine:
        """this @ matrix.T."""
        matrix = as_data(matrix)
        links = [replace(link, rights=_joined(link.rights, matrix)) for link in self.links]
        return _put_off(links, (self.shape[0], matrix.shape[0]))


def chain(operand: Affine, shape: tuple[int, ...]) -> Chain:
    """A matrix of this shape as a chain. One that was reshaped is a new core."""
    if isinstance(operand, Chain) and operand.shape == shape:
        return operand
    return Chain([Link(operand, shape)], shape)


def chained_sum(terms: list[Affine], shape: tuple[int, ...]) -> Affine:
    """`total`, for matrices of which some may be chains."""
    if not any(isinstance(term, Chain) for term in terms):
        return total(terms)
    links = [link for term in terms for link in chain(term, shape).links]
    return Chain(links, shape) if len(links) <= MOST_LINKS else total(terms)


def _put_off(links: list[Link], shape: tuple[int, int]) -> Affine:
    result = Chain(links, shape)
    return result if min(shape) > 1 and result.size > SMALL_PRODUCT else result.whole


def _joined(factors: tuple[Matrix, ...], matrix: Matrix) -> tuple[Matrix, ...]:
    """One more factor on the outside, multiplied with its neighbours while that saves room."""
    while factors and matrix.shape[0] * factors[-1].shape[1] <= matrix.size + factors[-1].size:
        matrix = as_data(product(matrix, factors[-1]))
        factors = factors[:-1]
    return (*factors, matrix)


def _is_row_of_ones(matrix: Matrix) -> bool:
    return is_dense(matrix) and len(matrix) == 1 and bool((matrix == 1).all())


def _transposed(operand: Affine, rows: int, columns: int) -> Affine:
    if min(rows, columns) == 1:
        return operand
    return operand.take(np.arange(rows * columns).reshape(columns, rows).ravel("F"))
