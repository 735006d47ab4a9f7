"""The constants of the interior-point method."""

# The plan.

# A sparse matrix with this share of its entries is smaller, and quicker, as a dense one.
NEARLY_FULL_SHARE = 0.6
# A dense factor of so few products costs less, over a solve, than finding an ordering.
TINY_FACTOR_PRODUCTS = 5e4
# Every step costs these modelled nanoseconds in calls, whatever its size.
STEP_WORK = 4e4
# Its passes over the vectors cost these for each node.
NODE_WORK = 60.0
# Its products cost these for each entry of a sparse matrix.
SPARSE_ENTRY_WORK = 8.0
# They cost only these for each entry of a dense one, which is read in order.
PANEL_ENTRY_WORK = 2.0
# A step solves with its factor about this often: three directions, and at times a refinement.
SOLVES_PER_STEP = 3.5
# Each of Gondzio's correctors saves about a tenth of the steps, and further ones seldom help.
MOST_CORRECTORS = 3
# So a corrector is allowed for each multiple of its cost in this share of a step's.
CORRECTOR_WORK_SHARE = 0.2

# Semidefinite cones.

# A cone of a lower order keeps its block of Newton's matrix, which costs less than its calls do.
LEAST_LARGE_ORDER = 6
# Rewriting the larger ones pays once their blocks cost these modelled nanoseconds in a step.
LEAST_REWRITTEN_WORK = 1.5e5
# A cone moves to the other side if that leaves it under this share of its neighbours.
TURNED_NEIGHBOURS_SHARE = 0.7
# With more neighbours than this for each of its nodes, its block is the smaller matrix.
MOST_NEIGHBOURS_PER_NODE = 1.25
# A cone with a larger share of its entries in use has no small cliques,
MOST_SPLIT_DENSITY = 0.4
# and the search for them ends at one that has this share of its order.
LARGEST_CLIQUE_SHARE = 0.5
# Laying out a clique costs these modelled nanoseconds for each step of a usual solve.
CLIQUE_LAYOUT_WORK = 3e4
# Cliques take a few more steps, so a step on them must cost under this share of one on the whole.
SPLIT_WORK_SHARE = 0.7

# The start.

# The start is this many times the estimate: too far out costs a step or two, and too near many.
START_SPREAD = 30.0
# A less direct measure of a scale counts for this much, in case the direct one is near zero.
INDIRECT_SCALE_SHARE = 0.1
# This curvature holds a free node in place if the rows and columns do not.
START_RIDGE = 1e-6
# A larger number stands for infinity, and says nothing of the model's scale.
LARGEST_TYPICAL_NUMBER = 1e15
# Nor does one below this share of the largest, which is rounding.
LEAST_TYPICAL_SHARE = 1e-12
# Kappa starts at this many times mu, since a small one would hold back the fall of tau.
FIRST_KAPPA = 10.0
# A cone's least eigenvalue starts at this share of its largest at least, so that it has digits.
LEAST_START_EIGENVALUE = 1e-6
# A smooth term may rise by this many times mu on the way to the start. Steeper parts slow Newton.
MOST_START_RISE = 100.0
# The way there is halved at most this often, which is more than a float has bits.
MOST_START_HALVINGS = 60

# A step.

