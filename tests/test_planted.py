"""Planted LPs and QPs through CVXPY: the verdict, values and duals, in any units, with any seed."""

import cvxpy as cp
import numpy as np
import pytest

import planted
import purecd_model  # noqa: F401

TOLERANCE = 1e-4
CEILING = 100_000  # epochs; a typical problem takes a few hundred
KINDS = [planted.optimum, planted.infeasibility, planted.ray]


def drawn(kind, seed):
    """LPs and QPs, degenerate or not, in turn."""
    return kind(seed, quadratic=seed % 2 == 1, degenerate=seed % 4 > 1)


def check(model, case, **options):
    truth, problem = model.planted, model.problem
    problem.solve(solver="PURECD", max_epochs=CEILING, **options)
    assert problem.status == truth.status, case
    if truth.status != "optimal":
        assert problem.value == (np.inf if truth.status == "infeasible" else -np.inf), case
        return
    best = pytest.approx(truth.cost(truth.x), rel=TOLERANCE, abs=TOLERANCE)
    assert problem.value / model.weight == best, case
    assert truth.violation(model.x) <= TOLERANCE, case
    assert truth.dual_error(model.x, *model.duals) <= 10 * TOLERANCE, case


@pytest.mark.parametrize("kind", KINDS)
def test_clarabel_agrees_with_what_was_planted(kind):
    for seed in range(8):
        model = planted.Model(truth := drawn(kind, seed))
        model.problem.solve(solver="CLARABEL")
        assert model.problem.status == truth.status
        if kind is planted.optimum:
            assert truth.dual_error(model.x, *model.duals) < 1e-6
            assert model.problem.value == pytest.approx(truth.cost(truth.x), abs=1e-6)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_verdict_with_any_seed(kind, polish):
    for seed in range(12):
        for shuffle in (0, 1000 + seed):
            check(planted.Model(drawn(kind, seed)), (seed, shuffle), seed=shuffle, polish=polish)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("scaled", ["objective", "row", "column"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_verdict_in_other_units(kind, scaled, factor):
    for seed in range(12):
        check(planted.Model(drawn(kind, seed), scaled, factor, which=7 * seed), seed)


@pytest.mark.parametrize("quadratic", [False, True])
def test_a_unique_solution_is_found_to_many_digits(quadratic):
    for seed in range(8):
        model = planted.Model(planted.optimum(seed, quadratic))
        check(model, seed, eps=1e-9)
        assert model.x == pytest.approx(model.planted.x, abs=1e-5), seed
        assert model.duals[0] == pytest.approx(model.planted.y, abs=1e-5), seed


def test_the_conflict_is_infeasible_by_itself():
    for seed in range(12):
        model = planted.Model(drawn(planted.infeasibility, seed))
        check(model, seed)
        alone = cp.Problem(cp.Minimize(0), list(model.problem.solver_stats.extra_stats.conflict))
        alone.solve(solver="CLARABEL")
        assert alone.status == "infeasible", seed
