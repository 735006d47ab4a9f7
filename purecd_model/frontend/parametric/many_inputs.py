"""A template's inputs for many values of the Parameters, and the way back for their gradients."""

from collections.abc import Sequence
from typing import TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from .inputs import Inputs, chain_rule
from .linear import coefficients
from .numbers import Numbers
from .roots import MOST_ROOT_CONDITION, gradient_in_matrix

Values: TypeAlias = Sequence[Array]
"""For each Parameter, an array with a first axis for the members. Its length is 1 if they share."""


def count_of(values: Values) -> int:
    return max(map(len, values), default=1)


def of_member(values: Values, k: int) -> list[Array]:
    return [each[k if len(each) > 1 else 0, ...] for each in values]


class ManyInputs:
    """The inputs that are affine in the Parameters, as most are, follow by one sparse matrix. The
    others are evaluated member by member, or once if their Parameters are shared."""

    def __init__(self, inputs: Inputs, parameters: list[cp.Parameter]):
        self._parameters, self.size = parameters, inputs.size
        self._starts = np.cumsum([1, *(parameter.size for parameter in parameters)])
        matrix, others = self._linear_part(inputs)
        self._linear = Numbers.of(matrix)
        self._nodes = [node for node, _ in others]
        self._places = np.r_[(np.zeros(0, int), *(place for _, place in others))]
        self._roots = inputs.roots
        expressions = [*self._nodes, *(root.matrix for root in inputs.roots)]
        held = {id(p) for node in expressions for p in node.parameters()}
        self._read_by_others = [k for k, p in enumerate(parameters) if id(p) in held]
        self._others = Inputs(self._nodes, inputs.roots, parameters, False)

    def _linear_part(
        self, inputs: Inputs
    ) -> tuple[sp.csr_array, list[tuple[cp.Expression, slice]]]:
        """The matrix from (1, the Parameters' entries in C order), and the inputs left out."""
        width, others = self._starts[-1], []
        blocks = [sp.eye_array(1, width)]
        found = coefficients([node for node, _ in inputs.places], self._parameters)
        for matrix, (node, place) in zip(found, inputs.places, strict=True):
            blocks.append(sp.csr_array((node.size, width)) if matrix is None else matrix)
            others += [(node, place)] * (matrix is None)
        return sp.vstack(blocks, format="csr"), others

    def others(self, values: Values) -> Array:
        """The entries of the inputs that are not affine, for each member or for all. They are NaN
        where they call for the full reading."""
        rows = np.full((self._count(values), len(self._places)), np.nan)
        for k in range(len(rows) if self._nodes else 0):
            known = dict(zip(map(id, self._parameters), of_member(values, k), strict=True))
            if (own := self._others.at(known)) is not None:
                rows[k] = own[1:]
        return rows

    def read(self, values: Values, others: Array, members: Array) -> tuple[Array, Array]:
        """The inputs of these members, and whether they are valid. Any thread may call it."""
        entries, valid = np.ones((len(members), self._starts[-1])), np.ones(len(members), bool)
        for own, start, stop in zip(values, self._starts, self._starts[1:], strict=False):
            own = own[members] if len(own) > 1 else own
            entries[:, start:stop] = own.reshape(len(own), -1)
        inputs = self._linear.at(entries, valid)
        if self._nodes:
            inputs[:, self._places] = own = others[members] if len(others) > 1 else others
            valid &= np.isfinite(own).all(axis=1)
        return inputs, valid

    def pull(self, gradient: Array) -> tuple[list[Array], Array]:
        """From each member's gradient in the inputs: those in the Parameters by way of the affine
        inputs, and that in the other inputs. Any thread may call it."""
        entries = np.zeros((len(gradient), self._starts[-1]))
        self._linear.pull(gradient, entries)
        runs = zip(self._parameters, self._starts, self._starts[1:], strict=False)
        own = [entries[:, a:b].reshape(len(gradient), *p.shape) for p, a, b in runs]
        return own, gradient[:, self._places]

    def pull_others(
        self, values: Values, others: Array, gradient: Array, totals: list[Array]
    ) -> None:
        """Add what comes by way of the other inputs to `totals`, which are shaped as `Values`."""
        if not self._nodes:
            return
        if all(len(totals[k]) == 1 for k in self._read_by_others):
            gradient = gradient.sum(axis=0, keepdims=True)
        for member in np.flatnonzero(gradient.any(axis=1)).tolist():
            pairs = list(zip(self._parameters, of_member(values, member), strict=True))
            (inputs,) = of_member([others], member)
            found = self._adjoint(np.append(1.0, inputs), np.append(0.0, gradient[member]), pairs)
            for parameter, total in zip(self._parameters, of_member(totals, member), strict=True):
                total += found.get(parameter.id, 0.0)

    def has_adjoint(self, others: Array) -> Array:
        """For each row of `others`. A singular matrix's root has no derivative."""
        places = {id(node): place for node, place in self._others.places}
        regular: Array = np.asarray(np.isfinite(others).all(axis=1))
        for root in self._roots:
            place, shape = places[id(root.stand_in)], root.stand_in.shape
            matrices = others[regular, place.start - 1 : place.stop - 1].reshape(-1, *shape)
            regular[regular] = np.linalg.cond(matrices) < MOST_ROOT_CONDITION
        return regular

    def _adjoint(
        self, inputs: Array, gradient: Array, values: list[tuple[cp.Parameter, Array]]
    ) -> dict[int, Array]:
        roots = {id(root.stand_in): root for root in self._roots}
        nodes, weights = [], []
        for node, place in self._others.places:
            value, weight = (v[place].reshape(node.shape, order="F") for v in (inputs, gradient))
            if root := roots.get(id(node)):
                node, weight = root.matrix, gradient_in_matrix(value, weight, root.sign)
            nodes.append(node)
            weights.append(weight)
        return chain_rule(nodes, weights, values)

    def _count(self, values: Values) -> int:
        return count_of([values[k] for k in self._read_by_others])
