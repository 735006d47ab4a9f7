"""The constants of PURE-CD. Work is in modelled nanoseconds, as `engine/costs.py` counts it."""

# The kernels

# The product sigma_i tau_j theta_j |A_i|^2, which the paper needs below 1.
GAMMA = 0.99
# Updating a row of this many entries, even by zero, costs less than a branch that is guessed wrong.
SHORT_ROW_ENTRIES = 16
# The state of this many columns stays in a second-level cache of 512 kB, and needs no prefetching.
CACHED_COLUMNS = 6000
# A column's state is fetched this many nonzeros before it is used, which hides the wait for memory.
PREFETCH_DISTANCE = 32

# Drawing rows, and averaging

# Rows are shuffled in chunks that are read in order. With fewer, the order would hardly be random.
FEWEST_CHUNKS = 128
# A chunk of more rows would be read no faster.
LONGEST_CHUNK = 512
# This many rows are drawn at once, so that their numbers stay in the cache.
MOST_ROWS_DRAWN = 1 << 17
# Adding x_bar to the average is a pass over the columns, so an epoch does it at most this often.
MOST_SAMPLES = 32
# It reads this many entries of A for each entry of x_bar that it adds, which keeps averaging cheap.
ENTRIES_PER_SAMPLED_COLUMN = 16
# No row is visited more often in an epoch, so that the others are not starved.
MOST_REPEATS = 30
# Earlier restarts keep this weight in a row's importance, since one run's distances are noisy.
IMPORTANCE_DECAY = 0.5

# The first step

# A user's own values are dropped if their residual is this many times a cold start's.
FAR_START_RESIDUAL = 1e4
# A trusted start's step is at least this share of |x| / |y|, or a far-off x would never come back.
LEAST_TRUSTED_BALANCE = 0.1
# A size in the data beyond this stands for infinity, and says nothing about the solution.
INFINITE_SIZE = 1e15
# The same holds for a size that is this many times the lower quartile of all.
OUTLYING_SIZE = 1e6
# A size below this share of the largest is only rounding.
NEGLIGIBLE_SIZE = 1e-13
# A sample of about this many sizes places the quartile well enough.
QUARTILE_SAMPLE = 1000

# When to check

# The epochs between two checks do this many times the work of a check, so checks stay a small part.
EPOCHS_TO_CHECK_WORK = 3
# The first check comes after this many epochs, since the first step is only a guess.
FIRST_CHECK_EPOCHS = 2
# While the step settles, checks are no further apart than this plus twice the epochs so far.
EARLY_CHECK_EPOCHS = 8
# Nor are they further apart than this much work plus half of the epochs so far.
EARLY_CHECK_WORK = 1.5e5
# A long solve checks this often over all its epochs so far, since it can overshoot by little then.
LATE_CHECKS = 50
# A round that inherits a settled step spaces its checks as if it had run this many epochs.
SETTLED_EPOCHS = 12
# An error that fell by this factor between two checks is expected to go on at that rate.
STEADY_FALL = 4
# The next check then comes where the error would be this share of eps, in case the rate slackens.
EXPECTED_END_MARGIN = 0.4
# The most work between two checks, so that a callback hears about once a second.
LONGEST_SILENCE = 1e9
# If this share of the losses is smooth, the last iterate converges linearly and beats the average.
SMOOTH_SHARE = 0.9
# Once it has under this share of the average's residual, the average is not worth its products.
LAST_TO_AVERAGE_RESIDUAL = 0.5
# The average is then left out of this many checks before it gets another chance.
CHECKS_WITHOUT_AVERAGE = 3
# Where residuals could explain this share of a change in the objective, that change shows no ray.
EXPLAINED_GAIN = 0.1

# Restarts. The first three are the tests of PDLP (Applegate et al., 2021), with its values.

# A restart is due once the residual has fallen to this share of the last restart's.
SUFFICIENT_DECAY = 0.2
# It is also due if the residual fell to this share and has begun to rise.
NECESSARY_DECAY = 0.8
# It is due in any case once the run since the last restart is this share of all epochs.
ARTIFICIAL_RESTART_SHARE = 0.36
# A step that is plainly wrong is mended sooner, after this share of all epochs.
EARLY_RESTART_SHARE = 0.1
# The step is plainly wrong if one side's squared residual is this many times the other's.
LOPSIDED_RESIDUALS = 1e8
# It is also plainly wrong if a restart would change it by this factor.
LARGE_STEP_CHANGE = 4.0
# The step moves only this far toward the ratio of the distances, on a log scale, as that is noisy.
DISTANCE_EXPONENT = 0.5
# It moves this far toward the ratio of the residuals, which helps the side that lags.
RESIDUAL_EXPONENT = 0.25
# Both ratios are capped at this, so that one noisy run cannot throw the step far.
MOST_STEP_RATIO = 1e3
# If only x or only y has moved there is no ratio, and the step changes by this factor.
ONE_SIDED_STEP_CHANGE = 4.0
# A distance below this share of the point's length is rounding, and no move.
DISTANCE_ROUNDING = 1e-14
# Changes of the step that have raised the residual by this factor are feeding on themselves.
RUNAWAY_STEP_RISE = 100.0
# Further changes in that direction are damped by this exponent.
RUNAWAY_STEP_EXPONENT = 0.1
# The step stays within this factor of the first one, which keeps every product finite.
STEP_RANGE = 1e20

