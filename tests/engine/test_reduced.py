"""The last digits of a large LP come from the interior point, on the lines still in doubt."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import purecd_model
from purecd_model.engine.reduced import margins, method
from purecd_model.engine.solver import solve


def covering(seed):
    rng = np.random.default_rng(seed)
    A = sp.random_array((400, 12_000), density=0.012, rng=rng, format="csr")
    A.data[:] = 1
    x = cp.Variable(12_000, bounds=[0, 1])
    return cp.Problem(cp.Minimize(rng.uniform(100, 9000, 12_000) @ x), [A @ x >= 2])


@pytest.fixture
def reduced_shapes(monkeypatch):
    shapes, original = [], method.Reduced._solve

    def spy(self, reduction, plan):
        shapes.append(reduction.form.shape)
        return original(self, reduction, plan)

    monkeypatch.setattr(method.Reduced, "_solve", spy)
    return shapes


def test_a_game_in_raw_units_closes_its_gap(reduced_shapes):
    payoff = 1e4 * np.random.default_rng(0).random((1200, 500))
    x, loss = cp.Variable(500, nonneg=True), cp.Variable()
    replies = payoff @ x <= loss
    cp.Problem(cp.Minimize(loss), [replies, cp.sum(x) == 1]).solve(solver="PURECD")
    assert reduced_shapes
    assert (payoff @ x.value).max() == pytest.approx((replies.dual_value @ payoff).min(), rel=1e-8)


def test_an_lp_ends_on_a_feasible_point_with_the_optimal_value(reduced_shapes):
    truth = covering(0).solve(solver="HIGHS")
    problem = covering(0)
    problem.solve(solver="PURECD")
    assert reduced_shapes and problem.solver_stats.extra_stats.method == "interior_point"
    assert problem.objective.value == pytest.approx(truth, rel=1e-8)
    assert all(np.max(rule.violation()) <= 1e-8 for rule in problem.constraints)


def test_it_does_not_run_without_polish(reduced_shapes):
    problem = covering(0)
    problem.solve(solver="PURECD", polish=False)
    assert problem.status == "optimal" and not reduced_shapes


def test_a_guess_that_is_too_narrow_grows(monkeypatch, reduced_shapes):
    monkeypatch.setattr(margins, "_reach", lambda now, earlier: 0)
    monkeypatch.setattr(margins.settings, "SPARE_LINES", 1)
    truth = covering(1).solve(solver="HIGHS")
    assert covering(1).solve(solver="PURECD") == pytest.approx(truth, rel=1e-7)
    assert max(map(sum, reduced_shapes)) > sum(reduced_shapes[0])


@pytest.mark.filterwarnings("ignore")
def test_a_limit_on_epochs_holds_wherever_it_falls():
    problem = covering(0)
    value = problem.solve(solver="PURECD")
    epochs = problem.solver_stats.extra_stats.epochs
    assert covering(0).solve(solver="PURECD", max_epochs=2 * epochs) == value
    for most in (epochs - 2, epochs - 1):
        problem = covering(0)
        problem.solve(solver="PURECD", max_epochs=most)
        assert problem.solver_stats.extra_stats.epochs <= most


@pytest.mark.parametrize("seed", range(5))
def test_lines_that_rest_at_the_optimum_can_be_held(seed):
    """Columns rest on both bounds and on kinks, and rows on both sides of theirs."""
    rng = np.random.default_rng(seed)
    X, x = rng.standard_normal((40, 15)), cp.Variable(15, bounds=[-0.2, 0.3])
    cost = cp.norm1(X @ x - rng.standard_normal(40)) + 2 * cp.norm1(x - 0.1) + 7
    problem = cp.Problem(cp.Minimize(cost), [rng.standard_normal((9, 15)) @ x <= 0.5])
    form = purecd_model.canonicalize(problem)
    whole = solve(form)
    firmness = margins.margins(form, form.matrix, whole.point)
    kept = margins.Lines(*(margin <= 1e-6 for margin in firmness))
    reduction = margins.Reduction(form, form.matrix, whole.point, kept)
    part = solve(reduction.form)
    assert not kept.columns.all() and not kept.rows.all()
    assert part.check.objective == pytest.approx(problem.solve(solver="HIGHS"), rel=1e-7)
    assert np.allclose(reduction.widen(part.point).x, whole.point.x, atol=1e-6)
