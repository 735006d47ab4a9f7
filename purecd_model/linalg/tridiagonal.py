"""An end of a symmetric tridiagonal matrix's spectrum, far quicker to find than all of it."""

from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats

# The bound exceeds the eigenvalue by at most this share of 1 plus its size. A step that stops 2%
# short of its boundary does not notice that.
EIGENVALUE_ACCURACY = 1e-5


@routine
def above_eigenvalues(sign: float, diagonal: Floats, beside: Floats, size: int) -> float:
    """A number just above the largest eigenvalue of sign times the matrix, by bisection."""
    low = high = sign * diagonal[0]
    for i in range(size):  # by Gershgorin's discs
        radius = (abs(beside[i - 1]) if i else 0.0) + (abs(beside[i]) if i < size - 1 else 0.0)
        low, high = max(low, sign * diagonal[i]), max(high, sign * diagonal[i] + radius)
    while high - low > EIGENVALUE_ACCURACY * (1 + abs(high)):
        middle = 0.5 * (low + high)
        # It is above them all if middle * I less the matrix has only positive pivots.
        pivot, i = middle - sign * diagonal[0], 1
        while pivot > 0 and i < size:
            pivot = middle - sign * diagonal[i] - beside[i - 1] * beside[i - 1] / pivot
            i += 1
        if pivot > 0:
            high = middle
        else:
            low = middle
    return high
