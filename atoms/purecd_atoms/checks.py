"""Checks on what the constructors are given."""

import math
import operator

import numpy as np
from numpy.typing import ArrayLike

from .compiled import Array


def count(name: str, value: int, least: int = 0) -> int:
    """A whole number that is at least `least`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, but is {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, but is {number}")
    return number


def parameter(name: str, values: ArrayLike, size: int, infinite: bool = False) -> Array:
    """One real number for each of `size` terms, from a scalar or a vector."""
    size = count("size", size)
    if type(values) is float and math.isfinite(values):  # the usual case, in a tenth of the time
        return np.ndarray(size, float, np.array([values]), 0, (0,))
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but has type {array.dtype}")
    if array.size != 1 and array.shape != (size,):
        raise ValueError(f"{name} must be a scalar or {size} values, but has shape {array.shape}")
    vector = np.broadcast_to(array.astype(float).ravel(), size)
    if infinite:
        require(~np.isnan(vector), name, vector, "a number")
    else:
        require(np.isfinite(vector), name, vector, "finite")
    return vector


def nonnegative(name: str, values: ArrayLike, size: int) -> Array:
    vector = parameter(name, values, size)
    require(vector >= 0, name, vector, "nonnegative")
    return vector


def require(holds: Array, name: str, values: Array, rule: str) -> None:
    """Name the first entry that breaks a rule."""
    if np.count_nonzero(holds) < holds.size:
        first = int(np.argmin(holds))
        raise ValueError(f"{name} must be {rule}, but entry {first} is {values[first]}")
