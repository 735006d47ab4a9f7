"""An iteration of PURE-CD in which the sampled block is all of the rows.

Algorithm 2 then has theta = 1 and draws nothing, so it is a fixed map T of z = (x, y):

    x_bar = prox_{tau g}(x - tau A'y)
    y_new = prox_{sigma h*}(y + sigma A (2 x_bar - x))

Here x is the last x_bar, with which the paper's line 7 becomes the extrapolation 2 x_bar - x. T is
firmly nonexpansive, so z may move up to twice as far as T says, and can be accelerated.
"""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.blocks import BlockLayout
from purecd_model.form.outcome import Point
from purecd_model.form.scaling.blocks import BlockPlan, primal_steps
from purecd_model.form.scaling.scaled import WholeForm

from .. import settings
from .proxes import Proxes


class Iteration:
    """It works in the form's own units, where an operator has its structure. The steps carry the
    scales: block b has weights[b] times the plan's sigma, and as much of its 1 / tau."""

    def __init__(self, form: WholeForm):
        assert isinstance(form.plan, BlockPlan) and isinstance(form.A, BlockLayout)
        self.plan, self._blocks = form.plan, form.A.blocks
        self._g, h_star = form.unscaled
        self._primal, self._dual = Proxes(self._g, is_primal=True), Proxes(h_star, is_primal=False)
        self._x_slope, self._y_slope = np.zeros(self._g.size), np.zeros(h_star.size)

    def set_weights(self, weights: Array, length: float) -> Array:
        """`length` shortens the steps on both sides. Returns the inverses of the steps, which are
        the diagonal of the norm in which T is nonexpansive."""
        length *= np.sqrt(settings.GAMMA)
        tau = length * primal_steps(self._g, weights @ self.plan.inverse_taus)
        sigma = length * self.plan.sigma * weights.repeat(np.diff(self.plan.arranged.starts))
        self._primal.set_steps(tau)
        self._dual.set_steps(sigma)
        return 1 / np.concatenate([tau, sigma])

    def sweep(self, z: Array, count: int) -> None:
        """So many iterations, in place. The last is not relaxed, so z ends in the domains."""
        x, y = self.split(z)
        ahead = ATy = self._x_slope
        A_ahead = self._y_slope
        for left in reversed(range(count)):
            relaxation = settings.RELAXATION if left else 1.0
            ATy.fill(0.0)
            for rows, _, AT in self._blocks:
                AT.add_product(y[rows], ATy)
            self._primal.move(x, ATy, relaxation)
            for rows, A, _ in self._blocks:
                A.add_product(ahead, A_ahead[rows])
            self._dual.move(y, A_ahead, relaxation)

    def split(self, z: Array) -> Point:
        return Point(z[: self._g.size], z[self._g.size :])

    def unscaled(self, point: Point) -> Array:
        return np.concatenate([point.x * self.plan.column_scale, point.y * self.plan.row_scale])

    def scaled(self, z: Array) -> Point:
        x, y = self.split(z)
        return Point(x / self.plan.column_scale, y / self.plan.row_scale)
