"""The dual model, against the primal as Clarabel solves it."""

import re

import cvxpy as cp
import numpy as np
import pytest

from purecd_model import dual, label, read, sensitivity
from purecd_model.analysis import board
from purecd_model.frontend.names import all_entry_names

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def model(seed):
    rng = np.random.default_rng(seed)
    parts = [
        cp.Variable(2, nonneg=True), cp.Variable(nonpos=True), cp.Variable((2, 2)),
        cp.Variable(3, bounds=[np.array([-1, 0, -np.inf]), np.array([np.inf, 2, 1])]),
    ]  # fmt: skip
    S = cp.Variable((2, 2), symmetric=True)
    x = cp.hstack([*(cp.vec(part, "F") for part in parts), S[0], S[1, 1:]])
    A, G = rng.standard_normal((2, 12, 13))
    b = cp.Parameter(12, value=rng.uniform(0.5, 1, 12))
    rows = [
        cp.reshape(A[:6] @ x, (2, 3), "C") <= cp.reshape(b[:6], (2, 3), "C"),
        A[6:9] @ x >= -b[6:9], A[9:11] @ x == b[9:11] / 9, cp.NonNeg(A[11] @ x + 1),
        x <= 3, cp.cumsum(x)[2:] >= -9, x >= -2.5, cp.cumsum(parts[2], 1) <= 0.1,
    ]  # fmt: skip
    cost = rng.standard_normal(13) @ x + 4
    cost += [
        0,
        cp.sum_squares(G[:5] @ x - 1) + cp.square(parts[1] + 2),
        cp.quad_form(x, G.T @ G),
        cp.norm1(G[:3] @ x - 1) + cp.max(parts[2]) + cp.sum(cp.pos(parts[0] - 0.1)),
    ][seed // 2 % 4]
    return cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), rows)


