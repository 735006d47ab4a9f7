"""The rules for stopping, as pure functions of residuals, counters and tolerances."""

from purecd_model.form.outcome import StoppedBy

from ..task import Settings

# While a solve has done less work than this, more digits cost no time that anyone would notice.
FREE_WORK = 3e6
# It then aims at eps times this.
EXTRA_DIGITS = 1e-2
# The interior point aims at eps times this, which by default is the 1e-8 of other such solvers.
INTERIOR_DIGITS = 1e-3
# While the estimate passes, the error hovers about eps. So a failed check is repeated once the work
# has grown by this factor.
RECHECK_GROWTH = 1.03
# While zero might pass, it is repeated after this factor,
ZERO_RETRY_GROWTH = 1.3
# and while the estimate does not halve, after this one.
STUCK_GROWTH = 2
# One failed check lowers the estimate's target by no more than this factor.
MOST_TIGHTENING = 0.1
# With no limit given, a solve gives up when the error has not halved in this much work,
STALL_WORK = 1.5e10
# or in so many epochs,
STALL_EPOCHS = 300_000
# once all the work is this many times that which made the progress.
STALL_FACTOR = 4
# Going on from an optimum to a finer eps may take this many times the epochs so far,
REFINING_FACTOR = 10
# or this many, which is enough for the interior point to have its turn.
LEAST_REFINING_EPOCHS = 20_000
# Passes are a sum of fractions, and are this exact.
PASS_ROUNDING = 1e-9


def full_check_due(
    estimate: float, target: float, eps: float, work: float, checked_at: float, trivial: bool
) -> bool:
    """Whether an estimate of the error calls for the full check, which costs two passes."""
    if estimate <= target:
        return estimate <= EXTRA_DIGITS * eps or work > FREE_WORK
    if estimate <= eps:
        return work >= RECHECK_GROWTH * checked_at
    return trivial and work >= ZERO_RETRY_GROWTH * checked_at


def estimate_is_stuck(work: float, checked_at: float, halved_at: float) -> bool:
    """An estimate is relative to the scaled point, and never falls if that tends to zero."""
    return work > STUCK_GROWTH * max(checked_at, halved_at, FREE_WORK)


def next_target(estimate: float, error: float, eps: float) -> float:
    """The estimate at which the full check should pass, given that it has just found `error`."""
    return min(eps, estimate * max(eps / error, MOST_TIGHTENING))


def epochs_to_refine(epochs: int) -> int:
    return max(REFINING_FACTOR * epochs, LEAST_REFINING_EPOCHS)


def stalled(work: float, halved_at: float, passes_since: float) -> bool:
    long = work - halved_at > STALL_WORK or passes_since > STALL_EPOCHS
    return long and work > STALL_FACTOR * halved_at


def work_limit(settings: Settings, passes: float, is_stalled: bool) -> StoppedBy | None:
    """`passes` includes those of the next epoch. A limit from the user replaces the stall rule."""
    if settings.max_epochs is not None:
        return "max_epochs" if passes > settings.max_epochs + PASS_ROUNDING else None
    return "stall" if is_stalled and settings.time_limit is None else None
