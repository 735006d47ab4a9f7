"""The rules of sifting: whether it pays, which columns to take, and when to choose again."""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.presolve.tables import is_bounded
from purecd_model.form.saddle import SaddleForm

from .. import settings


def first_size(form: SaddleForm, is_last_resort: bool) -> int | None:
    """Of the first set, apart from the columns that cannot rest. None if sifting cannot pay.

    An operator's long columns are written out only as a last resort, once its blocks are slow.
    """
    A = form.matrix
    may_copy = A.is_explicit or A.has_short_columns or is_last_resort
    if not may_copy or A.entries < settings.SIFTING_FEWEST_ENTRIES:
        return None
    most = settings.SIFTING_MOST_FIRST_SHARE * form.g.size
    size = max(settings.SIFTING_FIRST_SHARE * form.g.size, settings.SIFTING_FEWEST_COLUMNS)
    size = min(size, settings.SIFTING_ENOUGH_COLUMNS)
    if size > most:
        return None
    constraints = int(is_bounded(form.h.table).sum())
    size = max(size, settings.SIFTING_COLUMNS_PER_CONSTRAINT * constraints)
    return int(size) if size <= most else None


def next_size(size: int, support: int) -> int:
    """After a set of this size, in which `support` columns have left zero."""
    crowded = support > settings.SIFTING_CROWDED_SHARE * size
    wanted = settings.SIFTING_ROOM * support * (2 if crowded else 1)
    return int(max(settings.SIFTING_LEAST_GROWTH * size, wanted))


def best(scores: Array, size: int) -> Array:
    """The `size` highest scores' columns, in order. Ties are cut, as they may be most columns."""
    return np.sort(np.argpartition(scores, -size)[-size:])


def round_is_over(inside: float, outside: float, persisted: float, eps: float) -> bool:
    """`inside` is the error on the set, and `outside` what the other columns may add to it."""
    if inside < settings.SIFTING_INNER_TO_OUTER_ERROR * outside:
        return True
    is_lasting = persisted > settings.SIFTING_PERSISTENT_SHARE and outside > eps / 2
    near = settings.SIFTING_INNER_TO_PERSISTENT_ERROR * outside
    return is_lasting and inside < min(settings.SIFTING_ROUGH_ERROR, near)