@pytest.mark.filterwarnings("ignore:.*DPP")
@pytest.mark.parametrize("seed", range(16))
def test_the_same_optimum_and_the_same_duals(seed):
    problem = model(seed)
    other = dual(problem)
    assert other.solve(**TIGHT) == pytest.approx(problem.solve(**TIGHT), abs=1e-6)
    assert type(other.objective) is not type(problem.objective)
    for k, (row, y) in enumerate(zip(problem.constraints, other.variables(), strict=False)):
        assert (y.name(), y.shape) == (f"y{k}", row.shape)
        assert y.value == pytest.approx(row.dual_value, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*DPP")
@pytest.mark.parametrize("seed", range(8))
def test_with_the_signs_of_prices_its_variables_are_the_tables_prices(seed):
    problem = model(seed)
    other = dual(problem, signs="prices")
    assert other.solve(**TIGHT) == pytest.approx(problem.solve(solver="PURECD"), abs=1e-5)
    table = sensitivity(problem)
    for row, y in zip(problem.constraints, other.variables(), strict=False):
        assert y.value == pytest.approx(table[row].price, abs=1e-4)


def test_prices_give_the_textbooks_dual_also_where_signs_are_constraints():
    x = cp.Variable(3, name="x")
    rows = [(x[0] + x[1] + x[2] == 4).set_label("u"), (x[0] + 2 * x[1] <= 3).set_label("v")]
    problem = cp.Problem(cp.Minimize([2, 3, 4] @ x), [*rows, x[0] >= 0, x[1] <= 0])
    assert [line.strip() for line in str(dual(problem, signs="prices")).splitlines()] == [
        "maximize 4 u + 3 v",
        "subject to x[0]: u + v <= 2",
        "x[2]: u == 4",
        "x[1]: u + 2 v >= 3",
        "v <= 0",
    ]
    with pytest.raises(ValueError, match="signs must be"):
        dual(problem, signs="textbook")


@pytest.mark.parametrize("signs", ["cvxpy", "prices"])
def test_the_dual_of_a_file_has_the_files_names(signs, tmp_path):
    path = tmp_path / "shop.lp"
    path.write_text(
        "Maximize\n 3 doors + 5 windows\nSubject To\n glass: 2 windows <= 12\n"
        " wood: 3 doors + 2 windows <= 18\nBounds\n 1 <= doors <= 4\nEnd\n"
    )
    other = dual(read(path), signs=signs)
    first = "- doors_lower" if signs == "cvxpy" else "+ doors_lower"
    assert f"minimize 12 glass + 18 wood {first} + 4 doors_upper" in str(other)
    assert ("windows: 2 glass + 2 wood >= 5" in str(other)) == (signs == "prices")
    assert other.solve(solver="PURECD") == pytest.approx(36)


def test_labels_carry_over_and_a_bound_is_named_after_its_entry():
    ship = label(cp.Variable((2, 2), "ship", nonneg=True), ["York", "Hull"], ["north", "south"])
    spare = cp.Variable(2, "spare", bounds=[0, np.array([np.inf, 7])])
    need = label((cp.sum(ship, axis=0) + spare >= [3, 4]).set_label("need"), ["north", "south"])
    text = str(dual(cp.Problem(cp.Minimize(cp.vdot([[1, 2], [3, 4]], ship)), [need])))
    assert "3 need[north] + 4 need[south] - 7 spare_upper[1]" in text
    assert "ship[Hull, north]: need[north] <= " in text


def test_it_reads_as_on_the_board():
    a, b = cp.Variable(name="a", nonneg=True), cp.Variable(name="b", nonneg=True)
    rows = [(2 * a + b <= 10).set_label("wood"), a + 3 * b <= 15, a <= np.inf]
    other = dual(cp.Problem(cp.Maximize(3 * a + 5 * b), rows))
    assert "minimize 10 wood + 15 y1" in str(other)
    assert "b: wood + 3 y1 >= 5" in str(other)
    assert other.solve(solver="PURECD") == pytest.approx(29, 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_what_is_printed_has_the_values_of_the_model(seed, monkeypatch):
    monkeypatch.setattr(board, "MOST_PRINTED_ENTRIES", 200)
    other, rng, values = dual(model(seed)), np.random.default_rng(0), {}
    for y in other.variables():
        y.value = rng.random(y.shape)
        values.update(zip(all_entry_names(y, y.name()), np.ravel(y.value), strict=True))

    def worth(text):
        text = re.sub(r"(?<=[\d\]]) (?=[a-z])", " * ", text).replace("^", "**")
        return eval(re.sub(r"[a-z]\w*(\[.*?\])?", lambda name: f"({values[name[0]]})", text))

    objective, *lines, _ = str(other).replace("subject to", "").splitlines()
    assert worth(objective.split(" ", 1)[1]) == pytest.approx(other.objective.value, abs=1e-3)
    sides = [re.split(" (.)= ", line.split(":")[-1].strip()) for line in lines]
    printed = [
        (worth(left) - float(right)) * (-1 if way == ">" else 1) for left, way, right in sides
    ]
    actual = np.concatenate([np.ravel(rule.expr.value, "F") for rule in other.constraints])
    assert printed == pytest.approx(actual, abs=1e-3)


def test_a_large_dual_prints_its_matrices():
    x = cp.Variable(100, nonneg=True)
    assert "@ y0" in str(dual(cp.Problem(cp.Maximize(cp.sum(x)), [np.ones((2, 100)) @ x <= 1])))


def test_the_dual_of_an_unbounded_model_is_infeasible():
    x = cp.Variable(2)
    other = dual(cp.Problem(cp.Minimize(cp.sum(x)), [x[0] >= 0]))
    assert other.solve(solver="PURECD") == -np.inf and other.status == "infeasible"


def test_other_models_are_refused_by_name():
    x = cp.Variable(2)
    with pytest.raises(ValueError, match=r"constraint 1 .*is not linear"):
        dual(cp.Problem(cp.Minimize(x[0]), [x >= 0, cp.norm2(x) <= 1]))
    with pytest.raises(ValueError, match="exp is neither"):
        dual(cp.Problem(cp.Minimize(cp.sum(cp.exp(x)))))
