"""The methods of a course on your own model: simplex, interior points and first-order methods.

A `problem` is a `cvxpy.Problem`. The first-order methods take a `SaddleForm` too.
"""

from .assumptions import AssumptionError
from .comparison import Comparison, compare
from .gap import restricted_gap
from .instance import saddle_point
from .interior.methods import barrier_method, central_path, primal_dual_method
from .interior.points import InteriorPoint
from .method import SCHEDULES, Method
from .paper.bounds import bound
from .paper.rewrite import blocks_to_g
from .paper.solve import solve_with_schedule as solve_with_schedule  # for the front end alone
from .plane.drawing import plot_path
from .run import Run
from .tableaux.methods import dual_simplex, simplex
from .tableaux.tableau import Tableau

__all__ = [
    "SCHEDULES",
    "AssumptionError",
    "Comparison",
    "InteriorPoint",
    "Method",
    "Run",
    "Tableau",
    "barrier_method",
    "blocks_to_g",
    "bound",
    "central_path",
    "compare",
    "dual_simplex",
    "plot_path",
    "primal_dual_method",
    "restricted_gap",
    "saddle_point",
    "simplex",
]
