"""A compiled prox that calls another finds it at the start of its parameters."""

import numpy as np
from numba import carray

from ..compiled import Array, Pointer, call_prox, inline
from ..family import Side


def linked(inner: Side, params: Array, *own: float) -> Array:
    """For each block: the inner prox's address, `own`, and then what the inner prox reads.

    An address has under 53 bits, so a float holds it exactly.
    """
    first = np.tile([float(inner.prox.address), *own], (len(params), 1))
    return np.hstack([first, inner.prox_params(params)])


@inline
def call_linked(
    address: float, v: Array, out: Array, step: float, params: Pointer, skipped: int
) -> None:
    """Call the prox at this address, with the parameters that follow the `skipped` ones."""
    inner_params = carray(params, 1).ctypes.data + 8 * skipped
    call_prox(np.int64(address), v, out, len(v), step, np.int64(inner_params))
