"""Three jobs have one folder each. `theory/` spells its methods out, so it stands aside."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "purecd_model"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
    if "theory" not in path.relative_to(PACKAGE).parts
}


def name_of(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


def called(node):
    return name_of(node.func) if isinstance(node, ast.Call) else None


def files_with(is_found, outside):
    return {
        file
        for file, tree in TREES.items()
        if not file.startswith(outside) and any(map(is_found, ast.walk(tree)))
    }


FACTORS = {"factorize", "factor_border", "LDL", "splu", "spsolve", "factorized"}
FACTORS |= {"dposv", "dpotrf", "dsytrf", "dsysv", "lu_factor", "cho_factor", "minres", "cg"}


def factors(node):
    return called(node) in FACTORS


def test_only_one_folder_factors_a_saddle_system():
    others = {
        "frontend/canon/cholesky.py": "the matrix of a quad_form",
        "form/presolve/least_squares.py": "the Gram matrix of least squares",
        "form/scaling/whiten.py": "the Gram matrix of the data",
        "form/scaling/elimination.py": "the Gram matrix of nearly dependent columns",
        "form/scaling/basis.py": "a change of variables",
        "engine/simplex/factor.py": "a basis",
    }
    assert files_with(factors, "linalg/") == others.keys()


def issues_a_status(node):
    """It makes the engine's `Solution`, or changes a status."""
    makes = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Solution"
    changes = called(node) == "replace" and any(key.arg == "status" for key in node.keywords)
    return makes or changes


def test_only_one_folder_issues_a_status():
    others = {
        "frontend/bisection.py": "it reports on many solves, each with its own status",
        "parts/result.py": "it reports on many solves too, of the parts and of the master problems",
    }
    assert files_with(issues_a_status, "engine/termination/") == others.keys()


STORAGES = {"ndarray", "csr_array", "csc_array", "sparray", "DenseMap", "SparseMap", "TiledMap"}


def asks_for_storage(node):
    if called(node) == "isinstance":
        return name_of(node.args[1]) in STORAGES
    if isinstance(node, ast.Compare):
        is_format = isinstance(node.left, ast.Attribute) and node.left.attr == "format"
        return is_format or any(
            name_of(side) in STORAGES - {"ndarray"} for side in node.comparators
        )
    return called(node) == "issparse"


def test_only_one_folder_branches_on_how_the_matrix_is_stored():
    assert files_with(asks_for_storage, ("form/matrix/", "form/presolve/")) == set()


def test_only_those_that_handle_cvxpys_constants_ask_whether_one_is_dense():
    def asks(node):
        return called(node) in ("is_dense", "is_sparse")

    owners = ("form/matrix/", "form/presolve/", "frontend/canon/", "analysis/")
    assert files_with(asks, owners) == set()


@pytest.mark.parametrize(
    ("is_found", "code"),
    [
        (factors, "scipy.linalg.lu_factor(K)"),
        (issues_a_status, "Solution('optimal', point)"),
        (issues_a_status, "replace(solution, status='optimal')"),
        (asks_for_storage, "sp.issparse(A)"),
        (asks_for_storage, "isinstance(A, np.ndarray)"),
        (asks_for_storage, "A.format == 'csr'"),
        (asks_for_storage, "type(A) is sp.csr_array"),
    ],
)
def test_each_fence_sees_a_breach(is_found, code):
    assert any(map(is_found, ast.walk(ast.parse(code))))


def test_the_engine_has_few_loose_files():
    assert len(list(PACKAGE.glob("engine/*.py"))) <= 10
