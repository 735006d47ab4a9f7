"""The logarithm and the exponential of the kernels, against NumPy's."""

import numba
import numpy as np

from purecd_atoms.arithmetic import LEAST_POWER, exp, log


@numba.njit
def both(powers, values):
    for i in range(len(powers)):
        powers[i], values[i] = exp(powers[i]), log(values[i])


def test_both_are_good_to_a_few_ulps_over_the_whole_range():
    rng = np.random.default_rng(0)
    near_zero = rng.standard_normal(5000) * 10 ** rng.uniform(-15, 1, 5000)
    powers = np.concatenate([np.linspace(LEAST_POWER, -LEAST_POWER, 5001), near_zero])
    values = np.exp(powers)
    both(exps := powers.copy(), logs := values.copy())
    np.testing.assert_allclose(exps, values, rtol=1e-15)
    np.testing.assert_allclose(logs, np.log(values), rtol=1e-15)
