"""A model of two variables in the plane: its region, its level lines, and each method's path."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Solution
from purecd_model.form.program import Row
from purecd_model.report.plots import axes, plain

from ..inputs import Pair, Problem, as_form, whole
from ..instance import solve_accurately
from .captions import Border, name_of, write_names
from .region import TOUCHING_VIOLATION, Region
from .walks import FIRST_ORDER_STYLE, Drawable, Walk, walks

if TYPE_CHECKING:
    from purecd_model.report.plots import Axes

# This many points along each side make the level lines look smooth.
GRID_POINTS = 200
# This share of the extent is left around what is drawn, so that no corner lies on the frame.
PICTURE_MARGIN = 0.15
# A returned point that is this near to feasible and optimal, relatively, gets the optimum's star.
VISIBLE_ERROR = 1e-4
# The arrow of an unbounded model is this share of the frame long.
RAY_LENGTH = 0.4
# In an infeasible model, the allowed side of each border is shaded for this many cells of the grid.
BAND_CELLS = 7
# This many inches hold the picture with the legend beside it.
FIGURE_WIDTH = 8
REGION_COLOR = "#dceaf6"


def plot_path(
    problem: Problem,
    methods: Drawable | Iterable[Drawable] = (),
    passes: int = 50,
    *,
    start: Pair | None = None,
    seed: int = 0,
    output: str = "last",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the feasible region of a model of two variables, with each method's path on it.

    A method is one of `compare`'s, which runs for `passes` from `start`. It may also be "simplex",
    "dual_simplex", "interior_point", "barrier" or "central_path", which run to their end, or what
    their functions have returned. Gray curves are level lines of the objective. A star marks the
    optimum: the one that the last solve returned, if there are many. An unbounded model has an
    arrow instead, and an infeasible one shows what each constraint allows. Returns the axes.
    """
    passes = whole("passes", passes, 1)
    form = as_form(problem)
    region = Region(problem, form)
    solution = solve_accurately(form)
    paths = walks(problem, methods, passes, start, seed, output)
    frame = _frame(region, solution, paths)
    u, v = np.linspace(frame[0], frame[1], GRID_POINTS).T
    grid = np.stack(np.meshgrid(u, v), axis=-1)

    is_own_figure = ax is None
    ax = axes(ax)
    _shade(ax, region, grid, solution.status == "infeasible")
    borders = [_line(ax, region, row, frame) for row in region.lines]
    borders += [_curve(ax, region, row, grid) for row in region.curves]
    for label, points, style in paths:
        size = 3 if style == FIRST_ORDER_STYLE else 4
        (line,) = ax.plot(*points.T, style, markersize=size, lw=size / 3, label=plain(label))
        first = points[:1]
        ax.scatter(
            first[:, 0], first[:, 1], 70, facecolors="none", edgecolors=line.get_color(), zorder=3
        )
    focus = _mark_the_outcome(ax, region, solution, frame)
    write_names(ax, borders, np.vstack([focus, *(path.points for path in paths)]), focus, frame)
    across, up = map(plain, region.program.columns)
    ax.set(xlim=frame[:, 0], ylim=frame[:, 1], xlabel=across, ylabel=up)
    if is_own_figure:  # there is room for the legend where it hides nothing
        ax.figure.set(figwidth=FIGURE_WIDTH)
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    else:
        ax.legend(fontsize="small")
    return ax


