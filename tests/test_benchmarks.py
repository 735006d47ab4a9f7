"""The benchmarks' answer checker, generated problems and stored results."""

import json

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from benchmarks import factor, growth, loops, operators, planning, problems, public, small, spectral
from benchmarks.__main__ import main
from benchmarks.answers import Answer, measure, reference, verdict


def test_a_point_is_measured_on_the_model_row_by_row():
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Maximize(x[0]), [x[0] <= 1, x[1] == 1e9])
    assert measure(problem) == (None, None)
    x.save_value(np.array([1.5, 1e9 + 1, 0.0]))
    assert measure(problem) == pytest.approx((-1.5, 0.5 / 2.5))
    x.save_value(np.array([1.0, 1e9, -1.0]))
    assert measure(problem) == pytest.approx((-1.0, 0.5))
    x.save_value(np.array([1.0, np.nan, 0.0]))
    assert measure(problem) == (None, None)


@pytest.mark.parametrize(
    "limit",
    [
        lambda x: x <= 1,
        lambda x: x >= 3,
        lambda x: x == 1,
        lambda x: x == 3,
        lambda x: cp.NonNeg(x - 3),
        lambda x: cp.SOC(x[0] / 2, x),
        lambda x: cp.ExpCone(x, x, x),
    ],
)
def test_a_broken_limit_of_any_kind_or_side_is_not_accepted(limit):
    x = cp.Variable(2, value=[2.0, 2.0])
    cost, violation = measure(cp.Problem(cp.Minimize(x[0]), [limit(x)]))
    assert violation > 0.1 and verdict(Answer("optimal", 1.0, cost, violation), cost) == "wrong"


def test_a_low_cost_bought_with_infeasibility_is_not_the_reference():
    answers = {
        "CLARABEL": Answer("optimal", 1.0, 10.0, 1e-9),
        "PURECD": Answer("optimal", 1.0, 10.0005, 1e-5),
        "SCS": Answer("optimal", 1.0, 9.995, 5e-5),
        "OSQP": Answer("optimal", 1.0, 10.0, 0.01),
        "PDLP": Answer("infeasible", 1.0),
        "HIGHS": Answer("time limit"),
    }
    assert reference(answers) == 10.0
    verdicts = [verdict(answer, 10.0) for answer in answers.values()]
    assert verdicts == ["ok", "ok", "loose", "wrong", "wrong", "unsolved"]


def test_a_feasible_point_overrules_a_claim_and_a_claim_alone_proves_nothing():
    claims = {"HIGHS": Answer("infeasible", 1.0), "PURECD": Answer("infeasible", 1.0)}
    assert reference(claims) == "infeasible"
    assert reference({**claims, "SCS": Answer("optimal", 1.0, 3.0, 0.0)}) == 3.0
    assert verdict(claims["PURECD"], reference({"PURECD": claims["PURECD"]})) == "unjudged"


def test_a_large_entry_does_not_hide_a_negative_eigenvalue():
    X = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(X[1, 1]), [X >> 0])
    X.value = np.diag([1e9, -1.0])
    assert measure(problem) == pytest.approx((-1.0, 0.5))
    X.value = np.diag([1e9, 1.0])
    assert measure(problem) == (1.0, 0.0)


@pytest.mark.parametrize("name", planning.FAMILIES)
def test_a_planning_model_has_an_optimum_and_grows_with_its_size(name):
    problem = problems.generate(name, 0.02)
    problem.solve("CLARABEL")
    assert problem.status == "optimal" and measure(problem)[1] < 1e-4

    def rows_and_columns(size):
        sizes = problems.generate(name, size).size_metrics
        return sizes.num_scalar_variables + sizes.num_scalar_leq_constr

    assert rows_and_columns(2.5) / rows_and_columns(0.25) == pytest.approx(10, rel=0.1)


def test_no_two_generated_problems_share_a_name():
    names = [*problems.FAMILIES, *planning.FAMILIES, *small.FAMILIES, *spectral.FAMILIES]
    names += operators.FAMILIES
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("name", small.FAMILIES)
def test_a_small_model_is_solved_as_clarabel_solves_it(name):
    theirs, ours = (problems.generate(name, 1).solve(solver) for solver in ("CLARABEL", "PURECD"))
    assert np.isfinite(theirs) and ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("name", operators.FAMILIES)
