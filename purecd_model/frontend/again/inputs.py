"""The constant expressions that hold Parameters, evaluated side by side."""

from typing import Any

import cvxpy as cp
import numpy as np

from .. import internals as cvx
from ..canon.affine.constants import evaluate, tidy
from ..canon.affine.rounding import listening
from .lifted import require


class Inputs:
    def __init__(self, nodes: list[Any], parameters: list[Any], signs: bool):
        """With `signs`, convexity rests on the declared signs, which an edit in place may break."""
        signed = (p for p in parameters if signs and (p.is_nonneg() or p.is_nonpos()))
        self._signs = [(id(p), 1.0 if p.is_nonneg() else -1.0) for p in signed]
        require(all(p.sparse_idx is None and not p.is_complex() for p in parameters))
        ends = np.cumsum([1, *(node.size for node in nodes)]).tolist()
        self.values = np.ones(ends[-1])
        """The number 1, and then the entries of each input."""
        self._views = [
            (id(node), self.values[start:stop].reshape(node.shape, order="F"))
            for node, start, stop in zip(nodes, ends, ends[1:], strict=False)
        ]
        self.parameters: dict[int, Any] = {}
        """id(parameter) -> a copy of the value that was last read."""
        self._leaves, self._constants, self._steps = parameters, {}, {}  # type: ignore[var-annotated]
        for node in nodes:
            self._plan(node)

    def _plan(self, node: Any) -> None:
        if isinstance(node, cp.Constant):
            self._constants[id(node)] = tidy(node.value, node.shape), node
        elif not isinstance(node, cvx.Leaf) and id(node) not in self._steps:
            for child in node.args:
                self._plan(child)
            self._steps[id(node)] = node

    def read(self) -> bool:
        """False if a value is missing or unusual, or if rounding noise was taken as zero."""
        self.parameters = known = {}
        for leaf in self._leaves:
            value = leaf.value
            if not isinstance(value, np.ndarray | float) or np.shape(value) != leaf.shape:
                return False
            known[id(leaf)] = np.array(value, float)
        if any(np.count_nonzero(sign * known[key] < 0) for key, sign in self._signs):
            return False
        if self._steps:
            noise: list[bool] = []
            known = known | {key: value for key, (value, _) in self._constants.items()}
            with listening(lambda: noise.append(True)):
                for key, node in self._steps.items():
                    known[key] = evaluate(node, [known[id(child)] for child in node.args])
            if noise:
                return False
        for key, view in self._views:
            value = known[key]
            view[...] = value if isinstance(value, np.ndarray) else value.toarray()
        return True
