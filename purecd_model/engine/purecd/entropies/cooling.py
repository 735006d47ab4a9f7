"""Lowering the heat in stages. Each is quick from the last one's y, and nothing overflows."""

from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.matrix import NOTHING
from purecd_model.form.matrix.samples import spread
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from ...progress import Progress
from .. import settings
from .steps import Entropies, Steps


class WarmPlan(NamedTuple):
    point: Point
    shares: Array
    """For each column, the shares that it has of its rows' sums, added up."""


def first_heat(costs: Array) -> float:
    """At this one, no x is far from 1 when y is zero."""
    return float(np.abs(costs).max() / settings.FIRST_EXPONENT)


def cool(steps: Steps, heat: float, last_heat: float, progress: Progress) -> None:
    """Go through the stages from this heat down to the last, which is left out."""
    while heat > last_heat and not progress.limit(1.0):
        _stage(steps, heat, settings.STAGE_SWEEPS, settings.STAGE_ERROR, progress)
        heat /= settings.COOLING


def _stage(steps: Steps, heat: float, sweeps: int, error: float, progress: Progress) -> None:
    """A rough solve at one heat."""
    steps.refresh(heat)
    progress.spend(steps.refresh_work)
    for _ in range(sweeps):
        if progress.limit(1.0):
            break
        progress.spend(steps.sweep_work, 1.0)
        if not steps.sweep() > error:
            break
        if steps.is_stale:
            steps.refresh(heat)


def warm_plan(form: SaddleForm, columns: int, progress: Progress) -> WarmPlan | None:
    """For an LP under marginals, the optimum with so small an entropy added that about so many
    columns matter. Those that look best at y = 0 could not even meet the marginals.
    """
    A, g = form.matrix, form.g
    linear = Entropies.of(g) if A.has_short_columns and not g.groups else None
    if linear is None or g.table[:, LOWER].any():
        return None
    is_open = g.table[:, UPPER] > 0
    if not is_open.any():
        return None
    heat = first_heat(_usual(linear.costs[is_open]))
    linear.costs[~is_open] = np.inf
    steps = Steps.of(A, linear.costs, form.h)
    if steps is None or not heat > 0:
        return None
    last_heat = heat / settings.MOST_COOLING
    while True:
        _stage(steps, heat, settings.WARM_PLAN_SWEEPS, settings.WARM_PLAN_ERROR, progress)
        is_sparse = _columns_in_use(steps.x) <= settings.WARM_PLAN_SHARE * columns
        if is_sparse or heat <= last_heat or progress.limit(1.0):
            break
        heat /= settings.COOLING
    steps.refresh(heat)
    if not np.isfinite(steps.y).all():
        return None
    shares = A.products(NOTHING, 1 / np.abs(A @ steps.x), absolute=True)[1]
    shares *= steps.x * is_open
    return WarmPlan(Point(steps.x, steps.y), shares)


def _usual(costs: Array) -> Array:
    """Some of their sizes, without the huge ones that forbid a route. A heat to match those would
    leave y as huge as they are."""
    sizes = np.sort(np.abs(costs[spread(len(costs), settings.SAMPLED_COSTS)]))
    gaps = (sizes[1:] > settings.FORBIDDING_COST * sizes[:-1]) & (sizes[:-1] > 0)
    gaps[: int(settings.LEAST_USUAL_SHARE * len(sizes))] = False
    return sizes[: gaps.argmax() + 1] if gaps.any() else sizes


def _columns_in_use(x: Array) -> float:
    """So many equal entries would have the same sum and the same length."""
    return float(x.sum() ** 2 / (x @ x))
