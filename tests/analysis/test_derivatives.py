"""Derivatives against central differences of Clarabel's solutions, and against closed forms."""

# ruff: noqa: E501
import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import purecd_model  # noqa: F401
from purecd_model.engine.adjoint import response
from purecd_model.linalg.kkt import least_squares as saddle_system

pytestmark = pytest.mark.filterwarnings("ignore:.*(DPP|may be inaccurate)")
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


class Parts:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.x = cp.Variable(4, name="x")
        self.A, self.b, self.c = self.normal(9, 4), self.normal(9), self.normal(4)
        self.w, self.v = self.positive(), self.positive(4)
        root = rng.standard_normal((4, 4))
        self.P = cp.Parameter((4, 4), PSD=True, value=root @ root.T + np.eye(4))
        self.r, self.near = self.A @ self.x - self.b, cp.sum_squares(self.x - self.c)
        self.X, self.C = cp.Variable((3, 3), symmetric=True), self.normal(3, 3)
        self.close = cp.sum_squares(self.X - self.C)

    def normal(self, *shape):
        return cp.Parameter(shape, value=self.rng.standard_normal(shape))

    def positive(self, *shape):
        return cp.Parameter(shape, pos=True, value=self.rng.uniform(0.6, 1.4, shape))


def bounded(p):
    y = cp.Variable(4, bounds=[-p.v / 3, p.w / 3])
    return cp.sum_squares(y - p.c), []


def complex_fit(p):
    z, q = (
        cp.Variable(2, complex=True),
        cp.Parameter(2, complex=True, value=np.array([1 + 2j, -1j])),
    )
    return cp.sum_squares(z - q) + p.w * cp.norm1(z), []


