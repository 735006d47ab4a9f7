"""A bound on a norm as a ball, which needs no new variable and is well conditioned at any bound."""

from functools import partial

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.building.writing import Shape

from .affine.function import Affine
from .builder import Origin
from .cones import ConeBlock, DualValue
from .reader import Reader
from .rules import RULES
from .rules.use import Use

# squares <= 0 has no finite multiplier, so it is priced as a ball of this radius.
RADIUS_FOR_ZERO = 1e-8


def as_ball(reader: Reader, excess: Affine, shape: Shape) -> ConeBlock | None:
    """Add excess <= 0, a constraint of this shape, if it says that |r|^k <= level."""
    if reader.expanding or excess.size > 1 or len(excess.parts) > 1 or not reader.pending:
        return None
    columns, weights = excess.parts[0].pull(np.ones(1))
    atom = reader.atom_at(columns)
    if atom is None:
        return None
    rule = RULES.get(type(atom.node))
    level = -float(excess.offset[0])
    whole = np.array_equal(columns, np.arange(atom.columns.start, atom.columns.stop))
    if not (whole and rule and rule.root and 0 <= level < np.inf):
        return None
    use = Use(reader, atom, None, 1.0 if atom.node.is_atom_convex() else -1.0)
    weights = use.sign * weights
    found = rule.root(use, weights) if (weights > 0).all() else None
    if found is None:
        return None
    root, k = found
    radius = level ** (1 / k)
    ball = partial(rule.ball, atom.node, root.size)
    builder = reader.builder
    outer = builder.origin
    builder.origin = Origin(outer.source, "ball", "own prox")
    term = builder.term(ball(radius), root)
    builder.origin = outer

    def unfold(dual: Array) -> DualValue:
        dual_norm = ball(1.0).conjugate().value(dual)
        gradient = k * (radius or RADIUS_FOR_ZERO) ** (k - 1)
        price = dual_norm / gradient
        return np.full(shape, price) if shape else price

    return term, unfold
