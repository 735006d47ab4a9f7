"""The lines of a CPLEX LP file, in the spelling that HiGHS, CPLEX and Gurobi share."""

from collections.abc import Iterable, Iterator
from math import inf

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..model import Model
from ..slack_columns import SIGNATURE
from .numbers import number, numbers, one_sided
from .ranges import as_equations, is_ranged

# Lines are broken at this width, for people. CPLEX reads 560 characters, which any one term fits.
LINE_WIDTH = 100
COMPARISONS = {"E": "=", "G": ">=", "L": "<="}


def lines(model: Model) -> Iterator[str]:
    ordered = _leading_columns(model)
    model = as_equations(model, is_ranged(model))
    yield f"\\ {SIGNATURE}"
    yield "Maximize" if model.maximize else "Minimize"
    yield from _objective(model, ordered)
    yield "Subject To"
    yield from _rows(model)
    yield from _columns(model)
    yield "End"


def _leading_columns(model: Model) -> int:
    """How many columns the objective must list, if only with a zero, to keep all in their order.

    Readers number the columns as they meet them.
    """
    A = model.A.sorted_indices()
    first_met = np.full(A.shape[1], inf)
    np.minimum.at(first_met, A.indices, np.arange(A.nnz, dtype=float))
    comes_late = first_met >= np.append(first_met[1:], inf)
    must_lead = comes_late | (model.cost != 0) | (np.diff(model.Q.indptr) > 0)
    return int(np.flatnonzero(must_lead).max(initial=0)) + 1


def _objective(model: Model, leading: int) -> Iterator[str]:
    names = model.columns.names
    words = _opening(_terms(model.cost[:leading], names[:leading]))
    if model.Q.nnz:
        half = sp.triu(model.Q, format="csr").tocoo()
        pairs = zip(half.row.tolist(), half.col.tolist(), strict=True)
        products = [f"{names[i]}^2" if i == j else f"{names[i]} * {names[j]}" for i, j in pairs]
        sizes = np.where(half.row == half.col, half.data, 2 * half.data)
        words += ["+ [", *_opening(_terms(sizes, products)), "] / 2"]
    if model.offset:
        words.append(f"{'-' if model.offset < 0 else '+'} {number(abs(model.offset))}")
    return _wrapped([f"{model.objective_name}:", *words])


def _rows(model: Model) -> Iterator[str]:
    A, names = model.A.sorted_indices(), model.columns.names
    terms = _terms(A.data, [names[j] for j in A.indices.tolist()])
    kinds, sides = one_sided(model.rows.lower, model.rows.upper)
    ends = A.indptr.tolist()
    for i, (name, side) in enumerate(zip(model.rows.names, numbers(sides), strict=True)):
        own = _opening(terms[ends[i] : ends[i + 1]] or [f"0 {names[0]}"])
        yield from _wrapped([f"{name}:", *own, f"{COMPARISONS[kinds[i]]} {side}"])


def _columns(model: Model) -> Iterator[str]:
    names, lower, upper = model.columns.names, model.columns.lower, model.columns.upper
    is_integer, is_semi = np.zeros((2, len(names)), bool)
    is_integer[model.integer] = is_semi[model.semi] = True
    is_binary = is_integer & ~is_semi & (lower == 0) & (upper == 1)
    bounded = np.flatnonzero(((lower != 0) | (upper < inf)) & ~is_binary)
    if bounded.size:
        yield "Bounds"
        yield from map(
            _bound, [names[j] for j in bounded], numbers(lower[bounded]), numbers(upper[bounded])
        )
    for section, members in (
        ("Binaries", is_binary),
        ("Generals", is_integer & ~is_binary),
        ("Semi-continuous", is_semi),
    ):
        if members.any():
            yield section
            yield from _wrapped(names[j] for j in np.flatnonzero(members))


def _bound(name: str, lower: str, upper: str) -> str:
    """An upper bound always comes with the lower one, as readers differ on a negative one alone."""
    if lower == upper:
        return f" {name} = {lower}"
    if upper == "inf":
        return f" {name} free" if lower == "-inf" else f" {name} >= {lower}"
    return f" {lower} <= {name} <= {upper}"


def _terms(coefficients: NDArray[np.float64], names: list[str]) -> list[str]:
    signs = np.where(coefficients < 0, "-", "+").tolist()
    return [
        f"{sign} {name}" if size == "1" else f"{sign} {size} {name}"
        for sign, size, name in zip(signs, numbers(np.abs(coefficients)), names, strict=True)
    ]


def _opening(terms: list[str]) -> list[str]:
    """The terms, with no plus sign before the first."""
    return [terms[0].removeprefix("+ "), *terms[1:]]


def _wrapped(words: Iterable[str]) -> Iterator[str]:
    """The first two words stay together, so that no term is parted from its row's name."""
    line = ""
    for count, word in enumerate(words):
        if count > 1 and len(line) + len(word) >= LINE_WIDTH:
            yield line
            line = "  "
        line += " " + word
    yield line