# The working set of rows

# If an epoch is less work than this, checks cost more than rows do, and no row is skipped.
LEAST_WORK_TO_SKIP_ROWS = 4e4
# A set with a larger share of the rows does not repay its copy.
MOST_KEPT_SHARE = 0.6
# If this share of the rows moves, all are kept without the costly prox that would tell which.
MOSTLY_MOVING_SHARE = 0.9
# A smaller relative change is no move, since an average of equal values is not exactly that value.
AVERAGE_ROUNDING = 1e-12
# A set keeps this many rows for each free x_j, since with fewer it may be unbounded by itself.
ROWS_PER_FREE_COLUMN = 1.5
# Few free columns need holding while few rows move: at most this many for each row that does,
FREE_COLUMNS_PER_MOVING_ROW = 2
# and this many more, for the rows that are about to.
SPARE_FREE_COLUMNS = 20
# A set keeps this many further rows, which cost next to nothing.
SPARE_ROWS = 10
# A row is kept if it would move were A_i x to go this many times as far as it lately has.
FIRST_MARGIN = 1.0
# That margin grows by this factor after a skipped row has moved.
MARGIN_GROWTH = 1.5
# It shrinks by this factor while none does, so that the set can get smaller.
MARGIN_DECAY = 0.8
# It never falls below this, or nearly every set would miss some row.
LEAST_MARGIN = 0.25
# Skipped rows have moved if the residual on all rows is this many times that on the set.
MISSED_RESIDUAL = 1.2
# The set is chosen afresh once the residual has fallen to this share, since fewer rows then move.
FRESH_SET_DECAY = 0.5
# Every two sets in a row that were too large skip one more check. The count stops at this.
MOST_OVERSIZED_SETS = 16
# The work on a set between two looks at every row is this many times that of such a look.
SET_TO_LOOK_WORK = 1.5
# That work doubles after each look that finds no skipped row moving, up to this factor.
MOST_LOOKS_APART = 4
# The look comes at once if the set's residual has fallen to this share: the rest may now lag.
SET_SOLVED_DECAY = 0.03
# It also comes at once after a rise by this factor, since the set alone may be unbounded.
SET_RUNAWAY_RISE = 5
# A run on a set is undone if it raised the residual on all rows by this factor.
SETBACK_RISE = 3
# A run has stalled if it left more than this share of that residual.
STALLED_DECAY = 0.7
# A stalled run is undone if y's squared move is this many times as large with the skipped rows.
HIDDEN_MOVE = 100
# After more undone runs than this, sets are not to be trusted, and all rows are used for a while.
MOST_SETBACKS = 2
# That lasts until the work has grown by this factor for each undone run,
WORK_GROWTH_PER_SETBACK = 1.3
# or by this factor in all, so that sets get another chance.
MOST_WORK_GROWTH = 3

# Sifting, on a growing set of columns

# With fewer entries in A, copying all of it costs less than a second round.
SIFTING_FEWEST_ENTRIES = 5e4
# From this many columns for each row, most rest on their bounds even with no l1 penalty.
SIFTING_WIDE_ASPECT = 4
# The first set has this share of the columns, since few of them leave zero where sifting pays.
SIFTING_FIRST_SHARE = 1 / 8
# With fewer columns than this, a round costs no less.
SIFTING_FEWEST_COLUMNS = 64
# This many are enough for a first round to show which others matter.
SIFTING_ENOUGH_COLUMNS = 400
# Each constraint needs a choice of this many columns, or the set alone is seldom feasible.
SIFTING_COLUMNS_PER_CONSTRAINT = 12
# Sifting cannot pay if even the first set has more than this share of the columns.
SIFTING_MOST_FIRST_SHARE = 0.25
# A later set with more than this share saves too little, and the solve goes on with all columns.
SIFTING_MOST_SHARE = 0.5
# An operator that sifting gave up is tried again once the work has grown by this factor.
SIFTING_RETRY_GROWTH = 3.0
# A new set has this many times the columns that have left zero, as room for others to follow.
SIFTING_ROOM = 2
# If those filled this share of the last set, it held them back, and the room is doubled.
SIFTING_CROWDED_SHARE = 0.75
# Each set is larger than the last by at least this factor, so that the rounds cannot cycle.
SIFTING_LEAST_GROWTH = 1.2
# Solving the chosen columns further is wasted once their error is this share of the others'.
SIFTING_INNER_TO_OUTER_ERROR = 0.3
# Above this error, a point says little about which columns matter.
SIFTING_ROUGH_ERROR = 0.1
# The others' error is no passing noise if this share of it was there at the last look too.
SIFTING_PERSISTENT_SHARE = 0.5
# The round then ends sooner, once the error on the set is within this factor of theirs.
SIFTING_INNER_TO_PERSISTENT_ERROR = 30
# While the others' error is smaller still, looks get rarer, until epochs do this many looks' work.
SIFTING_MOST_LOOKS_APART = 16

