import subprocess
import sys

import cvxpy as cp
import pytest

import purecd_model


def small():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.norm1(x - 2)), [cp.sum(x) <= 1])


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


def test_a_refusal_moves_on_along_a_solver_path():
    n = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(n), [n >= 0.5])
    assert problem.solve(solver_path=["PURECD", "HIGHS"]) == 1


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ("del cp.utilities.power_tools.is_power2", "is_power2"),
        ("del cp.Problem._construct_chain", "_construct_chain"),
    ],
)
def test_a_cvxpy_without_a_private_name_warns_and_still_works(change, name):
    script = f"""
import warnings, cvxpy as cp
hook = cp.Problem._construct_chain
{change}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import purecd_model
print(caught[-1].message)
cp.Problem._construct_chain = hook  # this release of CVXPY still needs it
try:
    purecd_model.PURECD
except ImportError as error:
    print(error)
x = cp.Variable()
print("PURECD" in cp.installed_solvers(), round(cp.Problem(cp.Minimize(x), [x >= 2]).solve()))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert output.count("Other solvers are unaffected") == 2
    assert name in output
    assert output.endswith("False 2\n")