def test_a_model_with_operators_has_an_optimum(name):
    problem = problems.generate(name, 0.005)
    assert problem.solve(solver="PURECD") == pytest.approx(
        problem.solve(solver="CLARABEL"), rel=1e-5
    )


@pytest.mark.parametrize("name", spectral.FAMILIES)
def test_a_matrix_model_is_solved_as_scs_solves_it(name):
    theirs = problems.generate(name, 0.004).solve("SCS", eps=1e-8)
    ours = problems.generate(name, 0.004).solve("PURECD")
    assert np.isfinite(theirs) and ours == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("name", loops.LOOPS)
def test_each_step_of_a_loop_is_solved_as_clarabel_solves_it(name, monkeypatch):
    monkeypatch.setattr(loops, "STEPS", 6)
    pairs = zip(loops.answers(name, "PURECD"), loops.answers(name, "CLARABEL"), strict=True)
    assert [verdict(ours, theirs.cost) for ours, theirs in pairs] == ["ok"] * 6


QP = """NAME qp
ROWS
 N cost
 G total
COLUMNS
 a total 1
 b total 1
RHS
 rhs total 2
QUADOBJ
 a a 2
 a b 1
 b b 2
ENDATA
"""


def test_a_folder_gives_its_programs_and_fits_to_its_samples(tmp_path):
    (tmp_path / "text.mps").write_text(QP)
    P, A = sp.csc_array([[2, 1], [1, 2]]), sp.csc_array([[1, 1]])
    scipy.io.savemat(tmp_path / "stored.mat", dict(P=P, q=[0, 0], r=1, A=A, l=2, u=1e20))
    scipy.io.savemat(tmp_path / "wide.mat", dict(X=[[1, 0, 0], [-1, 0, 0]], Y=[2, 1]))
    (tmp_path / "notes.txt").write_text("not a problem")
    files = public.files(tmp_path)
    assert list(files) == ["text", "stored", "lasso_wide", "l1_logistic_wide"]
    optima = [public.read(files[name]).solve("CLARABEL") for name in list(files)[:3]]
    assert optima == pytest.approx([3, 4, 0.05**2 + 0.1 * 0.95], rel=1e-6)


def test_growth_gives_a_ratio_only_between_two_finished_runs():
    assert growth.cells((0.5, 4.0), (6.0, 36.0)) == ["0.5", "6", "12x", "4", "36", "9x"]
    assert growth.cells((0.5, 4.0), "> 30") == ["0.5", "> 30", "", "4", "> 30", ""]
    assert growth.cells((0.5, 0.01), (6.0, 36.0))[-1] == ""  # too little memory to measure


@pytest.mark.parametrize("method", factor.METHODS)
def test_each_factorization_is_measured_and_its_solution_checked(method, monkeypatch):
    monkeypatch.setattr(factor, "REPEATS", 1)
    assert factor.measure(method, "chain", 1e-4).entries >= 99 + 98  # the upper triangle
    monkeypatch.setattr(factor, "RESIDUAL", 1e-30)
    with pytest.raises(ArithmeticError, match="residual"):
        factor.measure(method, "chain", 1e-4)


def test_results_of_format_1_are_replayed(tmp_path, capsys):
    def answer(seconds):
        return {"status": "optimal", "seconds": seconds, "cost": 1.0, "violation": 0.0,
                "iterations": 7, "timings": {"epochs": 0.125}}  # fmt: skip

    case = {
        "reference": 1.0,
        "answers": {"PURECD": answer(0.25), "SCS": answer(1.0)},
        "verdicts": {"PURECD": "ok", "SCS": "ok"},
    }
    stored = {"format": 1, "solvers": ["PURECD", "SCS"], "size": 1.0, "limit": 4.0, "options": {},
              "machine": "a laptop", "cases": {"svm": case}}  # fmt: skip
    (tmp_path / "results.json").write_text(json.dumps(stored))
    main(["replay", str(tmp_path / "results.json")])
    assert "| svm | **0.25** | 1 | 4x |" in capsys.readouterr().out
