"""Solves on a growing set of columns, against Clarabel, on data in raw units."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from purecd_model.engine.purecd.sifting import choice
from purecd_model.engine.purecd.sifting.pricing import Columns

ROWS, COLUMNS = 60, 1000


@pytest.fixture
def rounds(monkeypatch):
    """The number of columns in each set that is copied."""
    sizes, restricted = [], Columns.restricted

    def counting(self, columns):
        sizes.append(len(columns))
        return restricted(self, columns)

    monkeypatch.setattr(Columns, "restricted", counting)
    return sizes


def agrees(problem, rel=2e-5, **options):
    reference = cp.Problem(problem.objective, problem.constraints).solve(solver="CLARABEL")
    for variable in problem.variables():
        variable.value = None
    problem.solve(solver="PURECD", polish=False, **options)
    assert problem.status == "optimal"
    assert problem.objective.value == pytest.approx(reference, rel=rel)


def features(kind, rng):
    X = rng.standard_normal((ROWS, COLUMNS))
    y = X[:, :5] @ rng.standard_normal(5) + 0.3 * rng.standard_normal(ROWS)
    if kind == "raw":
        X = (X + rng.uniform(0, 5, COLUMNS)) * 10 ** rng.uniform(-1, 1, COLUMNS)
    if kind in ("csr", "csc"):
        X = sp.csr_array(X * (np.abs(X) > 0.1)).asformat(kind)
    return np.asfortranarray(X, np.float32) if kind == "float32" else X, y


@pytest.mark.parametrize(
    ("kind", "loss"),
    [
        ("plain", "squares"),
        ("raw", "squares"),
        ("csr", "logistic"),
        ("csc", "hinge"),
        ("float32", "elastic net"),
        ("raw", "logistic"),
        ("plain", "norm"),
        ("csc", "nonnegative"),
    ],
)
def test_an_l1_fit_copies_few_columns_and_finds_the_optimum(kind, loss, rounds):
    X, y = features(kind, np.random.default_rng(0))
    w, b = cp.Variable(COLUMNS, nonneg=loss == "nonnegative"), cp.Variable()
    score, margin = X @ w + b, cp.multiply(np.sign(y), X @ w + b)
    fit = {
        "logistic": cp.sum(cp.logistic(-margin)),
        "hinge": cp.sum(cp.pos(1 - margin)),
        "norm": 5 * cp.norm2(score - y),
        "elastic net": cp.sum_squares(score - y) + cp.sum_squares(w),
    }.get(loss, cp.sum_squares(score - y))
    agrees(cp.Problem(cp.Minimize(fit + 6 * cp.norm1(w))))
    assert rounds and max(rounds) <= COLUMNS / 2


def test_a_column_that_matters_only_beside_another_is_found(rounds):
    rng = np.random.default_rng(1)
    X, y = features("plain", rng)
    noise = rng.standard_normal(ROWS)
    noise -= y * (noise @ y) / (y @ y)
    X[:, 0], X[:, -1] = 2 * (y + noise), 2 * noise  # the last has no product with y
    w = cp.Variable(COLUMNS)
    agrees(cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) + 3 * cp.norm1(w))))
    assert w.value[-1] < -0.3 and len(rounds) > 1


def test_a_solution_with_most_columns_in_it_ends_on_the_whole_form(rounds):
    X, y = features("plain", np.random.default_rng(2))
    w = cp.Variable(COLUMNS)
    agrees(
        cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) + cp.sum_squares(w) + cp.norm1(w) / 1e3))
    )
    assert rounds and np.count_nonzero(w.value) > COLUMNS / 2


def shipping(surplus):
    """The cheapest routes avoid the last source, so the first set alone is infeasible."""
    rng, size = np.random.default_rng(3), 170
    cost = rng.random((size, size))
    cost[-1] += 5
    plan = cp.Variable((size, size), nonneg=True)
    balance = [cp.sum(plan, axis=1) == 1, cp.sum(plan, axis=0) >= 1 + surplus]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, plan))), balance)


def test_a_set_that_is_infeasible_by_itself_grows(rounds, monkeypatch):
    monkeypatch.setattr("purecd_model.engine.purecd.sifting.method.warm_plan", lambda *_: None)
    agrees(shipping(0.0), rel=1e-4)
    assert len(rounds) > 1


def test_an_infeasible_form_is_still_proved_so(rounds):
    problem = shipping(0.1)
    problem.solve(solver="PURECD", polish=False)
    assert problem.status == "infeasible" and rounds


def test_an_unbounded_form_is_still_proved_so(rounds):
    X, y = features("plain", np.random.default_rng(4))
    X[:, 1] = -X[:, 0]
    w = cp.Variable(COLUMNS)
    cost = cp.sum_squares(X @ w - y) + 5 * cp.norm1(w) - 6 * (w[0] + w[1])
    problem = cp.Problem(cp.Minimize(cost))
    problem.solve(solver="PURECD", polish=False)
    assert problem.status == "unbounded" and rounds


def test_a_path_starts_each_set_from_the_last_answer(rounds):
    X, y = features("csc", np.random.default_rng(5))
    w, weight = cp.Variable(COLUMNS), cp.Parameter(nonneg=True)
    path = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) + weight * cp.norm1(w)))
    for weight.value in (1e4, 40, 10, 3, 60, 1e4):
        found = path.solve(solver="PURECD", polish=False)
        slopes, slack = 2 * X.T @ (y - X @ w.value), 1e-3 * weight.value
        assert path.status == "optimal" and found == pytest.approx(path.objective.value)
        assert np.abs(slopes).max() <= weight.value + slack
        used = w.value != 0
        assert slopes[used] == pytest.approx(weight.value * np.sign(w.value[used]), abs=slack)
    assert len(rounds) >= 6


def test_a_limit_on_epochs_holds_across_rounds():
    X, y = features("raw", np.random.default_rng(6))
    w = cp.Variable(COLUMNS)
    problem = cp.Problem(cp.Minimize(cp.norm1(X @ w - y) + cp.norm1(w)))
    with pytest.warns(UserWarning):
        problem.solve(solver="PURECD", polish=False, max_epochs=7)
    assert problem.status == "user_limit" and problem.solver_stats.num_iters <= 7
    assert problem.objective.value < np.abs(y).sum()


def test_sets_grow_so_that_rounds_cannot_cycle():
    assert choice.next_size(100, 0) > 100
    assert choice.next_size(100, 70) == 140 and choice.next_size(100, 90) == 360
    assert list(choice.best(np.array([0.0, 3, -1, 2, np.inf]), 3)) == [1, 3, 4]
