"""Whether a function has a gradient throughout the interior of its domain."""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.piecewise import LEFT, PIECEWISE, RIGHT


def is_smooth(f: Separable) -> bool:
    """A function whose conjugate is strongly convex is smooth, and so is a scalar formula."""
    for group in f.groups:
        side = group.family.primal
        is_formula = group.index.shape[1] == 1 and side not in (PIECEWISE.primal, PIECEWISE.dual)
        if not (is_formula or np.all(group.conjugate().modulus() > 0)):
            return False
    return not (f.table[:, LEFT] < f.table[:, RIGHT]).any()
