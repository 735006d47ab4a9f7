"""Writing model files: a problem becomes a `Model`, which gets legal names and becomes text."""

import gzip
import os
import re
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..errors import Fault, FileWarning
from ..model import INFINITE_BOUND, Model, checked
from . import lp, mps
from .disk import replace_file
from .from_problem import model_of
from .names import LP_RULES, MPS_RULES, NameRules, with_legal_names

ENDING = re.compile(r"\.(lp|mps|qps)(\.gz)?\Z", re.IGNORECASE)
# This is gzip's own default. Python's takes several times as long, for a file 2% smaller.
GZIP_LEVEL = 6


class Format(NamedTuple):
    rules: NameRules
    lines: Callable[[Model], Iterator[str]]
    is_gzipped: bool


def write(problem: cp.Problem, path: str | os.PathLike[str]) -> None:
    """Write an LP, a QP or an integer model to a file that other solvers read.

    Each entry of a constraint becomes a row and each entry of a variable a column, in order and
    with their labels. Parameters count at their present values. Piecewise-linear atoms are written
    out, with rows and columns that follow the others. The file is replaced in one step.

    Args:
        problem: The model. It need not be solved, and does not change.
        path: It ends in `.lp` for the CPLEX LP format, or in `.mps` or `.qps` for free MPS. A
            further `.gz` compresses it.

    Raises:
        ValueError: The model has an atom or a constraint that the formats cannot hold, or bad data.
        OSError: The file cannot be written. An earlier file of that name is left as it was.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(
            f"write takes a cvxpy.Problem and then a path, not a {type(problem).__name__}."
        )
    name = os.fspath(path)
    format_of(name)  # before the work that a bad name would lose
    model = model_of(problem)
    _warn_of_huge_limits(model, name)
    try:
        save(checked(model), name)
    except Fault as fault:
        raise ValueError(f"{name} was not written: {fault}") from None


def format_of(path: str) -> Format:
    ending = ENDING.search(path)
    if ending is None:
        raise ValueError(
            f"The name {path!r} does not tell the format. End it in .lp or .mps, and add .gz to "
            "compress it."
        )
    if ending[1].lower() == "lp":
        return Format(LP_RULES, lp.lines, bool(ending[2]))
    return Format(MPS_RULES, mps.lines, bool(ending[2]))


def save(model: Model, path: str) -> list[tuple[str, str]]:
    """Write a model. Returns the old and the new name of each row and column that was renamed."""
    rules, lines, is_gzipped = format_of(path)
    legal = with_legal_names(model, rules)
    content = "\n".join([*lines(legal), ""]).encode()
    replace_file(path, gzip.compress(content, GZIP_LEVEL, mtime=0) if is_gzipped else content)
    before, after = (each.columns.names + each.rows.names for each in (model, legal))
    return [(old, new) for old, new in zip(before, after, strict=True) if old != new]


def _warn_of_huge_limits(model: Model, path: str) -> None:
    for side in (model.rows, model.columns):
        outward = np.array([-side.lower, side.upper])
        huge = np.flatnonzero(((outward >= INFINITE_BOUND) & (outward < np.inf)).any(axis=0))
        if huge.size:
            warnings.warn(
                f"{path}: {side.names[huge[0]]} has a limit of size {INFINITE_BOUND:g} or more, "
                "which in a file means no limit. If it matters, rescale the model.",
                FileWarning,
                stacklevel=3,
            )
