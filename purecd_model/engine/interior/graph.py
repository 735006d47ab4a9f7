"""A saddle form as a graph, whose nodes are the coordinates of x and y and whose edges are A.

With u = (x, y), the saddle function g(x) + y'Ax - h*(y) treats its two sides alike. Each node has a
convex function (its part of g, or of h*) and a side (+1 if it is minimized, -1 if maximized). With
C = [0 A'; A 0], a solution is where

    0 is in  (the subdifferential of the nodes' functions at u) + side * (C u).

A family that has no term of its own in `terms` describes itself with auxiliary nodes and edges.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from purecd_atoms.compiled import Array
from purecd_atoms.interior import Derivatives, Formula
from purecd_model.linalg.kkt.coupling import Coupling
from purecd_model.linalg.kkt.structure import Cones

Undo = Callable[[Array, bool], Array]
"""(the nodes after a rewrite, whether they are a ray) -> the nodes before it."""


class Curve(NamedTuple):
    """The function weight * f(t) on each of some nodes, on top of their rows of the table."""

    nodes: Array
    weight: Array
    derivatives: Formula | Derivatives
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Graph:
    """The first nodes are those of the form: (x, y) = stretch * u + offset there."""

    shape: tuple[int, int]
    side: Array
    table: Array  # a piecewise function for each node
    linear: Array  # and a slope on top of it
    coupling: Coupling  # in the form's own units, until `scaling` applies `stretch` to it
    curves: list[Curve]
    cones: Cones
    constant: float
    form_constant: float  # the part of it that the form has too
    stretch: Array
    offset: Array
    undo: tuple[Undo, ...] = ()  # of its rewrites, in turn, between the stretch and the offset

    def in_form(self, stretched: Array, is_ray: bool) -> Array:
        """The form's x and then its y, from the first nodes times their stretch."""
        for step in self.undo:
            stretched = step(stretched, is_ray)
        return stretched if is_ray else stretched + self.offset

    def as_sparse(self) -> "Graph":
        coupling = self.coupling
        return self if coupling.panel is None else replace(self, coupling=coupling.without_panel())