# A step goes this share of the way to the boundary, so that the next one has room.
BOUNDARY_FRACTION = 0.98
# A flat boundary is neared as fast as mu falls, but no closer than this, or slacks lose digits.
CLOSEST_TO_BOUNDARY = 1e-7
# A predictor shorter than this says little about the second-order terms, so they are damped.
TRUSTED_PREDICTOR = 0.3
# A step shorter than this has jammed against the boundary, and is aimed again.
JAMMED_STEP = 0.1
# It is then aimed with at least this sigma, which leads back toward the central path.
RECENTERING_SIGMA = 0.5
# A step that ends too far from the central path shrinks by this factor, which wastes little of it.
BACKTRACKING_FACTOR = 0.8
# A shorter step makes no progress, so the method ends.
SHORTEST_PATH_STEP = 1e-6
# A smooth term's slope may overshoot by this many times its predicted change. More would linger.
MOST_SLOPE_OVERSHOOT = 3.0
# A nonsymmetric cone's own mu must stay above this share of mu, or its scaling breaks down.
NEIGHBOURHOOD = 1e-2
# Gondzio's corrector aims at a step that is longer by this much. A bolder aim is seldom met.
CORRECTOR_AMBITION = 0.3
# It is kept only if it lengthens the step by this much, since it also disturbs the direction.
LEAST_CORRECTOR_GAIN = 0.02
# A step of this length leaves it too little to gain.
AMPLE_STEP = 0.9
# A corrector that costs more than its share of a step still pays if the step is this short.
SHORT_STEP = 0.65
# It mends the products below this many times the target, which are those that block a step.
LEAST_CENTERED_PRODUCT = 0.1
# It also lowers those above this many times the target, which hold the gap up.
MOST_CENTERED_PRODUCT = 10.0

# Newton's equations.

# Their relative error may be this share of the relative gap, since early steps need few digits.
DIRECTION_ACCURACY = 0.1
# A direction is refined at most this often. Once or twice is the rule.
MOST_DIRECTION_REFINEMENTS = 8
# So many refinements in a row that do not halve the squared error show that rounding is reached.
MOST_REFINEMENT_STALLS = 2
# Near a face of a semidefinite cone the factor is off in many ways at once. The error falls only
# once the refinements have met most of them. So there they go on, up to this many.
MOST_MATRIX_REFINEMENTS = 40
# A refinement with so little effect lies in the matrix's null space.
NULL_REFINEMENT = 1e-7

# The residuals.

# A value near zero counts as this share of the mean size, so that no residual is over nothing.
SIZE_FLOOR_SHARE = 1e-3
# A multiplier stays on the central path under this relative change, so such a residual is dropped.
HARMLESS_MULTIPLIER_CHANGE = 1e-4

# The end.

# Most solves take 10 to 30 steps, so one that takes this many is lost.
MOST_PATH_STEPS = 120
# An error this small is rounding, so no step can improve on it.
SOLVED_ERROR = 1e-14
# Below this tau the iterate is a ray to all its digits.
LEAST_TAU = 1e-30
# A step makes progress if it leaves less than this share of the best error.
PROGRESS_SHARE = 0.9
# Below this error, steps without progress are put down to rounding.
NEARLY_SOLVED_ERROR = 1e-6
# The method then ends after this many of them.
MOST_IDLE_STEPS = 5
# Kappa falls toward an optimum, so one that grows by this factor hints that there is none.
DIVERGING_KAPPA_GROWTH = 10.0
# Below this tau the hint is taken if the two objectives have crossed by about kappa.
SMALL_TAU = 1e-3
# Below this tau their signs alone give it, since the iterate is nearly a ray.
VANISHED_TAU = 1e-8

# Which steps the loop sees, and which get the full check.

# A step that leaves this share of the error will not bring the extra digits cheaply.
SLOWING = 0.5
# An estimate that rises from below this may be wrong, as on a flat optimum.
DOUBTFUL_ERROR = 1e-2
# Below so much work for a step, these further digits go unnoticed. They also spare the later moves
# that make equalities exact, and the look at nearly dependent columns.
MORE_DIGITS = ((1e5, 1e-6), (3e5, 1e-4))
# Nobody can interrupt a solve with steps this short, so the loop need not see them all.
BRIEF_STEP_WORK = 3e5
# One compiled call then takes up to so many, which is all that most solves need.
BRIEF_STEPS_PER_CALL = 24
# Below this error, PURE-CD goes on from a point where this method gave up.
USEFUL_ERROR = 1e-2
# After so many steps, an objective may be falling too slowly for the method to notice.
LATE_STEP = 15
