"""Choosing each atom's route: its own prox, an epigraph, or CVXPY's cones.

Outer atoms go first, so when an atom's turn comes, every use of its value is known.
"""

from functools import cached_property, partial

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.building.parts import Pick

from .. import internals as cvx
from ..errors import NotConvexError, check_time
from ..names import file_name
from .affine.entries import spread
from .affine.function import Affine
from .builder import Origin, identity
from .constraints import add_constraint
from .perspective import expand_perspective
from .reader import Atom, Reader
from .rules import RULES
from .rules.use import Rule, Use
from .settings import require_known_settings

NO_RULE = Rule()

# Rounding can leave a weight of zero this far on the wrong side.
WEIGHT_ROUNDING = 1e-9
# Such a weight becomes this one, since a function's weight must be positive.
LEAST_WEIGHT = 1e-300
# A guess at an atom's size is not worth writing out a part with more nonzeros.
MOST_NONZEROS_FOR_A_GUESS = 100_000

# The names that users know, for the classes that have others.
ATOM_NAMES = {
    "GeoMean": "geo_mean",
    "GeoMeanApprox": "geo_mean",
    "HuberAtom": "huber",
    "HuberPerspectiveAtom": "huber",
    "MatrixFrac": "matrix_frac",
    "PartialProblem": "partial_optimize",
    "PerspectiveAtom": "perspective",
    "Pnorm": "pnorm",
    "PnormApprox": "pnorm",
    "Power": "power",
    "PowerApprox": "power",
    "QuadForm": "quad_form",
    "SuppFuncAtom": "suppfunc",
}

TRUSTED = (
    cvx.indicator,
    cvx.PartialProblem,
    cvx.SuppFuncAtom,
    cvx.Perspective,
    cp.quantum_rel_entr,
)
"""CVXPY evaluates these with a solver or expands them inexactly, so their columns are believed."""


def atom_name(node: cp.Expression) -> str:
    kind = type(node)
    if hasattr(node, "title"):  # the user's own function
        return str(node.title)
    if kind is cvx.QuadForm and file_name(node.args[0]):
        return "quadratic part"
    if kind is cp.quad_over_lin and node.args[1].is_constant():
        return "sum_squares"
    if cvx.is_a(node, cvx.Power) and node.p_used == 2:
        return "square"
    return ATOM_NAMES.get(kind.__name__, kind.__name__)


class _Guesses:
    """The atoms' `typical_sizes`, by the limits that there are now. Few rules ask for them."""

    def __init__(self, reader: Reader, given: Array | None):
        self._reader, self._given, self._limits = reader, given, len(reader.builder.limits)

    @cached_property
    def _sizes(self) -> Array | None:
        return typical_sizes(self._reader, self._limits) if self._given is None else self._given

    def of(self, atom: Atom) -> float:
        return 1.0 if self._sizes is None else float(self._sizes[atom.columns].max()) or 1.0


def resolve(reader: Reader, typical: Array | None = None) -> bool:
    """Turn every pending atom into terms and limits. Returns whether CVXPY expanded any."""
    builder = reader.builder
    guesses = _Guesses(reader, typical)
    expanded = False
    while reader.pending:
        check_time()
        atom = reader.pending.pop()
        builder.origin = atom.inner or Origin(atom.source, atom_name(atom.node), "own prox")
        weights = builder.cost[atom.columns].copy()
        needed = builder.needed[atom.columns]
        nested = bool(np.count_nonzero(needed))
        if not _by_rule(reader, atom, weights, needed | (weights != 0), nested, guesses):
            _expand(reader, atom, weights, nested)
            expanded = True
    return expanded


def _by_rule(
    reader: Reader, atom: Atom, weights: Array, used: Array, nested: bool, guesses: _Guesses
) -> bool:
    """Add the used entries by the atom's prox or its epigraph. Returns whether its rule could.

    An atom is `nested` if a term or a limit reads its value, and not only the objective.
    """
    rule = RULES.get(type(atom.node), NO_RULE)
    if not (rule.prox or rule.epigraph) or not (rule.boxed or used.all()):
        return False
    origin = reader.builder.origin
    entries = None if np.count_nonzero(used) == len(used) else used.nonzero()[0]
    use = Use(reader, atom, entries, 1.0 if atom.node.is_atom_convex() else -1.0)
    if entries is not None:
        _keep_domain(use, rule)
        if not entries.size:
            return True
    if not nested and rule.prox and rule.prox(use, _positive(use, weights[used])):
        return True
    if not rule.epigraph:
        return False
    if atom.inner is None:
        use.typical = partial(guesses.of, atom)
    bound = identity(atom.columns, True)
    bound = bound if use.sign > 0 else -bound
    if not rule.epigraph(use, bound if entries is None else bound.take(entries)):
        return False
    reader.builder.needed[atom.columns] = used
    if atom.inner is None or rule.conic:
        origin.route = "cone" if rule.conic else "epigraph"
    return True