MODELS = {
    "lasso": lambda p: (cp.sum_squares(p.r) + 3 * p.w * cp.norm1(p.x), []),
    "svm": lambda p: (cp.sum(cp.pos(1 - p.r)) + p.w * cp.sum_squares(p.x), []),
    "lad": lambda p: (cp.norm1(p.r), []),
    "chebyshev": lambda p: (cp.norm_inf(p.r), []),
    "lp": lambda p: (p.c @ p.x, [p.A @ p.x <= 1 + p.b / 4, p.x >= -p.v, 2 * p.x <= p.w]),
    "portfolio": lambda p: (p.w * cp.quad_form(p.x, p.P) - p.c @ p.x, [p.x >= 0, cp.sum(p.x) == p.w]),
    "risk limit": lambda p: (p.c @ p.x, [cp.quad_form(p.x, p.P) <= p.w]),
    "logistic": lambda p: (cp.sum(cp.logistic(p.r)) + p.w * cp.norm2(p.x) / 4 + p.near, []),
    "huber": lambda p: (cp.sum(cp.huber(p.r, 0.7)) + cp.sum(cp.huber(p.x - p.c, p.w / 2)), []),
    "exp": lambda p: (cp.sum(cp.exp(p.r / 2)) + p.near, []),
    "log": lambda p: (p.near - p.v @ cp.log(p.x + p.w), []),
    "entropy": lambda p: (p.c @ p.x - p.w * cp.sum(cp.entr(p.x)), [cp.sum(p.x) == 1]),
    "divergence": lambda p: (cp.sum(cp.kl_div(p.x, p.v)) + p.near, []),
    "power": lambda p: (cp.sum(cp.power(cp.abs(p.r), 1.5)) - p.v @ cp.sqrt(p.x + 3), []),
    "softmax": lambda p: (p.w * cp.log_sum_exp(p.r) + p.near, []),
    "norms": lambda p: (cp.norm2(p.r) + cp.pnorm(p.x - p.c, 3) / p.w, []),
    "balls": lambda p: (p.near, [cp.norm2(p.x) <= 0.5, cp.norm1(p.x) <= 0.7 * p.w]),
    "box": lambda p: (p.near, [cp.abs(p.x) <= p.v / 2]),
    "dead zone": lambda p: (cp.sum(cp.pos(cp.abs(p.r) - 0.3)) + p.near, []),
    "blocks": lambda p: (cp.sum(cp.max(cp.reshape(p.normal(60, 4) @ p.x, (20, 3), "F"), 1)) / 9 + p.near, []),
    "largest": lambda p: (cp.sum_largest(p.r, 3) + cp.dotsort(p.x, p.v[:3]) + p.near, []),
    "cone": lambda p: (p.near, [cp.SOC(p.w + p.x[0] / 4, p.x[1:] - p.v[1:])]),
    "exponential cone": lambda p: (p.near, [cp.ExpCone(p.x[0] + 2, p.w, p.x[1])]),
    "power cone": lambda p: (p.near, [cp.PowCone3D(p.x[0], p.x[1], p.x[2] / 4 + p.w, 0.3)]),
    "mean": lambda p: (p.near - p.w * cp.geo_mean(p.x + p.v, approx=False), []),
    "semidefinite": lambda p: (p.close, [p.X >> p.w * np.eye(3) / 4]),
    "spectral": lambda p: (p.close + cp.lambda_max(p.X + p.P[:3, :3]) + p.w * cp.normNuc(p.X) / 4, []),
    "log det": lambda p: (cp.trace(p.P[:3, :3] @ p.X) - p.w * cp.log_det(p.X), []),
    "matrix terms": lambda p: (p.close + cp.tr_inv(p.X) - cp.von_neumann_entr(p.X) - cp.log_det(p.X + p.P[:3, :3]), []),
    "matrix norms": lambda p: (p.close + cp.sigma_max(p.X[:2]) + cp.normNuc(p.X[:, :2] - p.C[:, 1:]) + cp.lambda_sum_largest(p.X, 2), []),
    "matrix balls": lambda p: (p.close, [cp.normNuc(p.X[:2]) <= 1, cp.sigma_max(p.X) <= 0.8]),
    "matrix limits": lambda p: (p.close, [cp.log_det(p.X) >= p.w, cp.lambda_sum_largest(p.X, 2) <= 3 + p.w]),
    "smooth matrix limits": lambda p: (p.close, [cp.tr_inv(p.X) <= 9 * p.w, cp.von_neumann_entr(p.X) >= p.w / 2]),
    "fractions": lambda p: (cp.matrix_frac(p.x, p.P) + cp.quad_over_lin(p.r, p.w), []),
    "not dpp": lambda p: (
        cp.sum_squares(p.A @ cp.multiply(p.v, p.x) - cp.exp(p.b) * p.w)
        + cp.norm2(p.c) * cp.sqrt(p.w) * cp.norm1(p.x) * cp.norm_inf(p.v) / 9,
        [cp.abs(p.c[0]) <= p.x[0] / p.w],
    ),
    "affine atoms": lambda p: (
        p.near
        + cp.sum_squares(cp.convolve(p.v, p.x) - cp.cumsum(p.b)[:7])
        + cp.sum_squares(cp.kron(p.C[:2], cp.diag(p.x)) - cp.trace(p.C))
        + cp.sum_squares(sp.eye_array(4, 8, format="csr") @ cp.hstack([p.x[:2], p.c, p.x[2:]]) - 1)
        + cp.sum_squares(cp.sum(p.A, axis=0) - p.x @ p.P.T),
        [],
    ),
    "idle limits": lambda p: (p.near, [cp.norm2(p.r) + cp.norm1(p.x) <= 99 * p.w, cp.exp(p.x) <= 50]),
    "bounds": bounded,
    "complex": complex_fit,
}  # fmt: skip


def random_like(rng, leaf):
    move = rng.standard_normal(leaf.shape)
    move = move + 1j * rng.standard_normal(leaf.shape) if leaf.is_complex() else move
    return (move + move.T) / 2 if leaf.ndim == 2 and leaf.is_symmetric() else move


