"""The private side of CVXPY's expressions: their ids, caches, copies and coefficients."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality
from cvxpy.cvxcore.python import canonInterface
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.lin_ops.lin_utils import ID_COUNTER

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix

from .kinds import Leaf, Node

# Of all that CVXPY remembers in a node, only these still hold for a copy with the same leaves.
CACHES_OF_LEAVES = ("variables__cache__", "parameters__cache__")


class OwnElementwise(Elementwise):
    """The base of an atom of ours. It answers CVXPY's private questions from these two methods."""

    def domain_constraints(self) -> list[cp.Constraint]:
        raise NotImplementedError

    def slopes(self, values: Matrix) -> Array | None:
        """The derivative at each entry, in Fortran order, or None if one is not defined."""
        raise NotImplementedError

    def _domain(self) -> list[cp.Constraint]:
        return self.domain_constraints()

    def _grad(self, values: list[Matrix]) -> list[Matrix | None]:
        slopes = self.slopes(values[0])
        return [None if slopes is None else sp.diags_array(slopes, format="csc")]

    def _supports_diffengine(self) -> bool:
        """That backend has a fixed list of atoms. The others ask the atom, which explains."""
        return False


def is_a(node: Node, kind: type) -> bool:
    """`isinstance`, without the search of all subclasses that an abstract class begins with."""
    return kind in type(node).__mro__


def composes(node: cp.Expression) -> bool:
    """Whether CVXPY finds the node's curvature by the composition rule and nothing else."""
    kind = type(node)
    return kind.is_convex is Atom.is_convex and kind.is_concave is Atom.is_concave


def jacobians(node: cp.Expression, values: list[Matrix]) -> list[Matrix | None]:
    """The transposed Jacobian of an atom in each argument, or None where CVXPY finds none."""
    return list(node._grad(values))


def with_args(node: Node | cp.Problem, args: list[Node | list[cp.Constraint]]) -> Node | cp.Problem:
    """A copy of an expression, a constraint or a problem that remembers no answers of its own."""
    copy = object.__new__(type(node))
    for name, value in vars(node).items():
        if name in CACHES_OF_LEAVES or not (name.endswith("__cache__") or name.startswith("_lazy")):
            vars(copy)[name] = value
    copy.args = args
    if is_a(node, cp.Problem):
        copy._objective, copy._constraints = args
    elif is_a(node, Equality) or is_a(node, Inequality):
        left, right = copy.args
        copy._expr = left - right
    return copy


def private_constant(constant: cp.Constant) -> cp.Constant:
    copy = with_args(constant, [])
    copy._purecd_private = True
    return copy


def is_private(node: cp.Expression) -> bool:
    return hasattr(node, "_purecd_private")


def set_definite(constant: cp.Constant, positive: bool) -> None:
    """Answer CVXPY's questions about a private, nonzero matrix that is semidefinite."""
    constant._psd_test, constant._nsd_test = positive, not positive


def next_id() -> int:
    return int(ID_COUNTER.count)


def skip_ids(taken: int) -> None:
    """CVXPY counts ids anew in each process, so new objects could get those of unpickled ones."""
    if taken >= ID_COUNTER.count:
        ID_COUNTER.count = taken + 1


def stored_value(leaf: Leaf) -> Matrix | None:
    """A leaf's value, without the warning and the dense copy that a sparsity pattern brings."""
    return leaf.value if leaf.sparse_idx is None else leaf.value_sparse


def discrete_entries(variable: cp.Variable) -> tuple[Array, Array]:
    """Which entries are boolean, and which integer. CVXPY 1.10 reads a list of them otherwise."""
    as_index = getattr(variable, "_discrete_numpy_index", tuple)
    boolean, integer = np.zeros((2, *(variable.shape or (1,))), bool)
    for marks, index in ((boolean, variable.boolean_idx), (integer, variable.integer_idx)):
        if len(index):
            marks[as_index(index)] = True
    return boolean.reshape(variable.shape), integer.reshape(variable.shape)


def coefficients(
    expression: cp.Expression, variables: list[cp.Variable]
) -> tuple[sp.csc_array, Array]:
    """CVXPY's own matrix and offset of an affine expression that has no parameters."""
    starts = np.cumsum([0] + [variable.size for variable in variables]).tolist()
    columns = {v.id: start for v, start in zip(variables, starts, strict=False)}
    rows = expression.size
    width = starts[-1]
    tree = [expression.canonical_form[0]]
    tensor = canonInterface.get_problem_matrix(
        tree, width, columns, {CONSTANT_ID: 1}, {CONSTANT_ID: 0}, rows, cp.SCIPY_CANON_BACKEND
    ).tocoo()
    column, row = np.divmod(tensor.row, rows)
    matrix = sp.csc_array((tensor.data, (row, column)), shape=(rows, width + 1))
    return matrix[:, :width], matrix[:, [width]].toarray().ravel()
