"""Run the steps in rounds, while they pay."""

import numpy as np

from ..saddle import SaddleForm
from .dense import trim
from .dominated import dominated_columns, empty_columns, fixed_columns
from .doubletons import doubletons
from .duplicates import duplicate_columns, duplicate_rows
from .presolved import Presolved
from .reach import bounded_rows, empty_rows
from .screen import promising
from .singleton_columns import singleton_columns, slacks
from .singleton_rows import singleton_rows
from .work import Clash, Work

ROUNDS = 12
PROGRESS = 0.02  # the share of the rows, columns and entries that earns another round

EVERY_ROUND = (
    singleton_rows,
    fixed_columns,
    bounded_rows,
    doubletons,
    slacks,
    singleton_columns,
    dominated_columns,
)
WHEN_STUCK = (duplicate_rows, duplicate_columns)
AT_THE_END = (singleton_rows, fixed_columns, empty_rows, empty_columns)


def presolve(form: SaddleForm) -> Presolved:
    """Remove what can be solved for by inspection. The form itself is never changed."""
    if not promising(form):
        return trim(form) if isinstance(form.A, np.ndarray) else Presolved.unchanged(form)
    work = Work(form)
    try:
        for _ in range(ROUNDS):
            goal = (1 - PROGRESS) * work.size
            for step in EVERY_ROUND:
                step(work)
            if work.size >= goal:
                for step in WHEN_STUCK:
                    step(work)
            if work.size >= goal or not work.entries.value.size:
                break
        for step in AT_THE_END:
            step(work)
    except Clash as clash:
        return work.finish(clash)
    return work.finish(None)
