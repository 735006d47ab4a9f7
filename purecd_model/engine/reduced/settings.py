"""The constants of the reduced solve."""

# Above this error, PURE-CD's point says little about which corners hold at the optimum.
MOST_ERROR = 1e-2
# A point is compared with an earlier one whose error was at least this many times as large.
EARLIER_ERROR_FACTOR = 3.0
# A line with a slope this far outside its corner's range, relative to its terms, has left it.
MARGIN_ROUNDING = 1e-9
# So many lines of each side are kept beyond those in doubt, since a few more cost next to nothing.
SPARE_LINES = 30
# A form is not reduced if one side has this many unknowns for each of the other's lines in play.
MOST_DEGENERACY = 2.0
# Nor is it if that would leave more than this share of its entries.
MOST_KEPT_SHARE = 0.5
# A look at the margins of two points, and the copy that follows, cost about so many passes,
PASSES_PER_LOOK = 6
# and this work for each line.
LOOK_LINE_WORK = 60.0
# A look is taken only if the budget would pay for so many, since it may come to nothing.
LEAST_LOOKS_AFFORDED = 3
# PURE-CD must also seem to have so many left,
LEAST_LOOKS_LEFT = 5
# and more if g has curvature, since its rate then improves near the end.
LEAST_LOOKS_LEFT_IF_CURVED = 12
# Under sums along axes, few routes are in doubt and a look seldom fails, so this many do for both.
LOOKS_UNDER_SUMS = 1
# After a look that came to nothing, the next waits until the work has grown by this factor.
LOOK_GROWTH = 1.4
# A reduced form has few idle lines, and takes this share of the interior point's usual steps.
STEPS_SHARE = 0.55
# It aims at this share of eps, since its errors are relative to other sizes than the whole form's.
INNER_EPS_SHARE = 0.1
# The form is solved at most so often in a row, each time on more lines.
MOST_SOLVES = 3
