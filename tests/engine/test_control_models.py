"""Models of control, whose optima and certificates lie on faces of their cones."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_model  # noqa: F401


def system(order, seed, rightmost_pole, in_raw_units):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(order, order)) / order**0.5
    A += (rightmost_pole - np.linalg.eigvals(A).real.max()) * np.eye(order)
    B, C = rng.normal(size=(order, 2)), rng.normal(size=(2, order))
    units = 10 ** rng.uniform(-1.5, 1.5, order) if in_raw_units else np.ones(order)
    return A * units[:, None] / units, B * units[:, None], C / units


@pytest.mark.parametrize("in_raw_units", [False, True])
@pytest.mark.parametrize("order", [3, 5, 10])
def test_an_unstable_system_has_no_lyapunov_function(order, in_raw_units):
    for seed in range(6):
        A = system(order, seed, 0.5, in_raw_units)[0]
        P = cp.Variable((order, order), symmetric=True)
        positive, falling = P >> np.eye(order), A.T @ P + P @ A << 0
        problem = cp.Problem(cp.Minimize(0), [positive, falling])
        problem.solve(solver="PURECD", max_epochs=60)
        assert problem.status == "infeasible"
        Y, Z = positive.dual_value, falling.dual_value
        terms = np.abs(A) @ np.abs(Z)
        assert (np.abs(A @ Z + Z @ A.T - Y) <= 1e-9 * (terms + terms.T)).all()
        for matrix in (Y, Z):
            assert np.linalg.eigvalsh(matrix)[0] >= -1e-12 * np.trace(matrix) < 0


def squared_peak_gain(A, B, C):
    """By bisection: below it, the Hamiltonian matrix has an eigenvalue on the imaginary axis."""
    low, high = 1e-3, 1e8
    for _ in range(50):
        middle = (low * high) ** 0.5
        poles = np.linalg.eigvals(np.block([[A, B @ B.T / middle], [-C.T @ C, -A.T]]))
        low, high = (middle, high) if np.abs(poles.real).min() < 1e-8 else (low, middle)
    return low


@pytest.mark.parametrize("in_raw_units", [False, True])
@pytest.mark.parametrize("order", [5, 10])
def test_the_bounded_real_lemma_gives_the_peak_gain(order, in_raw_units):
    for seed in range(4):
        A, B, C = system(order, seed, -0.5, in_raw_units)
        P, gain = cp.Variable((order, order), symmetric=True), cp.Variable()
        lemma = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -gain * np.eye(2)]])
        problem = cp.Problem(cp.Minimize(gain), [P >> 0, lemma << 0])
        problem.solve(solver="PURECD", max_epochs=130)
        assert problem.status == "optimal"
        assert problem.value == pytest.approx(squared_peak_gain(A, B, C), rel=3e-5)


FUELS = {
    "norm": lambda thrust: cp.sum(cp.norm(thrust, axis=1)),
    "largest": lambda thrust: cp.sum(cp.max(thrust, axis=1)),
    "smooth": lambda thrust: cp.sum(cp.logistic(thrust)),
}


@pytest.mark.parametrize("fuel", FUELS)
@pytest.mark.parametrize("steps", [25, 400])
def test_a_lander_that_cannot_stop_in_time_is_infeasible_whatever_its_fuel_costs(steps, fuel):
    # Against gravity it can brake by 3.14 m/s each second, and so needs 23.9 s to lose 75 m/s.
    h, mass, gravity = 23 / steps, 1900, np.tile([0, 0, 3.71], (steps, 1))
    place, speed = cp.Variable((steps + 1, 3)), cp.Variable((steps + 1, 3))
    thrust = cp.Variable((steps, 3))
    limits = [place[0] == [1200, 500, 1500], speed[0] == [-30, 10, -75]]
    limits += [place[-1] == 0, speed[-1] == 0, cp.norm(thrust, axis=1) <= 13_000]
    limits += [cp.diff(speed) == h * (thrust / mass - gravity)]
    limits += [cp.diff(place) == h * (speed[1:] + speed[:-1]) / 2]
    limits += [place[:, 2] >= 0.1 * cp.norm(place[:, :2], axis=1)]
    problem = cp.Problem(cp.Minimize(h * FUELS[fuel](thrust)), limits)
    problem.solve(solver="PURECD", max_epochs=30)
    assert problem.status == "infeasible"