def _positive(use: Use, weights: Array) -> Array:
    """The DCP rules settle the sign, unless data breaks the sign that was declared for it."""
    weights = weights * use.sign
    if np.count_nonzero(weights < -WEIGHT_ROUNDING):
        raise NotConvexError(
            f"A {atom_name(use.node)} has a weight of the wrong sign, so the model is not convex. "
            "Check the values of Parameters against the signs that they declare."
        )
    return np.maximum(weights, LEAST_WEIGHT)


def _keep_domain(use: Use, rule: Rule) -> None:
    """As in CVXPY, 0 * log(x) still asks for x >= 0."""
    functions = [operand for operand in use.atom.operands if isinstance(operand, Affine)]
    for sign, end in ((-1.0, rule.floor(use.node)), (1.0, rule.ceiling(use.node))):
        if end is None:
            continue
        for function in functions:
            known = np.flatnonzero(np.isfinite(function.offset))
            if known.size:
                use.builder.limit(function.plus(-end).times(sign).take(known))


def typical_sizes(reader: Reader, count: int | None = None) -> Array | None:
    """For each column of an atom, the size that the first `count` limits suggest for it."""
    limits = [each.argument for each in reader.builder.limits[:count] if each.argument.auxiliary]
    if not limits:
        return None
    typical = np.zeros(reader.builder.width)
    first_atom = min([atom.columns.start for atom in reader.atoms], default=0)
    columns, sizes = [np.zeros(0, np.intp)], [np.zeros(0)]
    for argument in limits:
        for part in argument.parts:
            if (
                part.columns.max(initial=-1) < first_atom
                or part.nonzeros > MOST_NONZEROS_FOR_A_GUESS
            ):
                continue
            if isinstance(part, Pick):
                columns.append(part.columns)
                sizes.append(argument.offset / part.scale)
            else:
                rows, own, values = part.triplets(0)
                columns.append(own)
                sizes.append(argument.offset[rows] / values / np.bincount(rows)[rows])
    size = np.abs(np.concatenate(sizes))
    np.maximum.at(typical, np.concatenate(columns), np.where(np.isfinite(size), size, 0))
    return typical


def _expand(reader: Reader, atom: Atom, weights: Array, nested: bool) -> None:
    """Replace one atom by CVXPY's cones. Its arguments keep their own routes."""
    builder = reader.builder
    node = atom.node
    origin = builder.origin
    value, constraints = _expansion(reader, atom)
    require_known_settings([value, *constraints])
    if any(cvx.is_a(constraint, cvx.Cone) for constraint in constraints):
        origin.route = "cone"
    elif atom.inner is None:
        origin.route = "epigraph"
    own = identity(atom.columns, True)
    reader.expanding = True
    fresh = type(value) is cp.Variable and not reader.knows(value) and not value.num_attributes
    if fresh and value.size == own.size:
        reader.bind(value, own)
        builder.needed[atom.columns] = True
    else:
        same_size = value.size == own.size
        entries = spread(reader.read(value), value.shape, value.shape if same_size else node.shape)
        if nested or type(node) in TRUSTED:
            builder.limit(entries - own, equal=True)
        else:
            builder.add_cost(entries, weights)
    for constraint in constraints:
        add_constraint(reader, constraint)
    reader.expanding = False


def _expansion(reader: Reader, atom: Atom) -> cvx.Expansion:
    node = atom.node
    if type(node) is cvx.indicator:
        cvx.check_rules(cp.Problem(cp.Minimize(0), node.args), False)  # CVXPY does not look inside
        return cp.Constant(0.0), node.args
    if type(node) is cvx.PartialProblem:
        return node.args[0].objective.expr, node.args[0].constraints
    if type(node) is cvx.Perspective:
        return expand_perspective(reader, node)
    if type(node) not in cvx.EXPANSIONS:
        where = "inside a constraint or another atom" if type(node) in RULES else "at all"
        raise cp.SolverError(
            f"PURECD cannot take the atom {atom_name(node)} {where}: CVXPY has no cone form for "
            "it. Rewrite it with other atoms."
        )
    args = [
        reader.stand_in(child, operand) if isinstance(operand, Affine) else cp.Constant(operand)
        for child, operand in zip(node.args, atom.operands, strict=True)
    ]
    return cvx.EXPANSIONS[type(node)](node, args, solver_context=None)
