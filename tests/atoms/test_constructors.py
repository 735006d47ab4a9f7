import subprocess
import sys

import numpy as np
import pytest

import purecd_atoms as atoms


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: atoms.logistic(-1), ValueError, "size must be at least 0"),
        (lambda: atoms.linear(2.5), TypeError, "size must be a whole number"),
        (lambda: atoms.linear(2, [1, 2, 3]), ValueError, "slope must be a scalar or 2 values"),
        (lambda: atoms.linear(2, [1, np.inf]), ValueError, "slope must be finite, but entry 1"),
        (lambda: atoms.equal(1, 1j), TypeError, "target must hold real numbers"),
        (lambda: atoms.equal(1, "1"), TypeError, "target must hold real numbers"),
        (lambda: atoms.box(1, np.nan), ValueError, "lower must be a number"),
        (lambda: atoms.box(1, np.inf), ValueError, "lower must be below"),
        (lambda: atoms.box(2, [0, 2], 1), ValueError, "at most upper, but entry 1 is 2"),
        (lambda: atoms.square(1, -1), ValueError, "weight must be nonnegative"),
        (lambda: atoms.quantile(1, 1.5), ValueError, "level must be between"),
        (lambda: atoms.huber(1, -1), ValueError, "threshold must be nonnegative"),
        (lambda: atoms.power(2, [2, 1]), ValueError, "neither 0 nor 1"),
        (lambda: atoms.l2_norm(1, 0), ValueError, "width must be at least 1"),
        (lambda: atoms.l1_ball(1, 2, -1), ValueError, "radius must be nonnegative"),
        (lambda: atoms.power_cone(1, 1.0), ValueError, "strictly between"),
        (lambda: atoms.generalized_power_cone([0.5, 0.5]), ValueError, "one row a block"),
        (lambda: atoms.generalized_power_cone([[0.5, 0.6]]), ValueError, "row sums"),
        (lambda: atoms.semidefinite_cone(1, 0), ValueError, "order must be at least 1"),
        (lambda: atoms.exp(2).prox([1, 2, 3]), ValueError, "a scalar or 2 values"),
    ],
)
def test_bad_input_names_the_culprit(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(
    ("f", "v", "answer"),
    [
        (atoms.l2_ball(1, 2, 0), [3, 4], [0, 0]),
        (atoms.l1_ball(1, 2, 0), [3, -3], [0, 0]),
        (atoms.huber(1, 0), [5], [5]),
        (atoms.simplex(2, 1), [7, -7], [1, 1]),
        (atoms.simplex(1, 3), [1e17, 1e17, 0], [0.5, 0.5, 0]),
        (atoms.log_sum_exp(1, 1), [3], [2]),
        (atoms.second_order_cone(2, 1), [-1, 2], [0, 2]),
        (atoms.semidefinite_cone(2, 1), [-1, 2], [0, 2]),
        (atoms.generalized_power_cone([[1.0]]), [0, 2], [1, 1]),
        (atoms.exponential_cone(0), [], []),
        (atoms.huber(0), [], []),
    ],
)
def test_degenerate_cases(f, v, answer):
    np.testing.assert_allclose(f.prox(v), answer, atol=1e-15)


def test_a_function_does_not_follow_later_edits_to_its_parameters():
    radius = np.ones(1)
    ball = atoms.l2_ball(1, 2, radius)
    radius[0] = 9
    np.testing.assert_allclose(ball.prox([3, 4]), [0.6, 0.8])


def test_import_needs_neither_cvxpy_nor_sympy():
    code = "import sys, purecd_atoms; print({'cvxpy', 'sympy', 'mpmath'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
