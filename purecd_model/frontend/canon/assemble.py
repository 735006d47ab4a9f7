"""From terms and limits to g, h and A."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.matrix import LinearMap
from purecd_model.form.matrix.building.parts import Part, Pick, Placed, Scale

from .affine.function import Affine, placed
from .builder import Builder, Term
from .denoise import Denoiser
from .fold import Folder, merged, require_finite, weighted
from .limits import Limits
from .parameters import Memory
from .rows import place_rows, place_single_columns


@dataclass(eq=False)
class Assembly:
    """The form's pieces, and what the way back needs."""

    A: LinearMap
    g: Separable
    h: Separable
    constant: float
    kept: Array
    """The builder's columns that are columns of A."""
    cost: Array
    row_sizes: Array
    terms: list[Term]
    row_terms: list[Term]
    limits: Limits
    setters: tuple[Array, Array]
    """For each slot, the row of a limit that sets its lower bound and its upper bound, or -1."""
    declared: Array | None = None
    """The columns' lower and upper bounds before the limits. A parameter map keeps none."""


def assemble(builder: Builder, memory: Memory, variables: list[slice]) -> Assembly:
    """`variables` are the columns of each of the user's variables."""
    kept = builder.needed[: builder.width].nonzero()[0]
    width = len(kept)
    renamed = _renaming(kept, builder.width)
    declared = _declared_bounds(builder, kept)
    limits, limit_rows, limit_arguments = place_single_columns(
        builder, [renamed(limit.argument) for limit in builder.limits]
    )
    terms = merged(builder.terms)
    on_raw_columns: list[Term] = []
    while True:  # only A shows which terms must leave g, and they then add rows to it
        folder = Folder(width, on_raw_columns)
        row_terms = _fold(builder, folder, terms, renamed, limits, declared)
        arguments = [renamed(term.argument) for term in row_terms] + limit_arguments
        term_rows = sum([term.argument.size for term in row_terms])
        scale = _common_scale(arguments, row_terms)
        parts = cast(Placed, placed(arguments))  # `share` has left no products
        A, prints, cancelled = memory.matrix(parts, (term_rows + len(limit_rows), width))
        found = folder.terms_on_raw_columns(A)
        if not found:
            break
        on_raw_columns += found
    if row_terms:
        require_finite(row_terms, prints[:term_rows])

    denoiser = Denoiser(builder, limits, folder, A, kept, variables)
    denoiser.note_cancelled(row_terms, limit_rows, cancelled)
    if limit_rows.size:
        limits.scale[limit_rows] = scale
    empty = denoiser.clean(limit_rows, prints[term_rows:], declared)
    if limit_rows.size:
        A = place_rows(A, prints, limit_rows, limits, folder.grouped, empty)

    start = width
    for term in row_terms:
        term.slots = np.arange(start, start + term.argument.size)
        term.scale = scale
        start += term.argument.size
    ranges, setters, sizes = limits.ranges(declared, A.shape[0])
    h = _row_functions(row_terms, scale, ranges[start:])
    cost = denoiser.cost(ranges[:width], A, h)
    g = folder.finish(cost, ranges[:width])
    if limits.limits and folder.has_terms:  # a function's domain may have taken a bound's place
        for setter, end in zip(setters, (LOWER, UPPER), strict=True):
            setter[:width][g.table[:, end] != ranges[:width, end]] = -1

    if row_terms:
        offsets = np.concatenate([term.argument.offset for term in row_terms])
        sizes[:term_rows] = (1 + np.abs(offsets)) / np.abs(scale)
    constant = builder.constant + folder.constant
    return Assembly(
        A, g, h, constant, kept, cost, sizes, terms, row_terms, limits, setters, declared
    )


def _renaming(kept: Array, count: int) -> Callable[[Affine], Affine]:
    """From the builder's columns, of which there are so many, to those that are kept."""
    if not len(kept) or kept[-1] == len(kept) - 1:
        return lambda argument: argument
    names = np.zeros(count, np.intp)
    names[kept] = np.arange(len(kept))
    return lambda argument: argument.renamed(names) if argument.auxiliary else argument


def _declared_bounds(builder: Builder, kept: Array) -> Array:
    """The bounds that variables declare on the kept columns: a row of lower ones, and of upper."""
    bounds = np.empty((2, builder.width))
    bounds[0], bounds[1] = -np.inf, np.inf
    for columns, lower, upper in builder.boxes:
        bounds[0, columns] = lower
        bounds[1, columns] = upper
    return bounds.take(kept, axis=1) if len(kept) < builder.width else bounds


def _row_functions(row_terms: list[Term], scale: Scale, ranges: Array) -> Separable:
    """h: the terms, and then this table of ranges for the rows of limits."""
    if not row_terms:
        return Separable(ranges.copy())
    terms = weighted(row_terms, scale)
    return Separable.stack([terms, Separable(ranges)]) if len(ranges) else terms


def _fold(
    builder: Builder,
    folder: Folder,
    terms: list[Term],
    renamed: Callable[[Affine], Affine],
    limits: Limits,
    declared: Array,
) -> list[Term]:
    """Offer g the terms that read one column at a time. Returns the terms that need rows."""
    rows = []
    piecewise_terms = []
    piecewise_picks = []
    groups = []
    for term in terms:
        builder.origin = term.origin  # which is named if its terms cancel
        pick = renamed(term.argument).as_pick()
        if pick is None:
            rows.append(term)
        elif term.function.groups:
            groups.append((term, pick))
        else:
            piecewise_terms.append(term)
            piecewise_picks.append(pick)
    rows += folder.add_piecewise(piecewise_terms, piecewise_picks)
    if groups:
        lower, upper = declared.copy()
        limits.tighten(lower, upper)
        rows += [term for term, pick in groups if not folder.add_group(term, pick, lower, upper)]
    return rows


def _common_scale(arguments: list[Affine], row_terms: list[Term]) -> Scale:
    """If all of A's parts have one scale, leave it to h, so that the data is not multiplied."""
    if len(arguments) != 1 or set(map(type, arguments[0].parts)) <= {Pick}:
        return 1.0
    parts = cast(tuple[Part, ...], arguments[0].parts)
    scale = parts[0].scale
    if any([np.count_nonzero(part.scale != scale) for part in parts[1:]]):
        return 1.0
    if isinstance(scale, float):
        can_take_it = 0 < abs(scale) < np.inf and scale != 1
    else:
        has_blocks = bool(row_terms) and row_terms[0].function.widest > 1
        can_take_it = not has_blocks and bool(scale.all() and np.isfinite(scale).all())
    if not can_take_it:
        return 1.0
    arguments[0] = Affine(tuple(replace(part, scale=1.0) for part in parts), arguments[0].offset)
    return scale
