"""When a small form is spared presolve."""

import numpy as np
import pytest
import scipy.sparse as sp

from purecd_atoms import box
from purecd_model.form.presolve import presolve
from purecd_model.form.saddle import SaddleForm

pytestmark = pytest.mark.parametrize("stored", [np.asarray, sp.csr_array, sp.csc_array])


def covering(stored, fixed=1, needed=1.0, empty=False):
    """Each row asks for a sum of at least 1, or the first for `needed`, of columns in [0, 1]."""
    A, needs = np.random.default_rng(0).integers(1, 5, (10, 30)).astype(float), np.ones(10)
    A[0], needs[0] = 0.0 if empty else 1.0, needed
    g = box(30, 0.0, 1.0 * (np.arange(30) >= fixed)).tilt(1.0)
    return SaddleForm(stored(A), g, box(10, needs))


def test_a_few_removable_lines_stay(stored):
    form = covering(stored)
    assert presolve(form, thrifty=True).form is form
    assert presolve(form).form.shape == (10, 29)


def test_many_removable_lines_go(stored):
    assert presolve(covering(stored, fixed=8), thrifty=True).form.shape == (10, 22)


def test_a_row_with_no_interior_is_presolved(stored):
    assert presolve(covering(stored, needed=29.0), thrifty=True).form.shape == (0, 0)


@pytest.mark.parametrize("fault", [{"needed": 29.5}, {"empty": True}])
def test_a_row_that_cannot_hold_keeps_its_certificate(stored, fault):
    assert np.flatnonzero(presolve(covering(stored, **fault), thrifty=True).clash).tolist() == [0]
