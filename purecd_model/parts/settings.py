"""The constants of the bundle method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BundleSettings:
    # One round may make the steps this many times as long, or as short.
    most_growth: float = 10.0
    # The first step's length is guessed from one cut, which may be noise. It stays within this
    # factor of the Gram matrix's.
    widest_guess: float = 1e8
    # A step is worth a round if it promises this share of the gap allowed.
    least_promise: float = 0.1
    # A step that promises less is lengthened, at most so many times in a round.
    most_lengthenings: int = 4
    # The next point keeps clear of a wall by this share of the last point's violation of it.
    wall_margin: float = 0.1
    # After an infeasible point, a step gives up this much more of its way to the walls,
    added_caution: float = 0.2
    # and its length is multiplied by this.
    shortening_at_a_wall: float = 0.5
    # After a feasible point, this share of that caution is left.
    kept_caution: float = 0.3

    # Once a step promises less than this share of the gap allowed, a bound may close the gap.
    near: float = 0.5
    # A master problem whose cuts have at most so many entries gives a bound in every round.
    cheap_master: int = 5000
    # A larger one gives a bound this often, so that a solve that is stopped early has one.
    rounds_between_bounds: int = 10
    # Pricing is a full solve of each part. After failures, it waits up to so many rounds.
    longest_wait: int = 16

    # The model may be unbounded if a step ends this many times as far from zero.
    runaway: float = 100.0
    # While the cuts give no bound, the parts are also asked about a ray this often.
    rounds_between_rays: int = 20
    # Slopes along a ray count as falling if their sum is below minus this share of their sizes.
    least_fall: float = 1e-7
    # A point beyond this that has no bound is running away along a curve, which no ray can prove.
    largest_entry: float = 1e17
    # The method gives up after so many rounds with no gain,
    patience: int = 50
    # and so many more for each shared entry, since a cut teaches only one direction.
    patience_per_entry: int = 3

    # The parts' errors add up in the gap, so they may take only this share of it.
    part_share_of_eps: float = 0.03
    # A cut is used far from where it was made, so its slopes must be this accurate under any eps.
    coarsest_part_eps: float = 1e-6
    # A master's point must pass the parts' tests of feasibility with room to spare.
    master_share_of_eps: float = 0.01
    # Below this, rounding decides.
    finest_eps: float = 1e-11
    # Any point will do for a step, so a master problem that is slow to solve is cut short.
    master_epochs: int = 2000
    # On the very edge of its domain, a part may have neither an optimum nor a certificate.
    part_epochs: int = 50_000
    # A value below this share of the largest terms seen has no digits of its own.
    zero: float = 1e-5


SETTINGS = BundleSettings()
