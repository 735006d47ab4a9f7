"""The coefficients of expressions that are affine in their variables and Parameters together."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..canon.affine.atoms import clear_caches
from ..canon.builder import Builder
from ..canon.parameters import Memory
from ..errors import ComplexData
from ..rewriting import substituted
from .reader import ONE, ParametricReader, Unmappable, require


def coefficients(
    nodes: list[cp.Expression], leaves: Sequence[cp.Parameter | cp.Variable]
) -> list[sp.csr_array | None]:
    """For each node, the matrix from (1, each leaf's entries in C order) to its entries in Fortran
    order. None for one that is not affine in those."""
    twins = {leaf.id: cp.Variable(leaf.shape) for leaf in leaves}
    reader = ParametricReader(Builder(), Memory())
    reader.declare(list(twins.values()))
    starts = np.cumsum([1, *(leaf.size for leaf in leaves)])
    in_c_order = [
        start + np.arange(leaf.size).reshape(leaf.shape).ravel("F")
        for leaf, start in zip(leaves, starts, strict=False)
    ]
    names = np.concatenate([*in_c_order, [0]])  # the last is for the column ONE

    def matrix(node: cp.Expression) -> sp.csr_array | None:
        try:
            require(node.is_affine() and not node.parameters())
            rows, columns, _, values = reader.entries([reader.affine(node)])
            require(columns.max(initial=ONE) < len(names) - 1)
        except (Unmappable, ComplexData):
            return None
        return sp.csr_array((values, (rows, names[columns])), (node.size, starts[-1]))

    try:
        return list(map(matrix, substituted(nodes, twins)))
    finally:
        clear_caches()
