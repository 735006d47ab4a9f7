"""Numbers as the shortest text that reads back to the same bits."""

import numpy as np
from numpy.typing import NDArray

# Where a format has no word for infinity, every reader takes this for one.
NO_LIMIT = 1e30


def number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def numbers(values: NDArray[np.float64]) -> list[str]:
    """Most models repeat a few numbers, so each is printed once."""
    distinct, places = np.unique(values, return_inverse=True)
    return list(np.array(list(map(number, distinct.tolist())), object)[places])


def one_sided(
    lower: NDArray[np.float64], upper: NDArray[np.float64]
) -> tuple[list[str], NDArray[np.float64]]:
    """The type of each row, E, G or L, and its right-hand side. A range gives its lower side."""
    kinds = np.where(lower == upper, "E", np.where(lower > -np.inf, "G", "L"))
    return kinds.tolist(), np.where(kinds == "L", np.minimum(upper, NO_LIMIT), lower)
