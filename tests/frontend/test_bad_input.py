from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import purecd_model
from purecd_model.runtime import memory

NAN, ONES = np.array([1.0, np.nan, 2]), np.ones((3, 3))


def refused(error, match, cost, *constraints, **options):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    with pytest.raises(error, match=match):
        problem.solve(solver="PURECD", **options)
    assert problem.status is None
    assert all(variable.value is None for variable in problem.variables())


def test_not_dcp():
    x = cp.Variable(3, name="x")
    shared = cp.abs(x)
    refused(cp.DCPError, r"log\(abs\(x\)\)", cp.sum(cp.log(shared)))
    refused(cp.DCPError, "constraints are not DCP", cp.sum(shared), shared >= 1)
    refused(cp.DCPError, "constraints are not DCP", 0, cp.norm(x) == 1)
    refused(cp.DCPError, "DCP", x[0] * x[1])
    refused(cp.DCPError, "DCP", x @ x)
    refused(cp.DCPError, "DCP", 1 / x[0])
    refused(cp.DCPError, "DCP", 0, cp.abs(cp.log(x)) <= 1)
    refused(cp.DCPError, "DCP", 0, cp.abs(x) <= cp.exp(x))
    refused(cp.DCPError, "DCP", 0, cp.SOC(x[0], cp.square(x)))
    refused(cp.DCPError, "DCP", cp.transforms.indicator([cp.abs(x) >= 1]))
    refused(cp.DCPError, "DCP", cp.Parameter(value=1.0) * cp.norm1(x))


@pytest.mark.parametrize("kind", [{"integer": True}, {"boolean": True}, {"integer": [(1,)]}])
def test_discrete_variables(kind):
    refused(cp.SolverError, "trucks", cp.sum(cp.Variable(3, name="trucks", **kind)))


def test_discrete_variables_in_a_geometric_program():
    n = cp.Variable(pos=True, integer=True, name="trucks")
    refused(cp.SolverError, "trucks", n, n >= 1.5, gp=True)


def test_different_variables_with_one_id():
    a = cp.Variable(name="oats")
    refused(ValueError, "oats and milk", a, cp.Variable(name="milk", var_id=a.id) >= 1)


def test_finite_set():
    x = cp.Variable()
    refused(cp.SolverError, "FiniteSet", x, cp.FiniteSet(x, [1, 2]))


def test_an_atom_that_nobody_can_expand():
    class cosh(cp.exp):
        pass

    refused(cp.SolverError, "cosh", cosh(cp.Variable()))


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: NAN @ x,
        lambda x: cp.sum(x) + np.inf,
        lambda x: cp.norm1(x - NAN),
        lambda x: cp.norm1(cp.multiply(NAN, x)),
        lambda x: cp.sum(cp.logistic(cp.multiply(NAN, x))),
        lambda x: cp.sum_squares((ONES * NAN) @ x),
        lambda x: cp.sum_squares(sp.csr_array(np.diag(NAN)) @ x),
        lambda x: cp.sum(cp.maximum(x, NAN)),
        lambda x: cp.max(x + NAN),
        lambda x: cp.sum(cp.rel_entr(x, NAN)),
        lambda x: cp.quad_form(x, cp.psd_wrap(ONES * NAN)),
        lambda x: cp.sum_squares(x / np.array([1.0, 0, 1])),
    ],
)
def test_nan_in_the_objective(cost):
    refused(ValueError, "The objective has NaN", cost(cp.Variable(3)))


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: x <= NAN,
        lambda x: cp.multiply(NAN, x) <= 1,
        lambda x: (ONES * NAN) @ x == 1,
        lambda x: cp.norm(x - NAN) <= 1,
        lambda x: x == NAN + 1j,
        lambda x: x == np.inf,
        lambda x: x <= -np.inf,
    ],
)
def test_nan_in_a_constraint(constraint):
    x = cp.Variable(3)
    refused(ValueError, r"Constraint 1 \(budget\)", 0, x >= 0, constraint(x).set_label("budget"))


def test_nan_that_is_indexed_away_does_not_count():
    x, known = cp.Variable(3), np.isfinite(NAN)
    rows = (ONES * NAN[:, None]) @ x
    cost = cp.sum(cp.abs(x - NAN)[known]) + cp.sum(rows[known]) / 9 + cp.square(x[1])
    problem = cp.Problem(cp.Minimize(cost), [rows[known] <= 99])
    assert problem.solve(solver="PURECD") == pytest.approx(1 - 1 / 36, rel=1e-4)


def test_parameters():
    x, price = cp.Variable(3), cp.Parameter(3, name="price")
    refused(cp.error.ParameterError, "price", price @ x)
    with pytest.raises(cp.error.ParameterError, match="price"):
        purecd_model.canonicalize(cp.Problem(cp.Minimize(price @ x)))
    price.value = np.ones(3)
    price.value[1] = np.nan
    refused(ValueError, "Parameter price", price @ x)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"epz": 1e-3}, "Did you mean 'eps'"),
        ({"max_iters": 9}, "Did you mean 'max_epochs'"),
        ({"eps": -1}, "eps must be"),
        ({"eps": np.nan}, "eps must be"),
        ({"eps": "1e-3"}, "eps must be"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"max_epochs": 2.5}, "max_epochs must be"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"polish": "no"}, "polish must be"),
        ({"schedule": "fast"}, "schedule must be one of adaptive"),
        ({"callback": 3}, "callback must be"),
    ],
)
def test_options(options, match):
    x = cp.Variable()
    refused(ValueError, match, cp.square(x), **options)
    problem = cp.Problem(cp.Minimize(cp.square(x - 1)))
    problem.solve(solver="PURECD")
    with pytest.raises(ValueError, match=match):
        problem.solve(solver="PURECD", **options)
    assert x.value == pytest.approx(1)


def test_a_model_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e8)
    refused(cp.SolverError, "10,000,000 columns", cp.sum(cp.Variable(10**7)))
    W = cp.Variable((500, 100))
    refused(cp.SolverError, "GB", cp.sum_squares(np.ones((5000, 500)) @ W))


@pytest.mark.parametrize("linux", [False, psutil.LINUX])
def test_the_memory_left_is_known_on_any_system(monkeypatch, linux):
    monkeypatch.setattr(psutil, "LINUX", linux)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1234))
    assert memory.available_memory() == 1234


@pytest.mark.skipif(not psutil.LINUX, reason="other systems do not enforce it")
def test_a_limit_on_the_address_space_counts():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 10**8, before[1]))
    try:
        left = memory.available_memory()
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
    assert left == pytest.approx(1e8, rel=0.2)
