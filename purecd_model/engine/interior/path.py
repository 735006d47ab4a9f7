"""Following the central path, by Mehrotra's predictor and corrector (1992)."""

import numpy as np

from purecd_atoms.piecewise import CURVATURE
from purecd_model.linalg.kkt import schur, system
from purecd_model.linalg.kkt.system import System
from purecd_model.linalg.pointers import at
from purecd_model.runtime.routines import optional_routine, prepare, routine
from purecd_model.runtime.structs import Floats, Struct, struct

from . import direction, settings, terms
from .direction import Directions
from .model import Model
from .residuals import Residuals, measure
from .start import estimate
from .terms import Terms, piecewise

# A row of the log holds the figures of a `steps.Step`, and then u.
FIGURES = 9
# Kappa starts with at least this share of the gap. Among many slacks it would otherwise count for
# nothing, and tau would undo most of the first steps.
FIRST_KAPPA_SHARE = 0.05
# A direction's error is measured unless it is foreseen to be below this share of what is allowed.
SAFE_MISS = 1e-2


@struct
class Path(Struct):
    """The iterate, with tau kept at 1 (see `direction`); `tau` records what it would have been."""

    model: Model
    terms: Terms
    system: System
    errors: Residuals
    directions: Directions
    correctors: int
    cheap_correctors: int  # the others are worth their cost only after a short step
    linear: bool  # only in a linear program can x and y take steps of different lengths
    careful: bool  # whether the predictor is refined too
    mu_at_miss: float  # when the directions' `miss` was measured, or 0 if that says nothing now
    steps: int
    best_step: int
    best_error: float
    idle_steps: int  # since the last that made progress
    error_to_beat: float  # for a step to count as progress
    has_diverged: bool  # whether any step has hinted that there is no optimum
    has_ended: bool
    tau: float
    kappa: float
    first_kappa: float
    mu: float
    dkappa: float
    primal: float  # the longest step along the direction for the primal unknowns
    dual: float
    reach: float  # the mean of the two, each up to 1
    kept: Floats  # the direction before Gondzio's corrector

    def __init__(
        self, model: Model, all_terms: Terms, equations: System, cheap: int, is_brief: bool
    ):
        self.model, self.terms, self.system = model, all_terms, equations
        self.errors = Residuals(model.size)
        self.directions = Directions(model, equations, self.errors, bool(all_terms.semidefinite))
        self.kept = np.zeros(model.size)
        self.cheap_correctors = cheap
        if all_terms.flat:
            self.correctors = cheap if is_brief else max(cheap, 1)
        if not is_brief:
            equations.solve_in_pairs()
        if self.correctors:
            prepare(_recenter)
        self.linear = all_terms.flat and not np.count_nonzero(model.table[:, CURVATURE])


@routine
def start(p: Path) -> bool:
    terms.mark(p.terms, p.model, p.kept)
    mu = estimate(p.model, p.kept, p.system, p.errors, p.directions)
    if not mu > 0:
        return False
    terms.start(p.terms, p.model, mu)
    p.kappa = p.first_kappa = max(settings.FIRST_KAPPA, FIRST_KAPPA_SHARE * p.terms.degree) * mu
    p.tau, p.best_error, p.error_to_beat = 1.0, np.inf, np.inf
    return _linearize(p)


@routine
def advance(p: Path, log: Floats, most: int, target: float, eps: float) -> int:
    """Take steps, each with a row of the `log`, up to one that the loop must see: one that is
    worth a check, or that may diverge. The error aims at `target`, and may settle for `eps`.

    Returns their number. If `has_ended` is set, there is none to take after them.
    """
    model, errors = p.model, p.errors
    for count in range(most):
        if not _step(p):
            p.has_ended = True
            return count
        p.has_ended = _is_last(p, max(errors.primal, errors.dual, errors.gap))
        infeasible, unbounded = _diverges(p, 1.0), _diverges(p, -1.0)
        hints = infeasible or unbounded
        p.has_diverged = p.has_diverged or hints
        primal, dual, gap = errors.objective, errors.dual_objective, errors.gap
        if p.has_diverged:  # errors relative to a huge point say nothing, until the two agree
            gap = max(gap, abs(primal - dual) / (max(abs(primal), abs(dual)) + 1e-300))
        error = max(errors.primal, errors.dual, gap)
        conclusive = _is_worth_a_check(p, error, gap, target, eps)
        if p.steps == 1 or error < p.best_error:
            p.best_step, p.best_error = p.steps, error
        row = at(log, count * (FIGURES + model.size))
        row[0], row[1], row[2], row[3], row[4] = primal, dual, errors.primal, errors.dual, gap
        row[5], row[6], row[7], row[8] = error, infeasible, unbounded, conclusive
        for i in range(model.size):
            row[FIGURES + i] = model.u[i]
        if p.has_ended or conclusive or hints or p.steps >= settings.LATE_STEP:
            return count + 1
    return most


