"""Restarts, and the balance of the primal and dual steps, after PDLP (Applegate et al., 2021)."""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.working import Scaled

from .candidate import Candidate

SUFFICIENT, NECESSARY, ARTIFICIAL = 0.2, 0.8, 0.36
SMOOTHING = 0.5  # how far the step moves toward the ratio of the distances, on a log scale
BALANCE = 0.25  # and toward the ratio of the residuals
EARLY = 0.1  # in place of ARTIFICIAL, where the step is plainly wrong:
LOPSIDED, FAR_OFF = 1e8, 4.0  # by the ratio of the squared residuals, or by the change due
STEP_RANGE = 1e20
HUGE, INFINITE = 1e6, 1e15  # against the lower quartile of the data's sizes, and absolutely


class Restarts:
    """`step` is tau_j theta_j, the inverse of PDLP's primal weight; sigma is about 1 / step."""

    def __init__(self, start: Candidate):
        self.anchor, self.step, self._first_step = start, start.step, start.step
        self._previous, self._epochs_at_restart = np.inf, 0

    def due(self, candidate: Candidate, epochs: int, repeats: Array) -> bool:
        now, then = candidate.residual, self.anchor.residual
        stuck, self._previous = self._previous < now <= NECESSARY * then, now
        share = (epochs - self._epochs_at_restart) / epochs
        if now <= SUFFICIENT * then or stuck or share >= ARTIFICIAL:
            return True
        lopsided = max(candidate.residuals) > LOPSIDED * min(candidate.residuals)
        return share >= EARLY and (
            lopsided or not 1 / FAR_OFF < self._change(candidate, repeats) < FAR_OFF
        )

    def restart(self, candidate: Candidate, epochs: int, repeats: Array) -> None:
        step = self.step * self._change(candidate, repeats)
        self.step = np.clip(step, self._first_step / STEP_RANGE, self._first_step * STEP_RANGE)
        self.anchor = candidate.with_step(self.step)
        self._previous, self._epochs_at_restart = np.inf, epochs

    def _change(self, candidate: Candidate, repeats: Array) -> float:
        """The factor that moves the step toward the ratio of the distances travelled."""
        dx = np.linalg.norm(candidate.x - self.anchor.x)
        dy = np.linalg.norm((candidate.y - self.anchor.y) / repeats)
        moved_x = dx > 1e-14 * np.linalg.norm(candidate.x)
        moved_y = dy > 1e-14 * np.linalg.norm(candidate.y)
        if not (moved_x and moved_y):
            return 4.0 if moved_x else 0.25 if moved_y else 1.0
        in_x, in_y = candidate.residuals
        balance = np.clip(np.sqrt((in_x + 1e-300) / (in_y + 1e-300)), 1e-3, 1e3)
        return np.clip(dx / dy / self.step, 1e-3, 1e3) ** SMOOTHING * balance**BALANCE


def first_step(form: Scaled) -> float:
    """A guess of |x| / |y| from the data: slopes of h* are sizes of Ax, and slopes of g of A'y."""
    n, d = form.A.shape
    (g_points, g_slopes), (h_points, h_slopes) = _sizes(form.g), _sizes(form.h_star)
    share = np.sqrt(min(1, d / n))
    x, y = _length(g_points, share * h_slopes), _length(h_points, share * g_slopes)
    return (x or 1.0) / (y or 1.0)


def _length(*parts: Array) -> float:
    """Leaving out sizes that stand for infinity, and those that are only rounding."""
    sizes = np.concatenate(parts)
    sizes = sizes[sizes < INFINITE]
    sizes = sizes[sizes > 1e-13 * sizes.max(initial=0)]
    if not len(sizes):
        return 0.0
    sample = sizes[:: max(1, len(sizes) // 1000)]
    return float(np.linalg.norm(sizes[sizes <= HUGE * np.sort(sample)[len(sample) // 4]]))


def _sizes(f: Separable) -> tuple[Array, Array]:
    """The size of a typical point, and of a typical slope, of each term of f."""
    q, kink, left, right, lower, upper = (
        f.table[:, k] for k in (CURVATURE, KINK, LEFT, RIGHT, LOWER, UPPER)
    )
    slopes = np.maximum(np.abs(left), np.abs(right))
    points, widths = np.abs(np.clip(kink, lower, upper)), upper - lower
    points += np.where(widths < np.inf, widths / 2, 0.0)
    if q.any():
        points += np.divide(slopes, q, out=np.zeros(f.size), where=q > 0)
        slopes += q * np.abs(kink)
    for group in f.groups:
        points[group.index] = np.abs(0.5 / group.scale)[:, None]
        slopes[group.index] = np.abs(group.weight * group.scale)[:, None] + np.abs(group.slope)
    return points, slopes
