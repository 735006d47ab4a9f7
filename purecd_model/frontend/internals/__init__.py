"""Every name that is not in CVXPY's public interface, so that a new release breaks one folder."""

import cvxpy as cp
from cvxpy.atoms.affine import wraps
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality
from cvxpy.constraints.cones import Cone
from cvxpy.constraints.power import PowCone3DApprox
from cvxpy.expressions.leaf import Leaf
from cvxpy.reductions.cone2cone.approx import ApproxCone2Cone
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.bisection import bisect
from cvxpy.reductions.solvers.solver import Solver
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.power_tools import is_power2

from .nodes import (
    coefficients,
    composes,
    is_a,
    is_private,
    jacobians,
    next_id,
    private_constant,
    set_definite,
    skip_ids,
    stored_value,
    with_args,
)
from .problems import (
    CONSTRUCT_CHAIN,
    SOLVE,
    SOLVE_ARGUMENTS,
    UNPACK_RESULTS,
    install,
    known_value,
    session_of,
    set_value,
    store,
    store_optimum,
    values_kept_on_error,
)
from .rewrites import (
    bisection_level,
    check_rules,
    cone_form,
    constraint_origins,
    quasiconvex_chain,
    reductions,
)

__all__ = [
    "CONSTRUCT_CHAIN",
    "SOLVE",
    "SOLVE_ARGUMENTS",
    "UNPACK_RESULTS",
    "AddExpression",
    "AffAtom",
    "Cone",
    "DivExpression",
    "Elementwise",
    "Equality",
    "Inequality",
    "Leaf",
    "MulExpression",
    "NegExpression",
    "PartialProblem",
    "Pnorm",
    "PnormApprox",
    "PowCone3DApprox",
    "Power",
    "PowerApprox",
    "Promote",
    "QuadForm",
    "Solution",
    "Solver",
    "SolvingChain",
    "Sum",
    "SuppFuncAtom",
    "Trace",
    "bisect",
    "bisection_level",
    "check_rules",
    "coefficients",
    "composes",
    "cone_form",
    "constraint_origins",
    "diag_vec",
    "index",
    "indicator",
    "install",
    "is_a",
    "is_power2",
    "is_private",
    "jacobians",
    "known_value",
    "multiply",
    "next_id",
    "private_constant",
    "quasiconvex_chain",
    "reductions",
    "session_of",
    "set_definite",
    "set_value",
    "skip_ids",
    "store",
    "store_optimum",
    "stored_value",
    "transpose",
    "values_kept_on_error",
    "with_args",
]

BROADCASTS = (Promote, broadcast_to)
CONVOLUTIONS = (cp.conv, cp.convolve)
JOINS = (Hstack, Vstack, Concatenate)
REARRANGEMENTS = (index, special_index, transpose, cp.reshape, diag_mat, cp.upper_tri)
WRAPS = (*wraps.Wrap.__subclasses__(), cp.conj, cp.real)

EXPANSIONS = CANON_METHODS
"""atom -> (node, affine arguments) -> (an expression, the constraints that tie it to them)."""
QUADRATURES = {
    kind: ApproxCone2Cone.CANON_METHODS[kind] for kind in (cp.RelEntrConeQuad, cp.OpRelEntrConeQuad)
}

# Used elsewhere. A release that lacks one should fail here, on import, and not in a solve.
_ = Leaf.value_sparse, cp.NonPos, cp.quantum_rel_entr, cp.von_neumann_entr, cp.perspective
