"""The constants of the simplex method: of the crossover, its factor, and ranging."""

# Rows and columns are levelled this many times, since more passes hardly change a power of two.
LEVELLING_PASSES = 8
# One tolerance must suit all rows, so none may have terms this many times those of the mean row.
LARGEST_ROW_TO_MEAN = 1e5
# A scale is at most two to this power, so that the product of two scales cannot overflow.
MOST_SCALE_EXPONENT = 400

# A column joins the first basis only if elimination leaves this share of its largest entry.
LEAST_INDEPENDENT_SHARE = 1e-3
# A pivot in a short row saves fill, but for stability it must be this share of the largest at hand.
FIRST_BASIS_PIVOT_SHARE = 0.1
# Choosing it may take this many times the matrix's memory, after which unit columns complete it.
FIRST_BASIS_FILL = 10
# That elimination returns after visiting this many entries, to look at the time limit and Ctrl-C.
VISITS_BETWEEN_DEADLINES = 5_000_000

# A basis is factored anew after this many pivots, since each costs time in every solve, and digits.
MOST_FACTOR_UPDATES = 100
# A basis with this many rows is factored in a fraction of a second, so it needs no second thread.
MOST_ROWS_UNWATCHED = 1000
# While that thread factors a larger one, the time limit is looked at this often.
SECONDS_BETWEEN_DEADLINES = 0.05
# The scaled matrix has entries of about one, so a smaller result of elimination is rounding.
ELIMINATION_ROUNDING = 1e-14
# A solve takes a smaller value for zero, since arithmetic is slow once it underflows.
UNDERFLOWING_VALUE = 1e-200
# Basic values are refined at most this often. Each time gains the digits that conditioning leaves.
MOST_BASIS_REFINEMENTS = 6
# After a correction of this share of the largest value, the next would only be rounding.
SETTLED_CORRECTION = 1e-12
# A refined solve leaves at most this share of the largest value where there should be a zero.
REFINED_ROUNDING = 1e-16

# Bounds and the signs of reduced costs may be broken by this much, which leaves a choice of pivots.
FEASIBILITY_TOLERANCE = 1e-9
# No tolerance can be finer than this share of the largest value, which is the rounding of a sum.
FINEST_TOLERANCE = 2e-14
# In that rounding a value counts for at least this share of the mean, since a zero is computed too.
LEAST_SHARE_OF_MEAN = 1e-3
# A smaller entry of the tableau may be only rounding, so it is never a pivot.
LEAST_TABLEAU_PIVOT = 1e-9
# If a pivot's values from its row and its column differ by more than this, the factor has decayed.
MOST_PIVOT_DISAGREEMENT = 1e-6
# Ties are broken by new random weights after this many pivots, which ends any cycle.
PIVOTS_PER_TIE_WEIGHTS = 50
# Reduced costs are shifted by this many tolerances, so that dual steps are not zero.
COST_PERTURBATION = 100
# Devex weights only grow, so they are capped before they overflow.
MOST_DEVEX_WEIGHT = 1e12

# A cost this many times the largest price only forbids its column, and says nothing of the others.
FORBIDDING_COST = 1e6
# The dual and the primal method take turns at most this often. A second turn is already rare.
MOST_SIMPLEX_TURNS = 10
# A solve from scratch takes about two pivots for each row and column, so this many mean a stall.
MOST_PIVOTS_PER_LINE = 20

# Rounding explains a relative error this small, so no better basis is looked for.
VERTEX_ERROR_AIM = 1e-11
# Otherwise the next basis has this share of the worst breach as its tolerance.
SHARPER_TOLERANCE = 1e-3
# Each such basis gains three digits or more, so this many take any tolerance down to rounding.
MOST_SHARPENINGS = 4
# More pivots than this for each row and column show that a sharpening is chasing rounding.
SHARPENING_PIVOTS_PER_LINE = 2

# Threads take ranging's items in runs of at least this many, since a run begins in Python,
LEAST_RUN = 64
# and in at most this many runs, since each gives up the pivots that the last has kept.
MOST_RUNS = 32
# Degenerate pivots may go on for long, so after this many for each row and column a range is NaN.
RANGING_PIVOTS_PER_LINE = 10
# Two slopes that are this close, relatively, differ only by rounding and make no breakpoint.
SAME_SLOPE = 1e-9
# The arithmetic of a vertex leaves this much, relatively, where there should be a zero.
VERTEX_ROUNDING = 1e-12
# A new factor costs as much as hundreds of ranging's sparse pivots, so it can wait for this many.
MOST_RANGING_UPDATES = 200
# Beside a multiple of L and U, the factor has room for this many entries in each of those pivots.
USUAL_ETA_ENTRIES = 200
# A new factor takes about as long as it takes each pivot's solves to read this many entries,
READS_PER_FACTOR = 300_000
# and this many more for each entry of L and U.
READS_PER_ENTRY = 30
# A smaller pivot magnifies rounding into what looks like another, which so waits for a new factor.
SMALL_PIVOT = 1e-5
# If even a new factor's two values of a pivot differ by more than this, the pivot is rounding.
MOST_FRESH_DISAGREEMENT = 1e-2
# Where a tiny pivot has spoiled the basis, ties are broken anew, up to this many times in all.
RANGING_ATTEMPTS = 3
# Pivots are kept from one slope to the next only if each is this large, so that no digits are lost.
LEAST_KEPT_PIVOT = 1e-3
# Each kept pivot slows every solve, so from this many on they must be worth a new factor.
KEPT_PIVOTS = 60
# Work counts the entries of the tableau that are made. A new factor takes as long as this many,
WORK_PER_FACTOR = 60_000
# and this many more for each row.
WORK_PER_FACTORED_ROW = 50
# Compiled ranging returns after this much, to let Ctrl-C in: well under a second, even if dense.
WORK_BETWEEN_PAUSES = 200_000
# A sparse solve drops smaller entries. Even a chain of small pivots cannot make them count.
NEGLIGIBLE_ENTRY = 1e-30