@routine
def _is_worth_a_check(p: Path, error: float, gap: float, target: float, eps: float) -> bool:
    """The last digits come two to a step, so they are waited for while the error keeps falling."""
    if error <= settings.SLOWING * p.best_error:
        return error <= target
    return gap <= eps or p.best_error < min(error, settings.DOUBTFUL_ERROR)


@routine
def _is_last(p: Path, error: float) -> bool:
    """Count a step that left this error. True if the steps no longer improve."""
    p.steps += 1
    p.idle_steps += 1
    if error < p.error_to_beat:
        p.error_to_beat, p.idle_steps = settings.PROGRESS_SHARE * error, 0
    if p.idle_steps > settings.MOST_IDLE_STEPS and p.error_to_beat < settings.NEARLY_SOLVED_ERROR:
        return True
    is_spent = error < settings.SOLVED_ERROR or p.tau < settings.LEAST_TAU
    return is_spent or p.steps == settings.MOST_PATH_STEPS


@routine
def _diverges(p: Path, sign: float) -> bool:
    """When tau vanishes, the dual objective rises without end (sign 1), or the primal one falls."""
    primal = p.errors.objective - p.model.constant
    dual = p.errors.dual_objective - p.model.constant
    # Rounding can make kappa fall again while the ray still gains digits.
    is_still_apart = p.has_diverged and dual - primal > 0.9 * max(abs(primal), abs(dual))
    if p.kappa < settings.DIVERGING_KAPPA_GROWTH * p.first_kappa and not is_still_apart:
        return False
    if p.tau < settings.SMALL_TAU and dual - primal > 0.9 * p.kappa:
        return (dual if sign > 0 else -primal) > 0.1 * p.kappa
    return p.tau < settings.VANISHED_TAU and max(sign * primal, sign * dual) > 0


@routine
def _step(p: Path) -> bool:
    """False if there is none to take."""
    model, d = p.model, p.directions
    if not system.factor(p.system, model.diagonal, model.natural, 1.0, True):
        return False
    p.mu = (model.products + p.kappa) / (p.terms.degree + 1)
    direction.prepare(d, model.products + p.kappa, p.kappa)
    _move(p, 1.0, 0.0, p.careful)
    sigma = (1 - p.reach) * (1 - p.reach) * (1 - p.reach)
    second = min(1.0, p.reach / settings.TRUSTED_PREDICTOR)
    _correct(p, sigma, second * second, d.theta)
    if min(p.primal, p.dual) < settings.JAMMED_STEP:
        p.mu_at_miss = 0.0
        _correct(p, max(sigma, settings.RECENTERING_SIGMA), 0.0, 0.0)
    p.careful = d.corrections > 0

    # Dividing the new iterate by its tau turns a step a into a / (1 + a theta) along du.
    p.tau *= 1 + min(p.primal, p.dual) * d.theta
    primal, dual = p.primal / (1 + p.primal * d.theta), p.dual / (1 + p.dual * d.theta)
    for i in range(model.size):
        model.u[i] += d.du[i] * (primal if model.side[i] > 0 else dual)
    p.kappa += min(primal, dual) * p.dkappa
    terms.move(p.terms, model, primal, dual)
    return max(p.primal, p.dual) > settings.SHORTEST_PATH_STEP and _linearize(p)


@routine
def _linearize(p: Path) -> bool:
    errors = p.errors
    before = max(errors.primal, errors.dual)
    terms.linearize(p.terms, p.model)
    measure(errors, p.model, p.kappa)
    if max(errors.primal, errors.dual) > max(before, errors.gap):  # a direction may have been off
        p.mu_at_miss = 0.0
    return 0 <= errors.gap < np.inf


