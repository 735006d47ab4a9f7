"""The cone of positive semidefinite matrices. Its polar is its negative."""

from ..checks import count
from ..compiled import Array
from ..family import Family
from ..interior import Builder
from ..separable import Separable
from ..sets import indicator_latex, on_blocks
from ..spectral.forms import mirrored
from ..spectral.lifting import Description, lifted
from ..spectral.matrices import SYMMETRIC
from ..spectral.vectors import ORTHANT


def semidefinite_cone(blocks: int, order: int) -> Separable:
    """The constraint that each block is a positive semidefinite matrix with `order` rows.

    A block lists the entries at `np.triu_indices(order)`. Those off the diagonal are multiplied
    by sqrt(2), so that inner products are those of the matrices.
    """
    return on_matrices(SEMIDEFINITE_CONE, blocks, order)


def on_matrices(family: Family, blocks: int, order: int, params: Array | None = None) -> Separable:
    """`on_blocks` for symmetric matrices of this order."""
    order = count("order", order, 1)
    return on_blocks(family, blocks, order * (order + 1) // 2, params)


def _interior(builder: Builder, u: Array, params: Array, weight: Array) -> None:
    builder.semidefinite_cones(u)


def _find() -> Family:
    return SEMIDEFINITE_CONE


SEMIDEFINITE_CONE = lifted(
    ORTHANT,
    SYMMETRIC,
    Description(
        "semidefinite cone",
        indicator_latex(r"\mathrm{mat}(t) \succeq 0"),
        _interior,
        sign=1.0,
        cone="semidefinite",
    ),
    Description(
        "polar semidefinite cone",
        indicator_latex(r"\mathrm{mat}(t) \preceq 0"),
        mirrored(_interior),
        sign=-1.0,
    ),
    _find,
)
