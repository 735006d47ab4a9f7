"""Reading an expression tree bottom-up, without recursion, into constants and affine functions."""

import contextlib
import math
from bisect import bisect_right
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix, as_dense
from purecd_model.form.matrix.building.constants import dense_floats, tidy

from .. import internals as cvx
from ..errors import BadData, ComplexData, check_size, check_time
from .affine.atoms import LINEAR, by_backend
from .affine.constants import evaluate
from .affine.entries import flat, spread
from .affine.function import Affine, Operand
from .affine.operators import without_kron
from .allowance import EIGENVALUE_NOISE
from .builder import ATTRIBUTE, OBJECTIVE, Builder, Origin, identity
from .cones import semidefinite
from .factor import Indefinite, is_definite
from .integers import integer_bounds, is_discrete
from .parameters import VOLATILE, Memory
from .support import support_value
from .variables import VariableLayout, lay_out

# The arguments of these are read only when they are expanded.
READ_WHEN_EXPANDED = (cvx.indicator, cvx.PartialProblem)
# A summed product with more entries is forgotten at once, so that a loop does not hoard memory.
LARGEST_KEPT_PRODUCT = 1000


@dataclass(slots=True, eq=False)
class Atom:
    """One occurrence of an atom that is not affine, and the columns that stand for its value."""

    node: cp.Expression
    operands: list[Operand]
    columns: slice
    source: int
    inner: "Origin | None"
    """Set if CVXPY's expansion of another atom made it."""