def _frame(region: Region, solution: Solution, paths: list[Walk]) -> Array:
    """The lowest and the highest corner of the picture."""
    crossings = region.crossings()
    corners = crossings[region.holds(crossings)]
    known = [corners, *(path.points[:1] for path in paths if path.style == FIRST_ORDER_STYLE)]
    centre = solution.point.x[:2]
    if solution.status not in ("infeasible", "unbounded"):
        known += [centre] if region.program.returned is None else [centre, region.program.returned]
    elif len(corners) < 2:
        known += [crossings, region.feet(), np.zeros(2)]
    if solution.status == "unbounded":
        centre = _tail(region, centre)
        known.append(centre)
    elif solution.status == "infeasible":
        centre = np.vstack(known).mean(axis=0)
    # A path that diverges leaves the picture, rather than shrinking the region to a dot.
    reach = 2 * (np.ptp(np.vstack([*known, np.zeros(2)]), axis=0).max() or 1.0)
    near = [p.points[np.abs(p.points - centre).max(axis=1, initial=0) <= reach] for p in paths]
    shown = np.vstack([*known, *near, _curved_extent(region, solution, centre, reach)])
    spans = np.ptp(shown, axis=0)
    is_flat = spans <= VISIBLE_ERROR * np.abs(shown).max(axis=0) + TOUCHING_VIOLATION * reach
    margin = np.where(is_flat, reach / 2, PICTURE_MARGIN * spans)
    frame = np.array([shown.min(axis=0) - margin, shown.max(axis=0) + margin])
    if solution.ray is not None and solution.status == "unbounded":  # room for the arrow
        ray = _scaled(solution.ray[:2], frame) / (1 - RAY_LENGTH)
        frame += [np.minimum(ray, 0), np.maximum(ray, 0)]
    return frame


