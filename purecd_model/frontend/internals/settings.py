"""The settings that our rules know. A release that gives an atom another must not be misread."""

import inspect
from functools import cache

import cvxpy as cp

from . import kinds

_REDUCTION = "x expr axis keepdims"
_TWO_OPERANDS = "lh_exp rh_exp lh_expr rh_expr"

# Each class that is read by a rule of ours, with the arguments of its constructor in any release
# that we support. CVXPY itself expands or evaluates all other atoms, whatever their settings.
KNOWN: dict[type, str] = {
    kinds.Leaf: "shape value nonneg nonpos complex imag symmetric diag PSD NSD hermitian boolean "
    "integer sparsity pos neg bounds",
    cp.Variable: "shape name var_id kwargs",
    cp.Minimize: "expr",
    cp.Maximize: "expr",
    # Affine atoms
    kinds.AddExpression: "arg_groups",
    kinds.Promote: "expr shape",
    kinds.broadcast_to: "expr shape",
    cp.reshape: "expr shape order",
    kinds.transpose: "expr axes",
    kinds.index: "expr key orig_key",
    kinds.special_index: "expr key",
    kinds.diag_mat: "expr k",
    kinds.diag_vec: "expr k",
    kinds.Sum: _REDUCTION,
    cp.cumsum: "expr axis",
    **dict.fromkeys((kinds.NegExpression, kinds.Trace, cp.upper_tri, cp.imag), "expr"),
    **dict.fromkeys(
        (kinds.multiply, kinds.MulExpression, kinds.DivExpression, cp.kron), _TWO_OPERANDS
    ),
    **dict.fromkeys(kinds.CONVOLUTIONS, f"{_TWO_OPERANDS} args"),
    **dict.fromkeys(kinds.JOINS, "args"),
    **dict.fromkeys(kinds.WRAPS, "arg expr"),
    # Convex and concave atoms
    **dict.fromkeys((cp.abs, cp.exp, cp.log, cp.log1p, cp.entr, cp.logistic), "x"),
    **dict.fromkeys((cp.kl_div, cp.rel_entr), "x y"),
    **dict.fromkeys((cp.maximum, cp.minimum), "arg1 arg2 args"),
    **dict.fromkeys((cp.max, cp.min, cp.norm1, cp.norm_inf, cp.log_sum_exp), _REDUCTION),
    **dict.fromkeys((kinds.Power, kinds.PowerApprox), "x p max_denom"),
    **dict.fromkeys((kinds.Pnorm, kinds.PnormApprox), f"{_REDUCTION} p max_denom"),
    **dict.fromkeys(kinds.SCALED_HUBERS, "x t M"),
    kinds.Huber: "x M",
    kinds.QuadForm: "x P",
    cp.quad_over_lin: f"{_REDUCTION} y",
    cp.sum_largest: f"{_REDUCTION} k",
    cp.dotsort: "X W",
    **dict.fromkeys((cp.log_det, cp.normNuc, cp.sigma_max, cp.lambda_max), "A"),
    cp.lambda_sum_largest: "X k",
    cp.tr_inv: "X",
    cp.von_neumann_entr: "X quad_approx",
    kinds.Perspective: "f s f_recession args",
    kinds.indicator: "constraints err_tol",
    kinds.PartialProblem: "prob opt_vars dont_opt_vars solver kwargs",
    # Constraints
    **dict.fromkeys((kinds.Equality, kinds.Inequality), "lhs rhs constr_id"),
    **dict.fromkeys((cp.Zero, cp.NonPos, cp.NonNeg, cp.PSD), "expr constr_id"),
    **dict.fromkeys((cp.PowCone3D, kinds.PowCone3DApprox), "x y z alpha constr_id"),
    **dict.fromkeys(kinds.ROTATED_CONES, "t u X axis constr_id"),
    cp.SOC: "t X axis constr_id",
    cp.ExpCone: "x y z constr_id",
    cp.PowConeND: "W z alpha axis constr_id",
}

# A test such as `type(node) is cp.abs` would be silently false if that name became a function.
_functions = [kind.__name__ for kind in KNOWN if not isinstance(kind, type)]
if _functions:
    raise ImportError(f"{', '.join(_functions)} should be a class")

_UNREADABLE = object()


@cache
def new_settings() -> dict[type, list[inspect.Parameter]]:
    """The classes that have gained arguments, with those. Under a tested release there are none."""
    found = {}
    for kind, known in KNOWN.items():
        _, *arguments = inspect.signature(kind.__init__).parameters.values()  # type: ignore[misc]
        new = [each for each in arguments if each.name not in known.split()]
        if new:
            found[kind] = new
    return found


def is_default(node: kinds.Node, setting: inspect.Parameter) -> bool:
    """False unless the node shows that it has the setting's default."""
    held = {**vars(node), **getattr(node, "attributes", {})}
    value = held.get(setting.name, held.get(f"_{setting.name}", _UNREADABLE))
    plain = isinstance(value, int | float | str)
    return value is setting.default or (plain and bool(value == setting.default))
