"""Restarts and the balance between the primal and dual steps, after PDLP (Applegate et al., 2021)."""

import os

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.working import Scaled

from .candidate import Candidate

SUFFICIENT, NECESSARY, ARTIFICIAL = 0.2, 0.8, float(os.environ.get("ART", 0.36))
SMOOTHING = float(os.environ.get("SMOOTH", 0.5))
BIAS = float(os.environ.get("BIAS", 1))
BALANCE = float(os.environ.get("BAL", 0))
CLIP = float(os.environ.get("CLIP", 10))
STEP_RANGE = 1e12


class Restarts:
    """`step` is tau_j theta_j, the inverse of PDLP's primal weight; sigma is about 1 / step."""

    def __init__(self, start: Candidate):
        self.anchor, self.step, self._first_step = start, start.step, start.step
        self._previous, self._epochs_at_restart = np.inf, 0

    def due(self, candidate: Candidate, epochs: int) -> bool:
        now, then = candidate.residual, self.anchor.residual
        stuck, self._previous = self._previous < now <= NECESSARY * then, now
        long = epochs - self._epochs_at_restart >= ARTIFICIAL * epochs
        return now <= SUFFICIENT * then or stuck or long

    def restart(self, candidate: Candidate, epochs: int) -> None:
        """Move the step toward the ratio of the distances that x and y have travelled."""
        dx = float(np.linalg.norm(candidate.x - self.anchor.x))
        dy = float(np.linalg.norm(candidate.y - self.anchor.y))
        moved_x = dx > 1e-14 * np.linalg.norm(candidate.x)
        moved_y = dy > 1e-14 * np.linalg.norm(candidate.y)
        if moved_x and moved_y:
            self.step *= np.clip(BIAS * dx / dy / self.step, 1e-3, 1e3) ** SMOOTHING
            in_x, in_y = candidate.residuals
            self.step *= np.clip(np.sqrt((in_x + 1e-300) / (in_y + 1e-300)), 1/CLIP, CLIP) ** BALANCE
        elif moved_x != moved_y:
            self.step *= 4.0 if moved_x else 0.25
        self.step = np.clip(self.step, self._first_step / STEP_RANGE, self._first_step * STEP_RANGE)
        self.anchor = candidate.with_step(self.step)
        self._previous, self._epochs_at_restart = np.inf, epochs


def first_step(form: Scaled) -> float:
    """A guess of |x| / |y| from the data: slopes of h* are sizes of Ax, and slopes of g of A'y."""
    n, d = form.A.shape
    (x_squares, g_squares), (y_squares, h_squares) = _sizes(form.g), _sizes(form.h_star)
    x_squares += h_squares * min(1, d / n)
    y_squares += g_squares * min(1, d / n)
    if x_squares > 0 and y_squares > 0:
        return float(np.sqrt(x_squares / y_squares))
    return float(np.sqrt(x_squares or 1 / (y_squares or 1)))


def _sizes(f: Separable) -> tuple[float, float]:
    """The squared lengths of a typical point and a typical slope of f."""
    table = f.table
    q, kink, left, right = (table[:, k] for k in (CURVATURE, KINK, LEFT, RIGHT))
    slopes = np.maximum(np.abs(left - q * kink), np.abs(right - q * kink))
    widths = table[:, UPPER] - table[:, LOWER]
    points = np.abs(np.clip(kink, table[:, LOWER], table[:, UPPER]))
    points += np.divide(np.abs(left + right), 2 * q, out=np.zeros(f.size), where=q > 0)
    point_squares, slope_squares = points @ points, slopes @ slopes
    if (boxed := widths < np.inf).any():  # the median ignores bounds that only stand for infinity
        point_squares += boxed.sum() * np.median(widths[boxed]) ** 2 / 4
    for group in f.groups:
        width = group.index.shape[1]
        point_squares += width * np.sum(0.5 / group.scale) ** 2 / len(group.scale)
        slope_squares += width * np.sum((group.weight * group.scale) ** 2) + np.sum(group.slope**2)
    return point_squares, slope_squares
