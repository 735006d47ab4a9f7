"""Arguments, limits, Ctrl-C and what `decompose` shows."""

import pickle
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

from part_models import PARTS, fit, stock, whole
from purecd_model import decompose
from purecd_model.parts import method, workers
from purecd_model.parts.messages import Answer

robust = partial(fit, cp.abs)


def test_a_limit_returns_the_best_point_between_true_bounds():
    optimum = whole(stock)[0].solve(solver="CLARABEL")
    with pytest.warns(UserWarning, match="limit of rounds"):
        result = decompose(stock, PARTS, max_rounds=3)
    assert (result.status, result.report.limit, result.report.rounds) == (
        "user_limit",
        "max_rounds",
        3,
    )
    assert result.value < optimum < result.bound and result.shared.sum() <= 110 + 1e-6
    with pytest.raises(cp.SolverError, match="on_limit") as raised:
        decompose(stock, PARTS, max_rounds=1, on_limit="raise")
    assert raised.value.result.report.rounds == 1


def test_the_time_limit_holds_while_parts_are_built_and_in_the_rounds(monkeypatch):
    with pytest.warns(UserWarning, match="before any point"):
        result = decompose(pytest.fail, PARTS, time_limit=0)
    assert result.report.limit == "time_limit" and result.shared is None

    def let_the_time_pass(report):
        if report.rounds == 2:
            monkeypatch.setattr(workers, "clock", lambda: np.inf)

    with pytest.warns(UserWarning, match="time limit"):
        result = decompose(robust, PARTS, time_limit=1e3, callback=let_the_time_pass)
    assert result.report.rounds == 2 and np.isfinite(result.value)


def test_a_callback_stops_the_rounds_and_ctrl_c_keeps_the_best_point():
    with pytest.warns(UserWarning, match="callback"):
        stopped = decompose(robust, PARTS, callback=lambda report: report.rounds == 4)

    def interrupt(report):
        if report.rounds == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        decompose(robust, PARTS, callback=interrupt)
    assert raised.value.result.report.limit == "interrupt"
    np.testing.assert_array_equal(raised.value.result.shared, stopped.shared)


def test_parts_that_cannot_be_solved_end_in_a_stall(monkeypatch):
    monkeypatch.setattr(workers, "answer", lambda *_: Answer())
    monkeypatch.setattr(method, "SETTINGS", replace(method.SETTINGS, patience=0))
    with pytest.raises(cp.SolverError, match="no more progress, before any point"):
        decompose(robust, PARTS)


def test_progress_the_log_and_the_report(capsys):
    result = decompose(robust, PARTS, progress=True, verbose=True)
    log, bar = capsys.readouterr()
    assert "building" in bar and "gap" in bar
    assert f"round {result.report.rounds}: value" in log and str(result.report) in log
    assert "with 4 parts" in result._repr_html_() and "epochs" not in str(result.report)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.report == result.report and "optimal" in repr(copy)
    pytest.importorskip("matplotlib")
    assert result.report.plot().lines[0].get_ydata()[-1] <= 1e-5


def test_what_travels_does_not_grow_with_the_data():
    def build(rows, part):
        w, X = cp.Variable(3), np.random.default_rng(part).normal(size=(rows, 3))
        return cp.Problem(cp.Minimize(cp.sum(cp.logistic(X @ w)))), w

    few, many = (decompose(partial(build, rows), PARTS).report for rows in (20, 2000))
    assert few.bytes_at_start == many.bytes_at_start and few.bytes_sent[0] == many.bytes_sent[0]


def test_integers_are_refused_unless_relaxed():
    def build(part):
        x = cp.Variable(integer=True)
        return cp.Problem(cp.Minimize(cp.square(x - part))), x

    with pytest.raises(cp.SolverError, match="integer"):
        decompose(build, [0, 1])
    assert decompose(build, [0, 1], integers="relax").value == pytest.approx(0.5)


def simple(shape=2, sense=cp.Minimize, **attributes):
    x = cp.Variable(shape, **attributes)
    return cp.Problem(sense(cp.sum(x)), [x >= 0]), x


@pytest.mark.parametrize(
    ("build", "parts", "options", "message"),
    [
        (simple()[0], [2], {}, "takes a function"),
        (simple, 4, {}, r"such as range\(8\)"),
        (simple, [], {}, "is empty"),
        (simple, [2], {"max_epochs": 3}, "no option 'max_epochs'.*max_rounds"),
        (simple, [2], {"max_rounds": 2.5}, "whole number"),
        (simple, [2], {"eps": 0}, "eps must be"),
        (simple, [2], {"executor": 4}, "executor must be"),
        (simple, [2, 3], {}, r"\(2,\) in part 2, but \(3,\) in part 3"),
        (lambda k: simple((2, 2), symmetric=k), [False, True], {}, "differently"),
        (lambda k: simple(2, [cp.Minimize, cp.Maximize][k]), [0, 1], {}, "other maximizes"),
        (lambda _: simple()[0], ["a"], {}, r"(?s)must return \(problem.*part 'a'"),
        (lambda _: (simple()[0], [cp.Variable()]), [0], {}, "one long Variable"),
        (lambda _: (simple()[0], cp.Variable(complex=True)), [0], {}, "must be real"),
    ],
)
def test_bad_input_is_named(build, parts, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        decompose(build, parts, **options)
