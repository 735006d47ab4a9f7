"""Run the steps in rounds, while they pay."""

from collections.abc import Callable

from ..saddle import SaddleForm
from .activities import bounded_rows, empty_rows
from .census import little_to_remove
from .chain import chained
from .cone_heads import cone_heads
from .dense import trim
from .dominated import dominated_columns, empty_columns, fixed_columns
from .doubletons import doubletons
from .duplicates import duplicate_columns, duplicate_rows
from .envelopes import envelopes
from .epigraph_heads import epigraph_heads, has_tied_heads
from .least_squares import LeastSquares
from .named_residuals import named_residuals
from .presolved import Presolved
from .reducer import Clash, Reducer
from .screen import ALWAYS_TRIED_ENTRIES, promising
from .singleton_columns import singleton_columns, slacks
from .singleton_rows import singleton_rows
from .squared_slacks import squared_slacks
from .substitution import substitutions
from .tall_squares import tall_squares
from .totals import implied_by_totals

Step = Callable[[Reducer], None]

# Later rounds seldom remove enough to repay their passes.
MOST_PRESOLVE_ROUNDS = 12
# Another round is earned by removing this share of the rows, columns and entries,
EARNING_SHARE = 0.02
# plus so many, which stand for the cost of a round on nothing at all.
ROUND_OVERHEAD = 100

EVERY_ROUND = (
    singleton_rows,
    fixed_columns,
    bounded_rows,
    doubletons,
    slacks,
    named_residuals,
    singleton_columns,
    envelopes,
    dominated_columns,
    substitutions,
)
WHEN_STUCK = (duplicate_rows, duplicate_columns)
AT_THE_END = (singleton_rows, fixed_columns, empty_rows, empty_columns)


def presolve(
    form: SaddleForm,
    out_of_time: Callable[[], bool] = lambda: False,
    thrifty: bool = False,
    kept: LeastSquares | None = None,
) -> Presolved:
    """Remove what can be solved for by inspection. The form itself is never changed.

    With `thrifty`, a small form keeps a few such lines, which the interior point hardly notices.
    Tall least squares then shrink to their factor, which may be too hard for PURE-CD alone.
    `kept` holds that factor from one solve to the next.
    """
    done = cone_heads(form) or Presolved.unchanged(form)
    done = chained(done, implied_by_totals(done.form))
    done = chained(done, _in_rounds(done.form, out_of_time, thrifty))
    if done.clash is not None:
        return done
    done = chained(done, epigraph_heads(done.form))
    done = chained(done, squared_slacks(done.form))
    if not thrifty:
        return done
    return chained(done, tall_squares(done.form, out_of_time, kept or LeastSquares()))


def _in_rounds(
    form: SaddleForm, out_of_time: Callable[[], bool], thrifty: bool
) -> Presolved | None:
    if out_of_time():
        return None
    if not has_tied_heads(form):
        if thrifty and 0 < form.matrix.entries <= ALWAYS_TRIED_ENTRIES and little_to_remove(form):
            return None
        if not promising(form):
            return trim(form) if form.matrix.is_full else None
    reducer = Reducer(form)
    last_run: dict[Step, int] = {}

    def run(steps: tuple[Step, ...]) -> None:
        for step in steps:
            changed = last_run.get(step) != len(reducer.steps)
            if changed and (steps is AT_THE_END or not out_of_time()):
                last_run[step] = len(reducer.steps)
                step(reducer)

    try:
        for _ in range(MOST_PRESOLVE_ROUNDS):
            goal = (1 - EARNING_SHARE) * reducer.size - ROUND_OVERHEAD
            run(EVERY_ROUND)
            if reducer.size >= goal:
                run(WHEN_STUCK)
            if reducer.size >= goal:
                break
        run(AT_THE_END)
    except Clash as clash:
        return reducer.finish(clash)
    return reducer.finish(None)
