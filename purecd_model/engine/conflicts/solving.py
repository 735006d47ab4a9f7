"""The solves that explain another one."""

from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from ..solver import solve
from ..task import Task


def solved(form: SaddleForm, task: Task) -> Solution:
    """Nobody wants their point after Ctrl-C, so that goes on to the user's program."""
    found = solve(form, task)
    if found.limit == "interrupt":
        raise KeyboardInterrupt
    return found
