"""When kernels are loaded, and the second process that helps the first solve compile."""

import subprocess
import sys

import pytest

from purecd_model.engine import warmup

SCRIPT = """
import sys, cvxpy as cp, purecd_model
from purecd_atoms.compiled import Kernel, defined

def missing():
    kernels = [each for each in defined if isinstance(each, Kernel)]
    return sum("dispatcher" not in vars(each) for each in kernels)

x, cap = cp.Variable(2, nonneg=True), cp.Parameter()
limits = [x[0] + 2 * x[1] <= cap, 3 * x[0] + x[1] <= 6]
first = cp.Problem(cp.Maximize(cp.sum(x)), limits)
for cap.value in (4, 5):
    first.solve(solver="PURECD")
print(missing())
for slope in range(5):
    cp.Problem(cp.Maximize(x[0] + slope * x[1]), limits).solve(solver="PURECD")
import purecd_model.engine.corners.curved, purecd_model.frontend.again.repeater
print(missing())
assert not {"sympy", "matplotlib", "distributed"} & set(sys.modules)
"""


def test_one_model_loads_what_it_calls_and_six_load_the_rest():
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    after_one, after_six = map(int, printed.split())
    assert after_one > 10 and after_six == 0


def test_the_command_compiles_the_kernels_of_analysis_and_theory_too():
    command = [sys.executable, "-m", "purecd_model", "compile"]
    count = int(subprocess.check_output(command, text=True).split()[0])
    assert count > len(warmup._kernels(warmup.FOLDERS))


@pytest.fixture
def at_exit(monkeypatch):
    calls = []
    monkeypatch.setattr(warmup.atexit, "register", lambda *call: calls.append(call))
    monkeypatch.setattr(warmup.threads, "available", lambda: 2)
    return calls


def test_the_second_process_finds_the_package_and_ends_well(at_exit):
    assert warmup._ask_for_help.__wrapped__().wait(timeout=240) == 0


def test_it_does_not_outlive_the_first(at_exit):
    process = warmup._ask_for_help.__wrapped__()
    [(function, *arguments)] = at_exit
    function(*arguments)
    assert process.poll() is not None


def test_a_frozen_program_is_not_started_again(at_exit, monkeypatch):
    monkeypatch.setattr("sys.executable", "/opt/planner/planner")
    assert warmup._ask_for_help.__wrapped__() is None and not at_exit
