"""The constant expressions that hold Parameters, evaluated side by side."""

from itertools import pairwise

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.form.matrix.building.constants import tidy
from purecd_model.form.matrix.building.rounding import listening

from .. import internals as cvx
from ..canon.affine.constants import evaluate
from .reader import require
from .roots import Root, root_of

DENSE = np.ndarray, float


class Inputs:
    def __init__(
        self,
        nodes: list[cp.Expression],
        roots: list[Root],
        parameters: list[cp.Parameter],
        signs: bool,
    ):
        """With `signs`, convexity rests on the declared signs, which an edit in place may break."""
        signed = (p for p in parameters if signs and (p.is_nonneg() or p.is_nonpos()))
        self._signs = [(id(p), 1.0 if p.is_nonneg() else -1.0) for p in signed]
        require(all(p.sparse_idx is None and not p.is_complex() for p in parameters))
        ends = np.cumsum([1, *(node.size for node in nodes)]).tolist()
        self.size = ends[-1]
        self.places = [(node, slice(*own)) for node, own in zip(nodes, pairwise(ends), strict=True)]
        self._values = np.ones(self.size)
        self._views = [
            (id(node), self._values[place].reshape(node.shape, order="F"))
            for node, place in self.places
        ]
        self._shapes = [parameter.shape for parameter in parameters]
        self._leaves, self._constants, self._steps = parameters, {}, {}  # type: ignore[var-annotated]
        self.roots = roots
        for node in (*nodes, *(root.matrix for root in roots)):
            self._plan(node)

    def _plan(self, node: cp.Expression) -> None:
        if isinstance(node, cp.Constant):
            self._constants[id(node)] = tidy(node.value, node.shape), node
        elif not isinstance(node, cvx.Leaf) and id(node) not in self._steps:
            for child in node.args:
                self._plan(child)
            self._steps[id(node)] = node

    def read(self) -> Array | None:
        """The number 1, and then the entries of each input. None if a value is missing or unusual,
        or if rounding noise was taken as zero."""
        known = {}
        for leaf, shape in zip(self._leaves, self._shapes, strict=True):
            value = leaf.value
            if not isinstance(value, DENSE):
                return None
            value = known[id(leaf)] = np.asarray(value, float)
            if value.shape != shape:
                return None
        if self._signs and any(
            np.count_nonzero(sign * known[key] < 0) for key, sign in self._signs
        ):
            return None
        return self.at(known)

    def at(self, known: dict[int, Array]) -> Array | None:
        """As `read`, for these values, each under the Python `id` of its Parameter."""
        if self._steps:
            noise: list[bool] = []
            known |= {key: value for key, (value, _) in self._constants.items()}
            with np.errstate(all="ignore"), listening(lambda: noise.append(True)):
                for key, node in self._steps.items():
                    known[key] = evaluate(node, [known[id(child)] for child in node.args])
            if noise:
                return None
        for stand_in, matrix, sign in self.roots:
            if (root := root_of(known[id(matrix)], sign)) is None:
                return None
            known[id(stand_in)] = root
        for key, view in self._views:
            view[...] = as_dense(known[key])
        return self._values.copy()

    def adjoint(
        self, gradient: Array, values: list[tuple[cp.Parameter, Array]]
    ) -> dict[int, Array]:
        """The gradient in each Parameter by its id, from that in the entries of `read`. `values`
        pairs each Parameter with the value that it then had."""
        nodes = [node for node, _ in self.places]
        weights = [gradient[place].reshape(node.shape, order="F") for node, place in self.places]
        if not self._steps:
            return {node.id: weight for node, weight in zip(nodes, weights, strict=True)}
        return chain_rule(nodes, weights, values)


def chain_rule(
    nodes: list[cp.Expression], weights: list[Array], values: list[tuple[cp.Parameter, Array]]
) -> dict[int, Array]:
    """The gradient of the sum of <weight, node> in each Parameter, by its id."""
    from ..derivatives.leaves import at_values
    from ..derivatives.tape import Tape
    from ..derivatives.traits import TraitsOf

    with np.errstate(all="ignore"), at_values(values):
        return Tape(nodes, [None] * len(nodes), TraitsOf(), {}).to_parameters({}, weights)
