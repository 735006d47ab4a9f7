"""The safeguard that root searches share."""

from .compiled import inline


@inline
def safeguarded(x: float, step: float, low: float, high: float, earlier: float) -> float:
    """Newton's step from x, or one to the bracket's middle if it leaves or converges slowly.

    `earlier` is the step before the last.
    """
    if low <= x + step <= high and abs(step) <= 0.5 * abs(earlier):
        return step
    return 0.5 * (low + high) - x