# Rescaling cones

# Before this many epochs, a point says little of the sizes at the solution.
RESCALING_FIRST_EPOCHS = 100
# A point with this many times the least error so far says little of them either.
RESCALING_STRAY_ERROR = 3.0
# The work grows by this factor between two rescalings, which bounds what starting again loses.
RESCALING_WORK_GROWTH = 2.0

# Blocks. An iteration takes all rows, and a sweep is those between two of Anderson's steps.

# An iteration moves this many times as far as its map says. Anything below 2 converges.
RELAXATION = 1.7
# A sweep does this many times the work of Anderson's step, so that this stays a small part.
SWEEP_TO_MIX_WORK = 4.0
# Longer sweeps would leave Anderson too few points between two restarts.
LONGEST_SWEEP = 10
# Anderson mixes so many points. More gain little, and each is read twice in every step.
ANDERSON_DEPTH = 8
# This share of the trace is added to the Gram matrix, since the changes may be nearly dependent.
ANDERSON_RIDGE = 1e-7
# Neither a restart nor a check comes after fewer iterations, which would show only noise.
SHORTEST_RUN = 8
# A restart is due once the residual has fallen to this share of the last restart's,
BLOCK_DECAY = 0.02
# or once the run since then is this share of all iterations.
BLOCK_RESTART_SHARE = 0.2
# A weight moves this far toward the ratio of the distances, on a log scale.
WEIGHT_EXPONENT = 0.5
# While x drifts, that ratio is moved by up to this factor toward the side whose error lags.
MOST_LAG = 50.0
# A smooth loss's sigma is at most this over the curvature of its conjugate.
MOST_SIGMA_TIMES_CURVATURE = 1.0
# Each block keeps this share of some column's 1 / tau, so that one at rest can soon move again.
LEAST_BLOCK_SHARE = 0.01
# A residual that has grown by this factor since the restart shows that the steps are too long.
UNSTABLE_RISE = 1e3
# They are then shortened by this factor,
UNSTABLE_SHORTENING = 0.8
# down to this share of their length. No estimate of a norm is further off.
SHORTEST_STEP_LENGTH = 0.3
# Checks are the root of this, times the iterations so far, times a check's worth of them, apart.
CHECK_SPACING = 3.0
# An error that fell by less than this factor over the last half of the iterations has a slow tail.
SLOW_TAIL_FALL = 30.0
# Before so many iterations, the error is slow only because the weights are still settling.
SLOW_TAIL_EPOCHS = 300
# In such a tail, x drifts along a valley if the rows have under this share of the columns' error.
DRIFTING_LAG = 0.2

# Entropies under marginals. The heat is the entropy's weight, and a sweep steps on each block once.

# Weights that agree to this share differ only by rounding.
SAME_HEAT = 1e-14
# At the first heat, the largest cost is this many times the heat.
FIRST_EXPONENT = 100.0
# Each stage of the cooling lowers the heat by this factor,
COOLING = 4.0
# after at most so many sweeps,
STAGE_SWEEPS = 200
# or once they change the sums by only this share.
STAGE_ERROR = 1e-3
# The first check at the last heat comes once they change the sums by this share,
FIRST_SWEEP_ERROR = 1e-6
# or after so many sweeps.
FIRST_CHECK_SWEEPS = 50
# The logarithms of x stay in this range, so that its products neither overflow nor underflow.
EXPONENT_RANGE = (-500.0, 300.0)
# x is worked out afresh once the logarithm of a row's factor is this large.
STALE_EXPONENT = 50.0
# While y drifts, the residual hardly changes, so a mix may raise it by this factor over its least.
DRIFTING_RISE = 2.0
# A marginal of zero would need an infinite y, so it is met to this share of the largest one.
EMPTY_MARGINAL = 1e-20
# A warm start is used if its y gives an x whose sum is within this factor of its own.
ALIKE_MASS = 1e3
# The steps are given up if the error has not halved in so many sweeps, and in half of all.
PATIENT_SWEEPS = 500
# So many of an LP's costs show their usual size.
SAMPLED_COSTS = 2000
# One that is this many times the next below it forbids a route,
FORBIDDING_COST = 30.0
# if at least this share of them lie below it.
LEAST_USUAL_SHARE = 0.01
# An LP is cooled until this share of sifting's first set would hold most of its plan.
WARM_PLAN_SHARE = 0.25
# Its stages only rank the columns, so they end after so many sweeps,
WARM_PLAN_SWEEPS = 60
# or at this change of the sums.
WARM_PLAN_ERROR = 1e-3
# Where costs tie, that never comes, so the heat falls by no more than this factor.
MOST_COOLING = 1e6
