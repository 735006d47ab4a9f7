"""The benchmarks' answer checker, which decides what counts as solved."""

import cvxpy as cp
import numpy as np
import pytest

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