def check(problem, gp=False, step=1e-4, peer=TIGHT):
    rng, variables, parameters = np.random.default_rng(1), problem.variables(), problem.parameters()
    problem.solve(solver="PURECD", requires_grad=True, gp=gp)
    for parameter in parameters:
        parameter.delta = random_like(rng, parameter)
    for variable in variables:
        variable.gradient = random_like(rng, variable)
    problem.backward(), problem.derivative()
    forward = sum(np.vdot(v.gradient, v.delta).real for v in variables)
    backward = sum(np.vdot(p.gradient, p.delta).real for p in parameters)
    assert backward == pytest.approx(forward, rel=1e-6, abs=1e-8)
    ours, ends, values = (
        np.hstack([np.ravel(v.delta) for v in variables]),
        [],
        [p.value for p in parameters],
    )
    for sign in (1, -1):
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value + sign * step * parameter.delta
        problem.solve(gp=gp, ignore_dpp=True, **peer)
        ends.append(np.hstack([np.ravel(v.value) for v in variables]))
    theirs = (ends[0] - ends[1]) / (2 * step)
    assert np.abs(ours - theirs).max() <= 1e-3 * max(np.abs(theirs).max(), 1)


@pytest.mark.filterwarnings("error:The solution may not")
@pytest.mark.parametrize("name", MODELS)
def test_each_family_and_cone(name, seed=0):
    objective, constraints = MODELS[name](Parts(seed))
    # On the spectral model Clarabel stops at five digits, which are too few for a difference.
    peer = {"solver": "SCS", "eps": 1e-11} if name == "spectral" else TIGHT
    check(cp.Problem(cp.Minimize(objective), constraints), step=1e-3, peer=peer)


def test_a_maximum_and_a_geometric_program():
    p = Parts(2)
    check(cp.Problem(cp.Maximize(p.c @ p.x - p.w * p.near), [p.A[:2] @ p.x == p.b[:2]]))
    y, power = cp.Variable(3, pos=True), cp.Parameter(value=0.5)
    limits = [p.w * (y[0] * y[1] + y[0] * y[2] + y[1] * y[2]) <= p.v[0], y[0] >= y[1] ** power]
    check(cp.Problem(cp.Maximize(cp.prod(y)), limits), gp=True, step=1e-3)


@pytest.mark.parametrize("name", ["lasso", "svm", "norms", "semidefinite"])
def test_the_iterative_solves(name, monkeypatch):
    monkeypatch.setattr(response, "WIDEST", 1)
    for limit in ("LEAST_ITERATED", "FILLED_WORK"):
        monkeypatch.setattr(saddle_system, limit, 0)
    monkeypatch.setattr(saddle_system, "_compact", lambda A, C: False)
    monkeypatch.delattr(saddle_system, "_factor")
    test_each_family_and_cone(name)


@pytest.mark.parametrize(("width", "iterations"), [(100, 1000), (1000, 1000), (1000, 1)])
def test_scattered_data_gets_no_sparse_factor_that_fills_in(width, iterations, monkeypatch):
    def checked(K, *arguments, **options):
        factor = splu(K, *arguments, **options)
        assert factor.nnz < 5 * K.nnz
        return factor

    monkeypatch.setattr(saddle_system, "MOST_ITERATIONS", iterations)
    monkeypatch.setattr(saddle_system, "splu", checked)
    rng = np.random.default_rng(0)
    X = sp.random_array((2500, width), density=8 / width, rng=rng).tocsr()
    y, w, weight = rng.normal(size=2500), cp.Variable(width), cp.Parameter(nonneg=True, value=2.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) + weight * cp.sum_squares(w)))
    problem.solve(solver="PURECD", requires_grad=True)
    problem.backward()
    H = (X.T @ X).toarray() + 2 * np.eye(width)
    assert weight.gradient == pytest.approx(-np.linalg.solve(H, w.value).sum(), rel=1e-3)


