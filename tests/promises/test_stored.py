"""The second promise: what a release stored opens whole, and works. `record.py` stored these."""

import csv
import dataclasses
import json
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure

import purecd_model
from benchmarks.__main__ import main as benchmarks
from purecd_launcher import make_parser
from purecd_model import theory
from purecd_model.cli import run
from test_docs import ROOT, blocks

FIRST, SECOND = (Path(__file__).with_name(name) for name in ("c7b2e60", "ea1439f"))
TARGET = np.array([3.0, -2.0, 0.5])


@pytest.fixture(params=[FIRST, SECOND], ids=lambda folder: folder.name)
def release(request):
    return request.param


def stored(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def near(expected):
    return pytest.approx(expected, abs=1e-4)


def axes():
    return Figure().add_subplot()


def records(value):
    """Each dataclass instance that a value is or holds."""
    if dataclasses.is_dataclass(value):
        yield value
        value = vars(value)
    if isinstance(value, cp.Problem) and value.solver_stats:
        yield from records(value.solver_stats.extra_stats)
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from records(item)


@pytest.mark.parametrize(
    "path",
    # CVXPY 1.10 opens `renamed_atoms` only in the changelog's way, which has a test below.
    sorted(set(FIRST.parent.glob("*/*.pickle")) - {SECOND / "renamed_atoms.pickle"}),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_no_field_is_lost_or_missing_and_it_can_be_stored_again(path):
    value = stored(path.parent, path.stem)
    for record in records(value):
        fields = {field.name for field in dataclasses.fields(record)}
        assert {field for field in fields if not hasattr(record, field)} == set()
        assert set(vars(record)) <= fields | set(dir(type(record)))
    assert type(pickle.loads(pickle.dumps(value))) is type(value)


def test_a_solved_problem_keeps_its_answer_and_solves_at_a_new_parameter(release):
    problem = stored(release, "problem")
    x, report = problem.var_dict["x"], problem.solver_stats.extra_stats
    assert (problem.status, problem.value, report.objective) == ("optimal", near(9.25), near(9.25))
    assert x.value == near([1, -1, 0]) and problem.constraints[1].dual_value == near(2)
    assert str(report).startswith("PURECD: optimal")
    problem.param_dict["weight"].value = 5
    problem.solve(solver="PURECD", eps=1e-9)
    assert x.value == near([0.5, 0, 0])


def test_a_problem_with_a_sympy_atom_solves_again(release):
    problem, log_cosh = stored(release, "sympy_problem")
    x, least = problem.var_dict["x"], 2 * np.log(np.cosh(1))
    assert (x.value, problem.objective.value) == (near(2), near(least))
    assert problem.solve(solver="PURECD", eps=1e-9, warm_start=False) == near(least)
    cp.Problem(cp.Minimize(log_cosh(x - 7))).solve(solver="PURECD", eps=1e-9)
    assert x.value == near(7)


def test_a_report_prints_and_plots(release):
    report = stored(release, "report")
    assert (report.status, report.objective) == ("optimal", near(1.8))
    last = report.history[-1]
    assert (last.epochs, last.objective) == (report.epochs, near(1.8)) and last.error <= 1e-9
    assert "finished by PURE-CD" in str(report) and "1.8" in report._repr_html_()
    assert report.plot(axes()).lines


def test_an_infeasible_report_keeps_its_conflict(release):
    report = stored(release, "infeasible_report")
    assert str(report).startswith("PURECD: infeasible") and report.conflict_rows == ((0,), (0, 1))
    conflict = cp.Problem(cp.Minimize(0), list(report.conflict))
    conflict.solve(solver="PURECD")
    assert conflict.status == "infeasible"


def test_a_form_prints_plots_and_evaluates(release):
    form = stored(release, "form")
    assert all(word in str(form) for word in ("logistic", "x (3)", "S (3)", "semidefinite"))
    assert r"\log" in form._repr_latex_() and form.plot(axes()).has_data()
    assert "the dual" in str(form.dual()) and form.column_name(0) == "the variable x"
    # x = 0 and S = 2 I, whose free entries are its upper triangle.
    expected = np.log(2) + np.linalg.norm(TARGET) + np.log(3) + 4
    assert form.objective([0, 0, 0, 2, 0, 2]) == near(expected)
    assert form.objective(np.zeros(6)) == np.inf


def test_a_form_made_by_hand_is_solved_with_a_stored_method(release):
    method = stored(release, "method")
    assert (method.name, method.gamma) == ("dense", 0.5)
    assert theory.Run(stored(release, "plain_form"), method).step(3000).x == near([2.5, -1.5, 0])


def test_each_function_keeps_its_prox(release):
    functions = stored(release, "functions")
    assert len(functions) == 29
    for name, pair in functions.items():
        for function, prox in pair:
            assert function.prox(TARGET) == pytest.approx(prox, abs=1e-8), name


def test_a_comparison_prints_and_plots(release):
    comparison = stored(release, "comparison")
    assert "after 10 passes" in repr(comparison) and len(comparison.plot(axes()).lines) >= 2


def test_sweep_points_answer_to_their_problems_parts(release):
    problem, (first, second, failed) = stored(release, "sweep")
    x, weight = problem.var_dict["x"], problem.param_dict["weight"]
    assert (first[weight], first[x], first.value) == (2, near([1, -1, 0]), near(9.25))
    assert (first[problem.constraints[1]], second[x]) == (near(2), near([0.5, 0, 0]))
    assert str(second.report).startswith("PURECD: optimal")
    assert (failed.status, failed[x]) == ("error", None) and "nonnegative" in repr(failed)


def test_a_files_problem_keeps_its_names_and_prices(release):
    solved, rows = stored(release, "file_solved")
    assert solved.rows() == rows and solved.value == near(46)
    for problem in (solved, stored(release, "file_read")):
        assert problem.solve(solver="PURECD", eps=1e-9) == near(46)
        assert {c.name: c.value for c in problem.columns()} == near({"chairs": 2, "tables": 6})
        assert {r.name: r.dual for r in problem.rows()} == near(
            {"wood": 0, "paint": 1.5, "labour": 1}
        )


def test_a_solver_instance_solves(release):
    solver, x = stored(release, "solver"), cp.Variable()
    assert solver == purecd_model.PURECD() and repr(solver) == "PURECD()"
    assert cp.Problem(cp.Minimize(x), [x >= 3]).solve(solver=solver) == near(3)


@pytest.mark.parametrize("model", ["shop", "short"])
def test_the_json_report_keeps_each_key_and_its_meaning(release, model, monkeypatch, capsys):
    monkeypatch.chdir(release)
    run(make_parser().parse_args(["solve", f"{model}.lp", "--eps", "1e-9", "--json"]))
    then, now = json.loads(Path(f"{model}.json").read_text()), json.loads(capsys.readouterr().out)
    assert {key: type(now[key]) for key in then} == {key: type(then[key]) for key in then}
    assert then["timings"].keys() <= now["timings"].keys()
    # The rest tell how the answer was reached, which a better method may change.
    for key in then.keys() - {"timings", "epochs", "finished_by", "reason", "violation"}:
        assert now[key] == (near(then[key]) if isinstance(then[key], float) else then[key]), key


def test_the_solution_file_keeps_its_layout(release, tmp_path):
    model, path = str(release / "shop.lp"), tmp_path / "shop.csv"
    run(make_parser().parse_args(["solve", model, "--eps", "1e-9", "--solution", str(path)]))
    then, now = (list(csv.reader(p.read_text().splitlines())) for p in (release / path.name, path))
    assert now[0] == then[0] and [row[:2] for row in now] == [row[:2] for row in then]
    assert np.array(now)[1:, 2:].astype(float) == near(np.array(then)[1:, 2:].astype(float))


def test_benchmark_results_are_replayed(release, tmp_path, capsys):
    benchmarks(["replay", str(release / "benchmark.json"), "--picture", str(tmp_path / "p.svg")])
    table = capsys.readouterr().out
    assert all(word in table for word in ("transport", "PURECD", "CLARABEL"))
    assert "<svg" in (tmp_path / "p.svg").read_text()


def test_a_solver_instance_keeps_its_options():
    assert stored(SECOND, "solver_with_options") == purecd_model.PURECD(eps=1e-8, polish=False)


@pytest.mark.parametrize("name", ["solved_again", "differentiated"])
def test_a_problem_that_was_re_solved_or_differentiated_goes_on(name):
    problem = stored(SECOND, name)
    x, weight = problem.var_dict["x"], problem.param_dict["weight"]
    assert (problem.value, x.value) == (near(9.25), near([1, -1, 0]))
    weight.value = 5.0
    problem.solve(solver="PURECD", requires_grad=True)
    problem.backward()
    assert (x.value, weight.gradient) == (near([0.5, 0, 0]), near(-0.5))


def test_a_vertex_and_a_dual_model_keep_their_optimum():
    problem, dual = stored(SECOND, "vertex_and_dual")
    assert list(problem.var_dict["x"].value) == [2, 6] and "subject to" in str(dual)
    assert dual.solve(solver="PURECD") == near(36)


def test_atoms_that_cvxpy_renamed_open_in_the_changelogs_way():
    namespace = {}
    exec(*blocks(ROOT / "CHANGELOG.md"), namespace)
    with (SECOND / "renamed_atoms.pickle").open("rb") as file:
        problem = namespace["Unpickler"](file).load()
    assert (problem.value, problem.var_dict["x"].value) == (near(17), near(2))
    assert problem.solve(solver="PURECD", eps=1e-9, warm_start=False) == near(17)


def test_the_sensitivity_file_keeps_its_layout(tmp_path):
    path = tmp_path / "shop_sensitivity.csv"
    run(make_parser().parse_args(["solve", str(SECOND / "shop.lp"), "--sensitivity", str(path)]))
    then, now = (list(csv.reader(p.read_text().splitlines())) for p in (SECOND / path.name, path))

    def figures(rows):
        return [near(float(cell)) if cell[:1].isdigit() else cell for row in rows for cell in row]

    assert [float(c) if c[:1].isdigit() else c for row in now for c in row] == figures(then)
