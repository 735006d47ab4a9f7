"""A `time_limit` that runs out while a certificate is sought, shrunk or repaired."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import purecd_model
from benchmarks.conflicts import can_hold
from purecd_model.engine.conflicts import irreducible
from purecd_model.engine.simplex import deadline
from purecd_model.engine.termination import certificates
from purecd_model.engine.termination.certificates import Certifier
from purecd_model.frontend import errors


def cycle():
    x = cp.Variable(6)
    steps = [x[i + 1] >= x[i] + 1 for i in range(5)]
    return cp.Problem(cp.Minimize(x[0]), [*steps, x[5] <= x[0]])


def shortage():
    ship = cp.Variable((3, 300), nonneg=True)
    served = cp.sum(ship, axis=0) >= np.linspace(10, 20, 300)
    return cp.Problem(cp.Minimize(cp.sum(ship)), [served, cp.sum(ship, axis=1) <= 500])


def late_report(problem, looks, monkeypatch):
    """The time runs out after so many looks at the clock. Also whether it did."""
    problem.solve(solver="PURECD", time_limit=1000)
    report, count = problem.solver_stats.extra_stats, itertools.count(-looks)
    with monkeypatch.context() as patch:
        for module in (errors, deadline):
            patch.setattr(module, "clock", lambda: 0.0 if next(count) < 0 else 1e300)
        assert problem.status == "infeasible" and report.reason and report.repair is not None
    return report, next(count) > 0


def test_the_diagnosis_stops_at_any_look_and_the_conflict_stands(monkeypatch):
    for looks in itertools.count(0, 7):
        report, was_late = late_report(cycle(), looks, monkeypatch)
        assert len(report.conflict) == 6
        if not was_late:
            break
        assert report.repair or "must move by at least 5" in report.reason
    assert looks > 50 and sum(abs(amount) for _, amount in report.repair) == pytest.approx(5)


@pytest.mark.parametrize("by_pivots", [True, False])
def test_the_smallest_conflict_so_far_is_given(by_pivots, monkeypatch):
    """Pivots shrink it step by step, and the shortcut for totals in one step."""
    if by_pivots:
        monkeypatch.setattr(irreducible, "FEW_MEMBERS", np.inf)
    sizes = []
    for looks in (0, *(2**k for k in range(12))):
        report, _ = late_report(shortage(), looks, monkeypatch)
        sizes.append(sum(map(len, report.conflict_rows)))
        assert not can_hold(report)
        assert ("The time_limit ran out" in report.reason) != report.irreducible
        if report.irreducible:
            break
    assert sizes == sorted(sizes, reverse=True) and len(set(sizes)) > 1 + by_pivots


def test_a_late_ray_is_checked_but_not_projected(monkeypatch):
    form = purecd_model.canonicalize(cycle())
    certifier = Certifier.of_infeasibility(form, form.matrix.on_threads(1))
    exact = form.h.support(np.ones(6))[0] + form.h.support(-np.ones(6))[0]
    rough = exact * (1 + 1e-3 * np.arange(6))
    assert certifier.certify(rough, 50) is not None
    monkeypatch.setattr(certificates, "null_projection", lambda *_: pytest.fail("it was projected"))
    assert certifier.certify(rough, 50, lambda: True) is None
    assert certifier.certify(exact, 50, lambda: True) is not None


def test_an_unread_objective_may_be_a_plain_float(monkeypatch):
    monkeypatch.setattr(errors, "clock", lambda: 1e300)
    problem = cp.Problem(cp.Minimize(-cp.log_det(cp.diag(cp.Variable(3)))))
    with pytest.warns(UserWarning, match="being read"):
        assert problem.solve(solver="PURECD", time_limit=1) == np.inf
