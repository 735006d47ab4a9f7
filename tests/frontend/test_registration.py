import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import purecd_model


def small():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.norm1(x - 2)), [cp.sum(x) <= 1])


def fit():
    """One that presolve cannot finish."""
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.norm1(np.vander([0, 1, 2, 3], 2) @ x - [1, 2, 2, 5])))


def test_it_is_listed_and_never_the_default():
    assert "PURECD" in cp.installed_solvers()
    problem = small()
    problem.solve()
    assert problem.solver_stats.solver_name != "PURECD"


@pytest.mark.parametrize(
    "how", [{"solver": "purecd"}, {"solver": purecd_model.PURECD()}, {"solver_path": ["PURECD"]}]
)
def test_ways_to_ask_for_it(how):
    problem = small()
    assert problem.solve(**how) == pytest.approx(3, rel=1e-4)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.num_iters) == ("PURECD", stats.extra_stats.epochs)
    assert stats.solve_time > 0 < stats.setup_time
    assert problem.solve(solver="CLARABEL") == pytest.approx(3)


@pytest.mark.parametrize("imports", ["purecd_model, cvxpy", "cvxpy, purecd_model"])
def test_either_import_may_come_first(imports):
    script = f"import {imports}; assert cvxpy.installed_solvers().count('PURECD') == 1"
    subprocess.run([sys.executable, "-W", "error::RuntimeWarning", "-c", script], check=True)


def test_a_refusal_moves_on_along_a_solver_path():
    n = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(n), [n >= 0.5])
    assert problem.solve(solver_path=["PURECD", "HIGHS"]) == 1


def test_another_solver_along_a_path_gets_its_own_options():
    problem = fit()
    problem.solve(solver_path=[("PURECD", {"max_epochs": 0, "on_limit": "raise"}), ("SCS", {})])
    assert problem.solver_stats.solver_name == "SCS"
    with pytest.raises(ValueError, match="Cannot specify both"):
        problem.solve(solver="SCS", solver_path=["PURECD"])


def test_a_method_of_another_package_can_solve_with_it(monkeypatch):
    methods = cp.Problem.REGISTERED_SOLVE_METHODS
    monkeypatch.setitem(methods, "twice", lambda problem, **how: 2 * problem.solve(**how))
    assert small().solve(method="twice", solver="PURECD") == pytest.approx(6, rel=1e-4)


def test_cvxpys_own_arguments_keep_their_order_and_their_errors(capsys):
    problem = small()
    problem.solve("PURECD", False, True, True)  # warm_start, verbose and bibtex
    assert "alacaoglu" in capsys.readouterr().out and problem.compilation_time > 0
    with pytest.raises(ValueError, match="At most one"):
        problem.solve("PURECD", gp=True, qcp=True)
    with pytest.raises(cp.error.DPPError):
        problem.solve("PURECD", enforce_dpp=True, ignore_dpp=True)
    with pytest.raises(cp.SolverError, match="nlp"):
        problem.solve("PURECD", nlp=True)
    with pytest.raises(cp.error.DQCPError):
        cp.Problem(cp.Maximize(problem.objective.expr)).solve("PURECD", qcp=True)


def not_dpp():
    x, weight = cp.Variable(), cp.Parameter(value=2.0)
    return cp.Problem(cp.Minimize(cp.square(x - weight * weight * x - 1)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: small().solve(solver="SCS", max_iters=2),
        lambda: not_dpp().solve(),
        lambda: not_dpp().get_problem_data("SCS"),
        lambda: fit().solve(solver="PURECD", max_epochs=0),
        lambda: not_dpp().solve(solver_path=[("PURECD", {"nlp": True}), "CLARABEL"]),
        lambda: fit().solve(solver_path=[("PURECD", {"max_epochs": 0}), "CLARABEL"]),
    ],
)
def test_a_warning_points_at_the_users_line(call):
    with pytest.warns(UserWarning) as seen:
        call()
    assert {(w.filename, w.lineno) for w in seen} == {(__file__, call.__code__.co_firstlineno)}


def test_another_solver_keeps_what_it_has_compiled():
    x, cap = cp.Variable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(x), [x <= cap])
    chain = problem.get_problem_data("CLARABEL")[1]
    for cap.value, solver in enumerate(["PURECD", "PURECD", "CLARABEL", "PURECD", "CLARABEL"]):
        assert problem.solve(solver=solver) == pytest.approx(cap.value, abs=1e-7)
    assert problem.get_problem_data("CLARABEL")[1] is chain


def refused_models():
    x = cp.Variable(2)
    indefinite = cp.quad_form(x, cp.psd_wrap(np.array([[1.0, 2], [2, 1]])))
    weight = cp.Parameter(nonneg=True, value=np.array(1.0))
    weight.save_value(np.array(-1.0))
    yield cp.DCPError, cp.Problem(cp.Minimize(indefinite))
    yield cp.DCPError, cp.Problem(cp.Minimize(weight * cp.norm1(x)))
    yield ValueError, cp.Problem(cp.Minimize(cp.sum(x)), [x == np.inf])
    yield ValueError, cp.Problem(cp.Minimize(cp.quad_over_lin(x, 0)))
    yield ValueError, cp.Problem(cp.Minimize(cp.norm1(x - np.nan)))


@pytest.mark.parametrize(("kind", "problem"), list(refused_models()))
def test_every_refusal_keeps_its_type_and_moves_on_along_a_solver_path(kind, problem):
    with pytest.raises(kind):
        problem.solve(solver="PURECD")
    with pytest.raises(cp.SolverError, match="All solvers failed"):  # so the path was finished
        problem.solve(solver_path=["PURECD", "PURECD"])


def reason(problem, **how):
    problem.solve(**how)
    return problem.solver_stats.extra_stats.reason


def test_an_instance_holds_options_and_those_of_the_solve_win():
    problem = small()
    solver = pickle.loads(pickle.dumps(purecd_model.PURECD(eps=1e-8, warm_start=False)))
    assert repr(solver) == "PURECD(eps=1e-08, warm_start=False)"
    assert "1e-08" in reason(problem, solver=solver)
    assert "0.001" in reason(problem, solver=solver, eps=1e-3)
    assert "1e-05" in reason(problem, solver="PURECD")
    assert "1e-08" in reason(problem, solver=solver)
    data, chain, inverse = problem.get_problem_data(solver)
    problem.unpack_results(chain.solve_via_data(problem, data), chain, inverse)
    assert "1e-08" in problem.solver_stats.extra_stats.reason
    assert "1e-05" in reason(problem, solver=purecd_model.PURECD())
    with pytest.raises(ValueError, match="Did you mean 'eps'"):
        purecd_model.PURECD(tol=1e-3)


def test_an_instance_that_was_pickled_without_options_still_solves():
    stored = b"\x80\x02cpurecd_model.frontend.solver\nPURECD\n)\x81}X\x07\0\0\0problemNsb."
    assert small().solve(solver=pickle.loads(stored)) == pytest.approx(3, rel=1e-4)
