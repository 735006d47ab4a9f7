"""Whether many values suit a Parameter. CVXPY's own check takes longer than a small solve."""

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array

SIGNS = {"nonneg": np.greater_equal, "pos": np.greater, "nonpos": np.less_equal, "neg": np.less}


def admits(parameter: cp.Parameter, values: Array) -> Array:
    """For each of the values along the first axis. False may only mean that CVXPY must decide."""
    fits = np.ones(len(values), bool)
    for name, holds in SIGNS.items():
        if parameter.attributes[name]:
            fits &= holds(values, 0).reshape(len(values), -1).all(axis=1)
    attributes = parameter.attributes.items()
    if any(name not in SIGNS and own is not None and own is not False for name, own in attributes):
        twin = cp.Parameter(parameter.shape, **parameter.attributes)
        for member in np.flatnonzero(fits):
            try:
                twin.value = values[member]
            except (ValueError, TypeError):
                fits[member] = False
    return fits
