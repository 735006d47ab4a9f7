"""Turning the atoms of a parametric reading into terms, whose weights may vary with the inputs."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms import exp
from purecd_atoms.compiled import Array

from .. import internals as cvx
from ..canon.builder import Origin, Term, identity
from ..canon.reader import Atom
from ..canon.resolve import NO_RULE, resolve, typical_sizes
from ..canon.rules import RULES
from ..canon.rules.use import Use, each, repeated
from .reader import ONE, Entries, ParametricReader, fixed, require

Numbers = tuple[Array, Array, Array]  # places, inputs and values
SQUARES = (cvx.QuadForm, cp.quad_over_lin, cvx.Power, cvx.PowerApprox)
FAINT = 1e-12  # a square below this is zero, which says nothing about its size


def resolve_atoms(reader: ParametricReader) -> list[Numbers]:
    """Returns the weights of the terms' rows.

    An atom whose weight varies is taken with a weight of one, since its terms are linear in it.
    """
    builder, atoms, typical = reader.builder, reader.pending, typical_sizes(reader)
    typical = np.zeros(builder.width) if typical is None else typical
    products = np.concatenate([[], *(np.arange(c.start, c.stop) for c in reader.on_atoms)])
    products = products.astype(np.intp)
    outer = builder.cost[products]
    weighed = reader.expanded(products[outer != 0], products[outer != 0], outer[outer != 0])
    varying: dict[Term, sp.csr_array] = {}
    read = 0  # the entries of products that a term or a limit reads
    for atom in reversed(atoms):
        if np.count_nonzero(builder.needed[products]) > read:
            _need_factors(reader)
            read = int(np.count_nonzero(builder.needed[products]))
        reader.pending, before, columns = [atom], len(builder.terms), atom.columns
        own = (weighed[1] >= columns.start) & (weighed[1] < columns.stop)
        if builder.needed[columns].any() or _takes_epigraph(atom.node, own.any()):
            builder.needed[columns] |= builder.cost[columns] != 0
            builder.needed[weighed[1][own]] = True
            typical[columns] = np.maximum(typical[columns], _present_square(atom))
        elif own.any():
            sign = 1.0 if atom.node.is_atom_convex() else -1.0
            weights = _weights(weighed, own, columns, builder.cost[columns]) * sign
            builder.cost[columns] = sign
            cost, constant = builder.cost.copy(), builder.constant
            require(not resolve(reader, typical) and not builder.needed[columns].any())
            require(np.array_equal(cost, builder.cost) and constant == builder.constant)
            new = builder.terms[before:]
            varying |= {t: weights[_owners(atom.node, t, len(new), weights)] for t in new}
        elif type(atom.node) is cp.log_sum_exp and (builder.cost[columns] > 0).all():
            _as_exponentials(reader, reader.pending.pop())
        resolve(reader, typical)
    require(np.array_equal(builder.cost[products], outer))
    result, start = [], 0
    for term in builder.terms:
        size = term.argument.size
        if term in varying:
            found = sp.coo_array(varying[term])
            scale = np.broadcast_to(term.weight, size)[found.row]
            result.append((start + found.row, found.col - 1, found.data * scale))
        else:
            result.append(fixed(start + np.arange(size), term.weight))
        start += size
    return result


def _as_exponentials(reader: ParametricReader, atom: Atom) -> None:
    """log_sum_exp(t) is the least s + sum(exp(t - s)) - 1. The active set models those terms one by
    one, where the whole block would need its eigenvectors."""
    builder, weights = reader.builder, reader.builder.cost[atom.columns].copy()
    builder.origin = atom.inner or Origin(atom.source, "log_sum_exp", "own prox")
    argument, width = Use(reader, atom, None, 1.0).blocks()
    s = identity(builder.reserve(len(weights)), True)
    builder.term(exp(argument.size), argument - repeated(s, width), each(weights, width))
    builder.add_cost(s.plus(-1.0), weights)


def _need_factors(reader: ParametricReader) -> None:
    """What reads a product reads the atoms in it."""
    needed = reader.builder.needed
    for owner, column, _, _ in reader.products:
        needed[column[needed[owner] & (column != ONE)]] = True


def _takes_epigraph(node: cp.Expression, varies: bool) -> bool:
    """Whether its own prox is one that no tracker follows, or is not linear in its weight."""
    kind = type(node)
    if kind in (cp.maximum, cp.minimum):
        return len(node.args) > 2 or (varies and not any(map(_is_zero, node.args)))
    if kind in (cvx.Pnorm, cvx.PnormApprox):
        return bool(node.p == 2)
    if kind in (cp.max, cp.min, cp.norm_inf):
        return True
    return varies and (kind is cp.sum_largest or RULES.get(kind, NO_RULE).prox is None)


def _is_zero(node: cp.Expression) -> bool:
    return type(node) is cp.Constant and not node.shape and node.value == 0


def _present_square(atom: Atom) -> float:
    """Its value at the last answer sizes its cone, as a limit that is an input cannot."""
    value = atom.node.value if type(atom.node) in SQUARES else None
    size = 0.0 if value is None else float(np.abs(value).max())
    return size if FAINT < size < np.inf else 0.0


def _weights(weighed: Entries, own: Array, columns: slice, plain: Array) -> sp.csr_array:
    """One row for each entry of an atom, and one column for the constant and for each input."""
    varying = weighed[1][own] - columns.start, weighed[2][own], weighed[3][own]
    rows, factors, values = map(
        np.concatenate, zip(varying, fixed(np.arange(len(plain)), plain), strict=True)
    )
    return sp.csr_array((values, (rows, factors + 1)))


def _owners(node: cp.Expression, term: Term, terms: int, weights: sp.csr_array) -> Array:
    """The entry of the atom whose weight each row of its term has."""
    size, entries = term.argument.size, weights.shape[0]
    if entries == 1 or not (weights[1:] != weights[:-1]).nnz:
        return np.zeros(size, np.intp)
    require(isinstance(node, cvx.Elementwise) and terms == 1 and size == entries)
    return np.arange(size)
