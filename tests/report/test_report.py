import dataclasses
import pickle

import cvxpy as cp
import numpy as np
import pytest

import purecd_model

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def problem():
    rng = np.random.default_rng(0)
    X, w = rng.standard_normal((50, 8)), cp.Variable(8, name="w")
    gain = 100 - cp.sum(cp.pos(1 - X @ w)) - cp.norm1(w) - cp.max(w)
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= -1])


def report_of(**options):
    model = problem()
    model.solve(solver="PURECD", **options)
    return model, model.solver_stats.extra_stats


def test_figures_have_the_users_sign():
    model, report = report_of()
    best = problem().solve(solver="CLARABEL")
    for value in (
        model.value,
        report.objective,
        report.dual_objective,
        report.history[-1].objective,
    ):
        assert value == pytest.approx(best, rel=1e-4)
    assert report.gap == abs(report.objective - report.dual_objective)


def test_it_is_frozen_picklable_and_readable():
    _, report = report_of()
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.status = "infeasible"
    assert pickle.loads(pickle.dumps(report)) == report
    assert str(report).startswith(f"PURECD: optimal\n  {report.reason}\n  objective       ")
    assert f"{report.objective:.8g}" in repr(report)


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"max_epochs": 3}, "max_epochs"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda report: True}, "callback"),
    ],
)
def test_a_limit_gives_a_point_and_its_reason(options, limit):
    model, report = report_of(polish=False, eps=1e-9, **options)
    assert (model.status, report.status, report.limit) == ("user_limit", "user_limit", limit)
    assert limit in report.reason
    assert report.objective == pytest.approx(model.value)


def test_the_callback_sees_each_check():
    seen = []
    _, report = report_of(callback=seen.append, polish=False)
    assert {r.status for r in seen} == {"running"}
    assert [r.epochs for r in seen] == [check.epochs for check in report.history]
    assert [len(r.history) for r in seen] == list(range(1, len(seen) + 1))
    assert all(len(r.violations) == 2 for r in seen)


def test_verbose_prints_a_table_and_quiet_prints_nothing(capsys):
    report_of()
    assert capsys.readouterr() == ("", "")
    _, report = report_of(verbose=True)
    printed = capsys.readouterr().out
    assert "epoch       objective  dual objective" in printed
    assert f"{report.epochs:>9} {report.history[-1].objective:>15.7e}" in printed
    assert str(report) in printed


def test_a_form_and_its_dual_read_well():
    form = purecd_model.canonicalize(problem())
    lines = [" ".join(line.split()) for line in str(form).splitlines()]
    assert lines[0].startswith("minimize g(x) + h(Ax) - 100")
    assert "x w (8), 1 auxiliary" in lines
    assert "h 8 x one bound; 1 x fixed; 50 x one kink" in lines
    assert "maximum objective own prox 0 50" in lines
    assert "max objective epigraph 0 8" in lines
    assert "inequality constraints 8 0" in lines
    assert str(form.dual()).startswith("minimize g(y) + h(A'y) + 100")
    assert "9 x 59" in str(form.dual())
    assert b"cvxpy" not in pickle.dumps(form)
