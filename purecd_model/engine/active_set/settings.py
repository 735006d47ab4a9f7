"""The constants of the active-set method."""

# Residuals are relative to the point. The method ends near rounding, so that columns which almost
# cancel cannot hide a gain behind it.
SOLVED_RESIDUAL = 1e-14
# Rounding may keep it from there, so it also ends below this once the residual no longer halves.
STAGNANT_RESIDUAL = 1e-12
# A member of a batch goes on to this, where the check needs no second look at small terms.
SHARP_RESIDUAL = 3e-14
# A point or a residual this many times the first shows an active set that no point can have.
IMPOSSIBLE_RESIDUAL = 1e3
# Steps with no line search may cycle, so they may change the active set only so many times.
MOST_CHANGES = 8
# They may take this many steps in all, with those that only refine the point on one set.
MOST_SHARP_STEPS = 20
# Each failure of those steps in a row doubles the solves that sit them out, up to this many times.
MOST_DOUBLINGS = 5
# The primal weight may drift by this factor before the factor that was made with it is given up.
MOST_WEIGHT_DRIFT = 4.0

# With more rounded steps than this, the interior point would have been quicker.
MOST_ROUNDED_STEPS = 40
# The first radius is this many times the residual, since steps from a sharper start are short.
FIRST_RADIUS = 8.0
# The first step multiplies the radius by this.
FIRST_SHRINK = 0.3
# Full steps make that factor smaller, down to this,
LEAST_SHRINK = 1e-3
# and shortened ones make it larger, up to this.
MOST_SHRINK = 0.6
# Sharp steps are tried from the path once its residual is this small, relative to the point,
SHORTCUT_RESIDUAL = 3e-2
# and again each time that it has fallen by this factor.
SHORTCUT_PROGRESS = 3e-2
# They may change the active set this many times.
SHORTCUT_CHANGES = 3
# If they fail, the next solves wait for a residual that is this many times as large,
SHORTCUT_RETREAT = 0.3
# and if they succeed, this many.
SHORTCUT_ADVANCE = 1.3
# The line search gives up below this length.
SHORTEST_STEP = 1e-4
# A factor is taken to be spoiled by rounding if a residual that was this small
CLOSE_RESIDUAL = 1e-5
# jumps to this many radii.
SPOILED_RESIDUAL = 100.0
# The regularization then grows by this factor,
BOOST = 100.0
# up to this one in all.
MOST_BOOST = 1e4

# A matrix with more entries is factored only on the rows and columns in play.
MOST_ENTRIES_WHOLE = 50_000
# So is one whose factor takes more modelled nanoseconds, since calls from Python then cost little.
MOST_WORK_WHOLE = 3e5
# With more entries than this, the copies of the columns in play would take too much memory.
MOST_ENTRIES = 2e7

# A least violation below this share of the rows' values is left for the other methods to judge.
LEAST_VIOLATION = 1e-4
# An entry of a ray below this share of the largest is rounding.
RAY_NOISE = 1e-10
# The least violation of cones is found to this eps, since a ray's error is the square of that.
CONIC_RAY_EPS = 1e-3
# The last certificate is tried first, until it has failed in so many solves in a row.
MOST_RAY_FAILURES = 3

# Near an answer, each quadratic model of the cones and smooth terms doubles the digits.
MOST_MODELS = 15
# In a single solve they may take this many steps in all, as the interior point is then quicker.
MOST_MODEL_STEPS = 120
# Up to this many models, a cone that goes slack is not yet left out.
EARLY_MODELS = 3
# Its bend holds the point only by a force above this share of the usual one.
LEAST_BEND_FORCE = 1e-13
# Their residual at the end is this many times eps.
MODEL_ACCURACY = 1e-3
# A batch goes on to this residual while it halves, so that differences of answers have digits.
BATCH_MODEL_RESIDUAL = 2e-14
# Where a prox does not move at all, its model is stiff, but its curvature stays finite.
LEAST_PROX_DERIVATIVE = 1e-10
# For a derivative it is stiffer, since a loss may rest on a tiny entry, such as a probability.
LEAST_RATE_AT_ANSWER = 1e-60
# The rows of cones count as this large beside the point and the data, as at the apex they vanish.
LEAST_CONE_SIZE = 1e-6
# Their multipliers count as large enough to move the objective by this share of its terms.
LEAST_CONE_FORCE = 0.1
# Where a cone's argument times its multiplier is this share of those terms, neither is noise,
LEAST_CONE_WORK = 1e-6
# and the cone's step is within this factor of their ratio.
MOST_STEP_MISMATCH = 1e3
# Models that miss an answer by more do not give its derivative, as a small cone may be wrong.
MOST_RESIDUAL_AT_ANSWER = 3e-9
# The eigenvalues of a block's Jacobian are kept from 0 and 1 by this many times the residual,
DAMPING = 0.1
# and by no more than this.
MOST_DAMPING = 0.1

# A response to a change is refined at most this many times,
MOST_REFINEMENTS = 8
# until its residual is this small.
RESPONSE_RESIDUAL = 1e-10
# A known solution that comes back this far off, relatively, shows a singular system.
SINGULAR_ERROR = 1e-6
# A coordinate this near to another piece, relative to the point, may be about to change piece.
NEARLY_CHANGING = 1e-7
# For the derivatives of a batch, one that is this near to a corner is on it.
CORNER_ROUNDING = 1e-12
# One that is farther, but this near, may be off it in smaller units than the others have.
CORNER_DOUBT = 3e-10
# Curvatures further apart than this show units that the matrix does not. A residual then tells
# nothing of the smaller ones.
MOST_CURVATURE_SPREAD = 1e9
# Where the matrix shows units further apart than this, a few sweeps have found them only in part.
MOST_UNIT_SPREAD = 1e8

# Snapping takes this many times the natural step, to reach a corner whose multiplier vanishes too.
SNAPPING_STEP = 10

# The modelled nanoseconds that a step spends on each coordinate, beside the factor.
NODE_WORK = 30.0
# The work of the calls from Python that make one step in play, however small the form.
CALLS_WORK = 3e4

# A rounded prox has a slope at least this far from 0 and from 1, so that no pivot is infinite.
LEAST_SLOPE = 1e-20
# A corner that is farther off is not rounded, since the square of its distance would overflow.
FARTHEST_CORNER = 1e150

# The steps of a member of a batch, for the estimate of its work.
USUAL_STEPS = 8
# The first member of a call starts far from its answer, so a call should have this many.
LEAST_RUN = 8
# Each round of quadratic models has its calls from Python, which this many should share,
LEAST_CURVED_RUN = 16
# and this many where they take the Jacobians of blocks.
LEAST_RUN_OF_BLOCKS = 32