@routine
def _correct(p: Path, sigma: float, second: float, theta: float) -> None:
    """Aim at sigma * mu, allowing for this share of the predictor's second-order terms. The steps
    become those to take: inside the boundary, and near enough to the path for every term."""
    d = p.directions
    target = sigma * p.mu
    shrink = 1 - second * theta * (1 + theta)
    _begin_right_side(p, sigma, shrink)
    terms.aim(p.terms, target, second, d.right)
    direction.solve(d)
    # As mu falls, the equations' error may grow like its inverse, and what is allowed falls too.
    fall = p.mu_at_miss / p.mu
    is_safe = p.terms.flat and fall >= 1 and d.miss * fall * fall < SAFE_MISS
    if not is_safe:
        p.mu_at_miss = p.mu
    _move(p, shrink, target, not is_safe)
    for k in range(p.correctors):
        ample = settings.AMPLE_STEP if k < p.cheap_correctors else settings.SHORT_STEP
        if p.reach > ample or not _recenter(p, sigma, shrink):
            break
    if p.system.schur:
        schur.follow(p.system.schur, d.du, 1 - sigma + d.theta, p.errors.r)
    fraction = settings.BOUNDARY_FRACTION
    if p.terms.flat:
        fraction = max(fraction, 1 - _room_to_keep(p, sigma))
    p.primal, p.dual = min(1.0, fraction * p.primal), min(1.0, fraction * p.dual)
    while p.primal > settings.SHORTEST_PATH_STEP:
        tau = 1 + p.primal * d.theta
        mu = p.mu * (1 - p.primal * (1 - sigma)) / (tau * tau)
        if terms.accepts(p.terms, p.model, d.du, p.primal / tau, mu):
            break
        p.primal = p.dual = settings.BACKTRACKING_FACTOR * p.primal


@routine
def _room_to_keep(p: Path, sigma: float) -> float:
    """The share of the way to a flat boundary that a step leaves, so that the product which blocks
    it stays like the others. In a linear program those fall to sigma. Under curvature they may
    fall far less, as where a slack and its multiplier both tend to zero."""
    room = max(sigma, settings.CLOSEST_TO_BOUNDARY)
    if p.linear or room >= 1 - settings.BOUNDARY_FRACTION or not p.model.products > 0:
        return room
    left = piecewise.products_after(p.terms.piecewise, min(1.0, p.primal)) / p.model.products
    return max(room, left)


@routine
def _begin_right_side(p: Path, sigma: float, shrink: float) -> None:
    """All of it but what the terms aim at."""
    right, r, pull = p.directions.right, p.errors.r, p.model.pull
    for i in range(p.model.size):
        right[i] = (sigma - 1) * r[i] - shrink * pull[i]


@optional_routine
def _recenter(p: Path, sigma: float, shrink: float) -> bool:
    """Gondzio's corrector (1996): mend the products that a longer step would leave astray."""
    d, reach, theta, target = p.directions, p.reach, p.directions.theta, sigma * p.mu
    primal, dual = (
        min(1.0, p.primal + settings.CORRECTOR_AMBITION),
        min(1.0, p.dual + settings.CORRECTOR_AMBITION),
    )
    if max(primal, dual) * theta < -settings.BOUNDARY_FRACTION:
        return False
    for i in range(d.size):
        p.kept[i] = d.du[i]
    _begin_right_side(p, sigma, shrink)
    pairs = p.terms.piecewise
    primal = primal / (1 + primal * theta)
    dual = dual / (1 + dual * theta)
    piecewise.aim(pairs, target, 0.0, primal, dual, d.right)
    direction.solve(d)
    _move(p, shrink, target, d.corrections > 0)  # else this factor has just proved accurate
    if p.reach >= reach + settings.LEAST_CORRECTOR_GAIN:
        return True
    for k in range(pairs.count):
        pairs.aim[k] = pairs.kept[k]
    for i in range(d.size):
        d.du[i] = p.kept[i]
    d.theta = theta
    _follow(p, shrink, target)
    return False


@routine
def _move(p: Path, shrink: float, target: float, refine: bool) -> None:
    direction.finish(p.directions, refine)
    _follow(p, shrink, target)


@routine
def _follow(p: Path, shrink: float, target: float) -> None:
    theta = p.directions.theta
    p.dkappa = target - (shrink + 2 * theta) * p.kappa
    common = terms.follow(p.terms, p.directions.du, shrink + 2 * theta)
    common = max(common, -p.dkappa / p.kappa)
    primal, dual = max(common, p.terms.piecewise.primal), max(common, p.terms.piecewise.dual)
    if not p.linear:
        primal = dual = max(primal, dual)
    p.primal, p.dual = 1 / max(primal - theta, 1e-9), 1 / max(dual - theta, 1e-9)
    p.reach = 0.5 * (min(p.primal, 1.0) + min(p.dual, 1.0))
