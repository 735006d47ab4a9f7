"""When a large form is spared presolve."""

import cvxpy as cp
import pytest
import scipy.sparse as sp

import purecd_model
from purecd_model.form.presolve.screen import promising


@pytest.mark.parametrize("pressed", [True, False])
def test_envelopes_count_only_if_a_cost_presses_on_both_rows(pressed):
    X = sp.random_array((6000, 50), density=0.3, random_state=0, format="csr")
    w, t = cp.Variable(50), cp.Variable(6000)
    other = -X @ w - t <= 1 if pressed else t + X @ w <= 2
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [X @ w - t <= 1, other])
    assert promising(purecd_model.canonicalize(problem)) == pressed