@dataclass(eq=False)
class Reader:
    """Turns expressions into operands. Atoms wait in `pending` until their uses are known."""

    builder: Builder
    memory: Memory
    layouts: dict[int, VariableLayout] = field(default_factory=dict)
    atoms: list[Atom] = field(default_factory=list)
    pending: list[Atom] = field(default_factory=list)
    expanding: bool = False

    def declare(self, variables: list[cp.Variable]) -> None:
        """Give the user's variables the first columns."""
        for variable in variables:
            if variable.id not in self.layouts:
                self.layouts[variable.id] = lay_out(self.builder, variable, False)
            self.memory.nodes[id(variable)] = (self.layouts[variable.id].entries, 0, variable)
        for layout in self.layouts.values():
            if layout.variable.num_attributes:
                self.builder.origin = Origin(ATTRIBUTE, layout.variable.name())
                self.restrict(layout)

    def bind(self, variable: cp.Variable, entries: Affine) -> None:
        self.memory.nodes[id(variable)] = (entries, VOLATILE, variable)

    def stand_in(self, node: cp.Expression, entries: Affine) -> cp.Variable:
        """A variable for these entries. It is affine and has no value, as CVXPY's rewrites need."""
        square = node.ndim > 1 and node.shape[-1] == node.shape[-2]
        variable = cp.Variable(node.shape, symmetric=square and bool(node.is_symmetric()))
        self.bind(variable, entries)
        return variable

    def knows(self, node: cp.Expression) -> bool:
        return id(node) in self.memory.nodes

    def atom_at(self, columns: Array) -> Atom | None:
        """The atom whose value all these columns stand for."""
        number = bisect_right(self.atoms, columns.min(), key=lambda atom: atom.columns.start) - 1
        inside = number >= 0 and columns.max() < self.atoms[number].columns.stop
        return self.atoms[number] if inside else None

    def affine(self, node: cp.Expression) -> Affine:
        operand = self.read(node)
        return operand if isinstance(operand, Affine) else spread(operand, node.shape, node.shape)

    def constant(self, node: cp.Expression) -> Array:
        """The value of an expression that holds no variable."""
        return as_dense(self.read(node))

    def read(self, root: cp.Expression) -> Operand:
        """An `Affine`, or the value of a constant expression."""
        known = self.memory.nodes
        todo = [root]
        while todo:
            node = todo.pop()
            if id(node) in known:
                continue
            kind = type(node)
            if kind not in LINEAR and cvx.is_a(node, cvx.Leaf):
                known[id(node)] = (*self._leaf(node), node)  # it is held so that its id stays
                continue
            if kind is cvx.MulExpression and (same := without_kron(node)) is not None:
                known[id(node)] = (self.read(same), known[id(same)][1], node)
                continue
            children = () if kind in READ_WHEN_EXPANDED else node.args
            operands = []
            depends = VOLATILE if self.expanding else 0
            for child in children:
                entry = known.get(id(child))
                if entry is None:  # come back to this node after its children
                    todo += (node, *reversed(children))
                    break
                operands.append(entry[0])
                depends |= entry[1]
            else:
                check_time()
                operand = self._apply(node, operands)
                if kind not in LINEAR or (isinstance(operand, Affine) and operand.auxiliary):
                    depends |= VOLATILE
                elif kind is cvx.Sum and not depends & VOLATILE:
                    self._release(node.args[0])
                known[id(node)] = (operand, depends, node)
        return known[id(root)][0]

    def restrict(self, layout: VariableLayout) -> None:
        """Impose a variable's sign, bounds and definiteness."""
        variable = layout.variable
        builder = self.builder
        attributes = variable.attributes
        shape = variable.shape
        if not layout.entries.size:
            return
        lower: Array | float = 0.0 if attributes["nonneg"] or attributes["pos"] else -np.inf
        upper: Array | float = 0.0 if attributes["nonpos"] or attributes["neg"] else np.inf
        if variable.bounds is not None:
            low, high = (flat(self.bound(bound), shape) for bound in variable.bounds)
            if not ((low < np.inf).all() and (high > -np.inf).all()):
                raise BadData(ATTRIBUTE, f"NaN or an impossible bound on {variable.name()}")
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        if is_discrete(variable):
            low, high = integer_bounds(variable)
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        if layout.plain:
            builder.boxes.append((layout.columns, lower, upper))
        else:
            for excess in (layout.entries.plus(-upper), (-layout.entries).plus(lower)):
                if np.isfinite(excess.offset).any():
                    builder.limit(excess)
        if attributes["PSD"] or attributes["NSD"]:
            semidefinite(builder, layout.entries.times(1.0 if attributes["PSD"] else -1.0), shape)

    def _release(self, summed: cp.Expression) -> None:
        """Each trace(A @ X) leaves vectors as long as X, which cost no more to make again."""
        if type(summed) is cvx.multiply and summed.size > LARGEST_KEPT_PRODUCT:
            for node in (summed, *summed.args):
                if type(node) in (cvx.multiply, cvx.transpose):
                    self.memory.nodes.pop(id(node), None)

    def _settle_curvature(self, constant: cp.Constant, matrix: Matrix) -> None:
        """The factor is needed anyway. CVXPY's test can take minutes, or fail a Gram matrix."""
        diagonal = matrix.diagonal()
        largest = diagonal[np.abs(diagonal).argmax()]
        if abs(largest) > EIGENVALUE_NOISE:
            with contextlib.suppress(Indefinite, FloatingPointError):  # CVXPY then names it
                self.memory.factored(constant, matrix, np.sign(largest), EIGENVALUE_NOISE)
                cvx.set_definite(constant, bool(largest > 0))

    def bound(self, bound: cp.Expression | Matrix | float) -> Array:
        """The value of one of a variable's bounds."""
        return dense_floats(self.read(bound) if isinstance(bound, cp.Expression) else bound)

    def _leaf(self, node: cvx.Leaf) -> tuple[Operand, int]:
        is_constant = type(node) is cp.Constant
        if not is_constant and cvx.is_a(node, cp.Variable):
            if not self.expanding:  # another object for a variable that is declared
                return self.layouts[node.id].entries, 0
            layout = lay_out(self.builder, node, True)
            if node.num_attributes:
                self.restrict(layout)
            return (layout.entries if node.size else np.zeros(node.shape)), VOLATILE
        if not is_constant and cvx.is_a(node, cp.Parameter):
            value, depends = self.memory.parameter(node)
        else:
            value = node.value
            depends = VOLATILE if self.expanding else 0
        if value.dtype.kind == "c" or (depends > VOLATILE and node.is_complex()):
            raise ComplexData
        return tidy(value, node.shape), depends

    def _evaluate(self, node: cp.Expression, operands: list[Operand]) -> Matrix:
        """A determinant's matrix is a condition on the model, even where it is a constant."""
        if type(node) is cvx.SuppFuncAtom:
            self.memory.solved_a_constant = True
            return np.asarray(support_value(node, operands[0]))
        value = evaluate(node, operands)
        outer = self.builder.origin
        if type(node) is not cp.log_det or outer.source != OBJECTIVE:
            return value
        matrix = as_dense(operands[0])  # some releases of CVXPY see only the determinant's sign
        if not np.isfinite(matrix).all() or is_definite(matrix):
            return value
        self.builder.origin = Origin(OBJECTIVE, "log_det", "cone")
        self.builder.limit(Affine((), np.ones(1)))
        self.builder.origin = outer
        return np.zeros(node.shape)

    def _apply(self, node: cp.Expression, operands: list[Operand]) -> Operand:
        shape = node.shape
        kind = type(node)
        if 0 in shape:
            return np.zeros(shape)
        if operands and not [a for a in operands if isinstance(a, Affine) and a.size]:
            return self._evaluate(node, operands)
        if shape:
            check_size(math.prod(shape), 0, 0, False)
        result = LINEAR[kind](node, *operands) if kind in LINEAR else None
        if result is not None:
            return result
        linear = cvx.is_a(node, cvx.AffAtom) and kind not in cvx.EXPANSIONS
        if linear and node.is_atom_convex() and node.is_atom_concave():
            return by_backend(node, operands)
        if cvx.is_a(node, cvx.Power) and node.p_used in (0, 1):
            return operands[0] if node.p_used else np.ones(shape)
        if kind is cvx.QuadForm and cvx.is_private(node.args[1]):
            self._settle_curvature(node.args[1], operands[1])
        origin = self.builder.origin
        columns = self.builder.reserve(math.prod(shape), needed=False)
        atom = Atom(node, operands, columns, origin.source, origin if self.expanding else None)
        self.atoms.append(atom)
        self.pending.append(atom)
        return identity(columns, True)
