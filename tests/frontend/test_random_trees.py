import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st

from frontend import trees
from frontend.methods import assert_method, stalls
from purecd_model.form.matrix.building import writing
from purecd_model.frontend import internals
from purecd_model.frontend.canon.affine.function import placed
from purecd_model.frontend.canon.builder import Builder
from purecd_model.frontend.canon.parameters import Memory
from purecd_model.frontend.canon.reader import Reader
from purecd_model.frontend.errors import check_size

pytestmark = pytest.mark.filterwarnings("ignore")


def dense(value):
    return value.toarray() if sp.issparse(value) else np.asarray(value)


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from([1, writing.LARGE_BLOCK]))
def test_affine_trees_match_cvxpy_backend(seed, large):
    rng = np.random.default_rng(seed)
    variables = [trees.variable(rng), trees.variable(rng)]
    try:
        tree = trees.affine_tree(rng, variables, rng.integers(1, 8))
    except ValueError:  # CVXPY 1.9.0 cannot build an N-d array times a vector
        reject()
    reader = Reader(Builder(), Memory())
    reader.declare(variables)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "LARGE_BLOCK", large)  # small blocks take the large ones' route
        read = reader.affine(tree)
        if reader.atoms:  # a long cumsum
            return
        A = writing.write(placed([read]), (tree.size, reader.builder.width), check_size)
    x, weights = rng.standard_normal(A.shape[1]), rng.standard_normal(tree.size)
    entries = np.concatenate([dense(v.value(x)).ravel("F") for v in reader.layouts.values()])

    # CVXPY evaluates some atoms of sparse constants in the wrong shape.
    leaves = tree.parameters() + tree.constants()
    tree = tree.tree_copy({id(leaf): cp.Constant(dense(leaf.value)) for leaf in leaves})
    for layout in reader.layouts.values():
        layout.variable.save_value(dense(layout.value(x)))
    expected = dense(tree.value).ravel("F")
    np.testing.assert_allclose(A @ x + read.offset, expected, atol=1e-9)
    # The backend leaves cumsum to a reduction, and misplaces the rows of an off-diagonal.
    if not {"cumsum", "diag_mat"} & {atom.__name__ for atom in tree.atoms()}:
        theirs, offset = internals.coefficients(tree, variables)
        np.testing.assert_allclose(theirs @ entries + offset, expected, atol=1e-9)
    np.testing.assert_allclose(read.at(x), expected, atol=1e-9)
    np.testing.assert_allclose(read.dot(weights).at(x), weights @ expected, atol=1e-8)
    if sp.issparse(A):
        fresh = type(A)((A.data, A.indices, A.indptr), shape=A.shape)
        assert fresh.has_canonical_format
        assert A.data.all()


class OutOfEpochs(AssertionError):
    """The solve gave no verdict, which is another failure than a wrong one."""


@settings(max_examples=50)
@given(st.integers(0, 10**6))
@example(271)  # part of a ray underflows
@example(419)  # infeasible, and so is its dual
def test_dcp_trees_match_clarabel(seed):
    assert_matches_clarabel(seed, polish=True)


@pytest.mark.parametrize("seed", [*range(100), 271, 419, 6879])
def test_purecd_alone_matches_clarabel_on_dcp_trees(seed):
    assert_matches_clarabel(seed, polish=False, unjudged=pytest.skip)


@pytest.mark.parametrize(
    ("seed", "polish"),
    [
        (1059, True),
        pytest.param(1059, False, marks=stalls("for 170,000 epochs", OutOfEpochs)),
        (1419, True),
        (1419, False),
    ],
)
def test_a_tiny_tree_takes_few_epochs(seed, polish):
    assert_matches_clarabel(seed, polish, max_epochs=5_000)


def assert_matches_clarabel(seed, polish, max_epochs=50_000, unjudged=lambda reason: reject()):
    problem = trees.dcp_problem(seed)
    try:
        value, status = problem.solve(solver="CLARABEL"), problem.status
        if status == "unbounded":  # Clarabel has only a ray, so ask for a feasible point too
            feasible = cp.Problem(cp.Minimize(0), problem.constraints).solve(solver="CLARABEL") == 0
            value, status = (value, status) if feasible else (-value, "infeasible")
    except cp.SolverError:
        status = "failed"
    if status not in ("optimal", "infeasible", "unbounded"):
        unjudged("Clarabel has no verdict to compare with")
    problem.solve(solver="PURECD", warm_start=False, max_epochs=max_epochs, polish=polish)
    if problem.status == "user_limit":
        raise OutOfEpochs(problem.solver_stats.extra_stats.reason)
    assert problem.status == status
    assert_method(problem, polish)
    assert problem.value == pytest.approx(value, rel=1e-4, abs=1e-4)
    if status == "optimal":
        assert problem.value == pytest.approx(problem.objective.value, rel=1e-10, abs=1e-10)
        violations = [np.max(c.violation()) for c in problem.constraints]
        assert problem.solver_stats.extra_stats.violations == pytest.approx(violations, abs=1e-9)
        assert max(violations, default=0) <= 1e-4 * 5
