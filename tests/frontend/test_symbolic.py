import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import purecd_model

t = sympy.Symbol("t", real=True)
LOG_COSH = sympy.log(sympy.cosh(t))
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(60, 5))
Y = X @ [3, 0, -2, 0, 1] + RANDOM.normal(size=60)


def regression(loss):
    w = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.sum(loss(X @ w - Y)) + 4 * cp.norm1(w))), w


def assert_same_answer(build, own, reference):
    (problem, w), (peer, truth) = build(own), build(reference)
    problem.solve(solver="PURECD", eps=1e-7)
    peer.solve(solver="CLARABEL")
    assert problem.status == "optimal"
    assert_allclose(problem.value, peer.value, rtol=1e-6)
    assert_allclose(w.value, truth.value, atol=1e-3)
    for ours, theirs in zip(problem.constraints, peer.constraints, strict=True):
        assert_allclose(ours.dual_value, theirs.dual_value, atol=1e-3)


def log_cosh_from_atoms(r):
    return cp.logistic(2 * r) - r - np.log(2)


def test_log_cosh_regression():
    assert_same_answer(regression, purecd_model.atom(LOG_COSH, t), log_cosh_from_atoms)


def test_weights_matrices_maximize_and_duals():
    def build(f):
        w = cp.Variable((2, 3))
        gain = -cp.sum(cp.multiply(abs(X[:2, :3]) + 1, f(w - X[2:4, :3]))) - f(w[0, 1])
        return cp.Problem(cp.Maximize(gain), [cp.sum(w, axis=0) == 1]), w

    assert_same_answer(build, purecd_model.atom(LOG_COSH, t), log_cosh_from_atoms)


def test_a_convex_argument_of_a_monotone_function():
    def build(f):
        return regression(lambda r: f(cp.abs(r) - 1))

    assert_same_answer(build, purecd_model.atom(sympy.log(1 + sympy.exp(t)), t), cp.logistic)


def test_both_ends_of_a_domain_bind():
    w, f = cp.Variable(2), purecd_model.atom(t**2, t, domain=(-1, 2))
    mixed = np.array([[1, 1], [1, -1]]) @ w
    objective = cp.sum(f(mixed)) + np.array([9, -9]) @ mixed + cp.norm2(cp.abs(w)) * 1e-9
    problem = cp.Problem(cp.Minimize(objective))
    assert problem.solve(solver="PURECD") == pytest.approx(-22, rel=1e-4)
    assert_allclose(mixed.value, [-1, 2], atol=1e-4)


def test_a_domain_holds_where_the_weight_is_zero():
    w, f = cp.Variable(2), purecd_model.atom(t**2, t, domain=(-1, 2))
    problem = cp.Problem(cp.Minimize(np.zeros(2) @ f(w) + w[0] - w[1]))
    assert problem.solve(solver="PURECD") == pytest.approx(-3, rel=1e-4)


def test_infeasible_and_unbounded():
    w, f = cp.Variable(2), purecd_model.atom(LOG_COSH, t)
    unbounded = cp.Problem(cp.Minimize(cp.sum(f(X[:2, :2] @ w)) + 50 * w[0]))
    barrier = purecd_model.atom(t - sympy.log(t), t)
    infeasible = cp.Problem(cp.Minimize(cp.sum(barrier(w))), [cp.sum(w) <= -1])
    for problem in (unbounded, infeasible):
        problem.solve(solver="PURECD")
    assert (unbounded.status, infeasible.status) == ("unbounded", "infeasible")


@pytest.mark.parametrize(
    ("expression", "domain", "convex"),
    [
        # Of: a convex argument, a nonnegative one, a concave one, and a nonpositive one.
        (LOG_COSH, None, [False, True, False, True]),
        (sympy.exp(t), None, [True, True, False, False]),
        (sympy.exp(t), (0, None), [False, True, False, True]),  # infinite below 0, so it falls
        (sympy.exp(t), (1, None), [False, False, False, True]),
        (-sympy.log(t), None, [False, False, True, True]),
        (abs(t - 1), None, [False, False, False, True]),
    ],
)
def test_composition_rules(expression, domain, convex):
    f, size = purecd_model.atom(expression, t, domain), cp.abs(cp.Variable())
    assert [f(x).is_convex() for x in (size - 1, size, 1 - size, -size)] == convex
    assert not f(cp.Variable()).is_concave()


@pytest.mark.parametrize(
    ("expression", "nonnegative"),
    [(LOG_COSH, True), (LOG_COSH - 1e-9, False), (sympy.exp(t), True), (-sympy.log(t), False)],
)
def test_sign(expression, nonnegative):
    assert purecd_model.atom(expression, t)(cp.Variable()).is_nonneg() == nonnegative


def test_value_gradient_and_domain():
    w = cp.Variable((2, 2), value=np.array([[1.0, 2], [3, 4]]))
    entropy = purecd_model.atom(t * sympy.log(t), t)
    assert_allclose(entropy(w).value, -cp.entr(w).value)
    assert_allclose(entropy(w).grad[w].toarray(), -cp.entr(w).grad[w].toarray())
    assert entropy([0, -1]).value.tolist() == [0, np.inf]
    assert entropy(w - 1).grad[w] is None
    assert [limit.value() for limit in entropy(w - 2).domain] == [False]
    assert "t*log(t)" in str(entropy(w))


def test_problems_and_atoms_survive_copying():
    loss = pickle.loads(pickle.dumps(purecd_model.atom(LOG_COSH, t)))
    problem = regression(loss)[0]
    twins = [pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)]
    value = problem.solve(solver="PURECD")
    twins.append(pickle.loads(pickle.dumps(problem)))
    assert [twin.solve(solver="PURECD") for twin in twins] == pytest.approx([value] * 3, rel=1e-4)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS", "OSQP"])
def test_other_solvers_give_a_clear_error(solver):
    problem = regression(purecd_model.atom(LOG_COSH, t))[0]
    with pytest.raises(cp.SolverError, match=r"Only PURECD can take .*log\(cosh\(t\)\)"):
        problem.solve(solver=solver)


def test_use_in_a_constraint_is_refused_by_name():
    w = cp.Variable()
    problem = cp.Problem(cp.Minimize(w), [purecd_model.atom(LOG_COSH, t)(w) <= 1])
    with pytest.raises(cp.SolverError, match=r"log\(cosh\(t\)\).* inside a constraint"):
        problem.solve(solver="PURECD")