def _curved_extent(region: Region, solution: Solution, centre: Array, reach: float) -> Array:
    """A curved border has no corners, so the points of a coarse grid within it show its extent."""
    objective = region.program.objective
    if not (region.curves or objective.g.groups or objective.h.groups):
        return np.zeros((0, 2))
    side = np.linspace(-2 * reach, 2 * reach, GRID_POINTS // 2)
    points = centre + np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    if solution.status == "infeasible":
        allowed = [points[region.excess(row, points) <= 0] for row in region.curves]
        return np.vstack([np.zeros((0, 2)), *allowed])
    return points[region.holds(points)]


def _shade(ax: "Axes", region: Region, grid: Array, is_infeasible: bool) -> None:
    """The feasible region and the level lines. Without a region, a band inside each border."""
    u, v, points = grid[..., 0], grid[..., 1], grid.reshape(-1, 2)
    outside = region.outside(points).reshape(u.shape)
    if is_infeasible:
        for row in (*region.lines, *region.curves):
            excess = region.excess(row, points).reshape(u.shape)
            cells = excess / np.ma.masked_equal(np.hypot(*np.gradient(excess)), 0)
            ax.contourf(u, v, cells, [-BAND_CELLS, 0], colors=["C0"], alpha=0.2)
    elif outside.min() < 0:
        ax.contourf(u, v, outside, [outside.min() - 1, 0], colors=[REGION_COLOR])
    elif len(ends := (corners := region.crossings())[region.holds(corners)]) > 1:
        ax.plot(*ends.T, color=REGION_COLOR, linewidth=7, zorder=1)  # an equality leaves a segment
    objective = np.ma.masked_invalid(region.objective(points)).reshape(u.shape)
    if objective.count() and objective.max() > objective.min():
        ax.contour(u, v, objective, 10, colors="0.75", linewidths=0.6, linestyles="solid")


def _line(ax: "Axes", region: Region, row: Row, frame: Array) -> Border:
    normal, (low, high) = row.coefficients, frame
    # In the frame's own units the line is sampled evenly, whatever those of the variables are.
    middle, tilted = (low + high) / 2, normal * (high - low)
    foot = middle + (high - low) * tilted * (row.limit - normal @ middle) / (tilted @ tilted)
    along = (high - low) * np.array([-tilted[1], tilted[0]]) / np.linalg.norm(tilted)
    ax.axline(tuple(foot), tuple(foot + along), color="0.3", linewidth=0.9)
    points = foot + np.linspace(-1, 1, GRID_POINTS)[:, None] * along
    points = points[((low < points) & (points < high)).all(axis=1)]
    return Border(name_of(row, region.program.columns), points, np.tile(normal, (len(points), 1)))


def _curve(ax: "Axes", region: Region, row: Row, grid: Array) -> Border:
    excess = region.excess(row, grid.reshape(-1, 2)).reshape(grid.shape[:2])
    points = np.zeros((0, 2))
    if excess.min() < 0 < excess.max():
        drawn = ax.contour(grid[..., 0], grid[..., 1], excess, [0], colors="0.3", linewidths=0.9)
        points = np.vstack(drawn.allsegs[0])
    cell = grid[1, 1] - grid[0, 0]
    rises = [region.excess(row, points + d) - region.excess(row, points - d) for d in np.diag(cell)]
    return Border(row.name, points, np.transpose(rises) / cell)


def _mark_the_outcome(ax: "Axes", region: Region, solution: Solution, frame: Array) -> Array:
    """Returns the point that the marks are at."""
    point, returned = solution.point.x[:2], region.program.returned
    if solution.status == "infeasible":
        ax.plot([], [], " ", label="infeasible: each constraint allows its shaded side")
    elif solution.status == "unbounded" and solution.ray is not None:
        point = _tail(region, point)
        _arrow(ax, point, solution.ray[:2], frame)
    else:
        if returned is not None and _are_optimal(region, returned[None], point, VISIBLE_ERROR)[0]:
            point = returned
        elif returned is not None:
            ax.plot(*returned, "kx", markersize=8, label="what the last solve returned")
        ties = region.crossings()
        ties = ties[_are_optimal(region, ties, solution.point.x[:2], TOUCHING_VIOLATION)]
        if len(ties) > 1 and (np.ptp(ties, axis=0) > VISIBLE_ERROR * np.ptp(frame, axis=0)).any():
            _mark_ties(ax, ties)
        ax.plot(
            *point, "k*", markersize=11, zorder=4, label=_caption(region, solution, point, frame)
        )
    return point


def _mark_ties(ax: "Axes", ties: Array) -> None:
    """An optimal edge. If the whole region is optimal, there are no level lines to explain."""
    if np.linalg.matrix_rank(ties - ties[0], rtol=VISIBLE_ERROR) == 1:
        ax.plot(*ties.T, color="gold", linewidth=4, zorder=1.5, label="all optimal")


def _tail(region: Region, feasible: Array) -> Array:
    """An unbounded model's arrow starts at the best corner, if the region has one."""
    corners = region.crossings()
    corners = corners[region.holds(corners)]
    return corners[region.objective(corners).argmin()] if len(corners) else feasible


def _arrow(ax: "Axes", tail: Array, ray: Array, frame: Array) -> None:
    direction = _pair(ray / np.abs(ray).max(), np.ones(2))
    tip = tail + _scaled(ray, frame)
    ax.annotate("", tuple(tip), tuple(tail), arrowprops={"color": "C3", "width": 1.5})
    ax.plot([], [], color="C3", linewidth=2, label=f"unbounded along {direction}")


def _are_optimal(region: Region, points: Array, optimum: Array, tolerance: float) -> Array:
    (best,) = region.objective(optimum[None])
    is_as_good = np.abs(region.objective(points) - best) <= tolerance * (1 + abs(best))
    return region.holds(points, tolerance) & is_as_good


def _caption(region: Region, solution: Solution, point: Array, frame: Array) -> str:
    (value,) = region.objective(point[None]) * (-1 if region.program.maximize else 1)
    value = round(value, 9) + 0.0
    kind = "optimum" if solution.status == "optimal" else "best point found"
    return f"{kind} {_pair(point, frame[1] - frame[0])}, objective {value:.6g}"


def _pair(point: Array, sizes: Array) -> str:
    """An entry that cannot be told from zero in a picture of these sizes is written as 0."""
    first, second = np.where(np.abs(point) > VISIBLE_ERROR * sizes, point, 0.0)
    return f"({first:.4g}, {second:.4g})"


def _scaled(ray: Array, frame: Array) -> Array:
    return RAY_LENGTH * ray / np.abs(ray / (frame[1] - frame[0])).max()