def test_the_default_gradient_is_ones_and_later_changes_do_not_count():
    x, p = cp.Variable(), cp.Parameter(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.square(x - p * p)), [x >= 0])
    problem.solve(solver="PURECD", requires_grad=True)
    p.value, p.delta = 10.0, 0.5
    problem.backward(), problem.derivative()
    assert (p.gradient, x.delta) == pytest.approx((6, 3))
    for other in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        with pytest.raises(ValueError, match="requires_grad=True"):
            other.backward()
    problem.solve(solver="PURECD")
    with pytest.raises(ValueError, match="requires_grad=True"):
        problem.backward()


def test_where_there_is_no_derivative_it_warns_and_gives_least_squares():
    x, p, q = cp.Variable(2, name="x"), cp.Parameter(value=1.0), cp.Parameter(value=1.0)
    cases = [
        (cp.square(cp.sum(x) - p), [], "optimal x is not unique", [1]),
        (cp.sum_squares(x), [cp.sum(x) == p, 2 * cp.sum(x) == 2 * q], "multipliers", [1]),
        (cp.sum_squares(x - 1), [x[0] >= p], "only just active", [0, 1]),
    ]
    for objective, constraints, why, slopes in cases:
        problem = cp.Problem(cp.Minimize(objective), constraints)
        problem.solve(solver="PURECD", requires_grad=True)
        with pytest.warns(UserWarning, match=why):
            problem.backward()
        both = sum(parameter.gradient for parameter in problem.parameters())
        assert any(both == pytest.approx(slope, abs=1e-3) for slope in slopes)


def test_errors_say_what_to_do():
    x, p = cp.Variable(3, name="x"), cp.Parameter(name="p", value=0.4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= p, x <= 0])
    problem.solve(solver="PURECD", requires_grad=True)
    with pytest.raises(cp.SolverError, match=r"infeasible.*Relax"):
        problem.backward()
    p.value = -1.0
    problem.solve(solver="PURECD", requires_grad=True)
    x.gradient = np.ones(2)
    with pytest.raises(ValueError, match=r"x.gradient must .* \(3,\)"):
        problem.backward()
    p.value = 0.4
    cone = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [cp.PowCone3D(*x, p)])
    with pytest.raises(cp.SolverError, match="respect to p, which is a setting"):
        cone.solve(solver="PURECD", requires_grad=True)


def test_parameters_inside_an_indicator_and_a_partial_optimization():
    x, y, p = cp.Variable(), cp.Variable(), cp.Parameter(value=2.0)
    inner = cp.Problem(cp.Minimize(cp.square(y - x)), [y >= 3 * p])
    partial = cp.transforms.partial_optimize.partial_optimize(inner, [y], [x])
    for term, slope in ((cp.transforms.indicator([x >= 3 * p]), 3), (partial, 1.5)):
        problem, p.delta = cp.Problem(cp.Minimize(cp.square(x) + term)), 1.0
        problem.solve(solver="PURECD", requires_grad=True)
        problem.derivative()
        assert x.delta == pytest.approx(slope)


def test_a_chain_with_a_long_column_is_factored_without_fill(monkeypatch):
    sizes = []

    def counted(K, *arguments, **options):
        factor = splu(K, *arguments, **options)
        sizes.append(factor.nnz / K.nnz)
        return factor

    monkeypatch.setattr(saddle_system, "splu", counted)
    x, drift, y = cp.Variable(3000), cp.Variable(), cp.Parameter(3000)
    y.value = y.delta = np.sin(np.arange(3000) / 50)
    cost = cp.sum_squares(x - y) + 9 * cp.sum_squares(cp.diff(x) - drift)
    problem = cp.Problem(cp.Minimize(cost))
    problem.solve(solver="PURECD", requires_grad=True)
    problem.derivative()
    assert x.delta == pytest.approx(x.value, abs=1e-4)  # the solution is linear in y
    assert sizes and max(sizes) < 3
