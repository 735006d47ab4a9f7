"""Conditions that an atom brings with it, where it has no weight or no variable."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_model  # noqa: F401


@pytest.mark.parametrize("eigenvalues", [[-1.0, -1.0], [0.0, 1.0]])
def test_the_log_det_of_a_constant_outside_its_domain_is_infeasible(eigenvalues):
    x, matrix = cp.Variable(), cp.Parameter((2, 2), symmetric=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(matrix) - cp.square(x - 1)))
    for diagonal in ([1.0, 2.0], eigenvalues, [3.0, 2.0]):
        matrix.value = np.diag(diagonal)
        expected = np.log(diagonal).sum() if min(diagonal) > 0 else -np.inf
        assert problem.solve(solver="PURECD") == pytest.approx(expected)
        assert problem.status == ("optimal" if min(diagonal) > 0 else "infeasible")
    assert cp.Problem(cp.Maximize(cp.log_det(np.diag(eigenvalues)))).solve("PURECD") == -np.inf


@pytest.mark.parametrize("polish", [True, False])
def test_log_det_finds_the_inverse(polish):
    S, X = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 2]]), cp.Variable((3, 3), symmetric=True)
    problem = cp.Problem(cp.Maximize(2 * cp.log_det(X) - cp.trace(S @ X)))
    problem.solve(solver="PURECD", polish=polish)
    assert X.value == pytest.approx(2 * np.linalg.inv(S), abs=2e-3)


def test_a_log_det_of_no_weight_keeps_its_cone():
    X = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X + np.eye(2)) - 0 * cp.log_det(X)))
    assert problem.solve(solver="PURECD") == pytest.approx(2, rel=1e-3)


def test_a_log_that_is_broadcast_away_keeps_its_domain():
    x = cp.Variable()
    nothing = cp.sum(cp.log(x - 1) + cp.log(2 - x) + np.array([]))
    for wish, end in ((-5, 1), (5, 2)):
        cp.Problem(cp.Maximize(nothing - cp.square(x - wish))).solve(solver="PURECD")
        assert x.value == pytest.approx(end)


def test_an_indefinite_matrix_is_refused_as_cvxpy_refuses_it():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, np.diag([2.0, -1.0]), assume_PSD=True)))
    with pytest.raises(ValueError, match=r"indefinite.*PSD"):
        problem.solve(solver="PURECD")


def test_a_quadrature_cone_beside_complex_data_needs_no_dual():
    x, t, z = cp.Variable(2), cp.Variable(2), cp.Variable(complex=True)
    rows = [cp.RelEntrConeQuad(x, cp.Constant(np.ones(2)), t, 3, 3), cp.sum(x) == 1, z == 1j * x[0]]
    value = cp.Problem(cp.Minimize(cp.sum(t)), rows).solve(solver="PURECD")
    assert value == pytest.approx(-np.log(2), abs=1e-3)
    assert z.value == pytest.approx(0.5j, abs=1e-2)
