"""The table of atoms that have a rule of their own. CVXPY expands every other one into cones."""

import cvxpy as cp

import purecd_atoms as atoms

from ... import internals as cvx
from . import piecewise, quadratic, smooth, spectral
from .use import Rule, elementwise

RULES: dict[type, Rule] = {
    cp.abs: piecewise.ABS,
    cp.norm1: piecewise.NORM1,
    cp.maximum: piecewise.MAXIMUM,
    cp.minimum: piecewise.MAXIMUM,
    cp.max: piecewise.EXTREME,
    cp.min: piecewise.EXTREME,
    cp.norm_inf: piecewise.EXTREME,
    cp.sum_largest: piecewise.SUM_LARGEST,
    cp.quad_over_lin: quadratic.SUM_SQUARES,
    cvx.QuadForm: quadratic.QUAD_FORM,
    cvx.Power: smooth.POWER,
    cvx.PowerApprox: smooth.POWER,
    cvx.Pnorm: smooth.PNORM,
    cvx.PnormApprox: smooth.PNORM,
    cvx.Huber: smooth.HUBER,
    **dict.fromkeys(cvx.SCALED_HUBERS, smooth.SCALED_HUBER),
    cp.kl_div: smooth.DIVERGENCE,
    cp.rel_entr: smooth.DIVERGENCE,
    cp.log_sum_exp: smooth.LOG_SUM_EXP,
    cp.log_det: spectral.LOG_DET,
    cp.tr_inv: spectral.TRACE_INVERSE,
    cp.von_neumann_entr: spectral.ENTROPY,
    cp.lambda_max: spectral.LARGEST_EIGENVALUE,
    cp.lambda_sum_largest: spectral.LARGEST_EIGENVALUES,
    cp.normNuc: spectral.NUCLEAR_NORM,
    cp.sigma_max: spectral.SPECTRAL_NORM,
    cp.logistic: smooth.LOGISTIC,
    cp.exp: elementwise(lambda node, size: atoms.exp(size)),
    cp.log: elementwise(lambda node, size: atoms.negative_log(size), floor=0.0),
    cp.log1p: elementwise(lambda node, size: atoms.negative_log(size).compose(1, 1), floor=-1.0),
    cp.entr: elementwise(lambda node, size: atoms.entropy(size), floor=0.0),
}
