"""One iteration of PURE-CD in which the sampled block is all of the rows.

Algorithm 2 then has theta = 1 and draws nothing, so it is a fixed map T of z = (x, y):

    x_bar = prox_{tau g}(x - tau A'y)
    y_new = prox_{sigma h*}(y + sigma A (2 x_bar - x))

Here x is the last x_bar, with which the paper's line 7 becomes the extrapolation 2 x_bar - x. T is
firmly nonexpansive in a norm that its steps set, which is what an acceleration needs.
"""

import numpy as np

from purecd_atoms.compiled import REORDER, Array, kernel
from purecd_model.form.matrix.blocks import BlockLayout
from purecd_model.form.outcome import Point
from purecd_model.form.scaling.blocks import BlockPlan, primal_steps
from purecd_model.form.scaling.scaled import WholeForm

from .. import settings
from ..candidate import Candidate
from .proxes import Proxes


class Iteration:
    """It works in the form's own units, where an operator has its structure. The steps carry the
    scales: block b has weights[b] times the plan's sigma, and as much of its 1 / tau."""

    def __init__(self, form: WholeForm):
        assert isinstance(form.plan, BlockPlan) and isinstance(form.A, BlockLayout)
        self._form, self._plan, self._A = form, form.plan, form.A
        self._g, h_star = form.unscaled
        self._primal, self._dual = Proxes(self._g, -1.0), Proxes(h_star, 1.0)
        self._width = self._g.size
        self._ahead = np.empty(self._width)
        self.blocks = len(self._A.blocks)

    def set_weights(self, weights: Array, length: float = 1.0) -> None:
        """`length` shortens the steps on both sides."""
        plan = self._plan
        length *= np.sqrt(settings.GAMMA)
        tau = length * primal_steps(self._g, weights @ plan.inverse_taus)
        sigma = length * plan.sigma * weights.repeat(np.diff(plan.arranged.starts))
        self._primal.set_steps(tau)
        self._dual.set_steps(sigma)
        self.metric = 1 / np.concatenate([tau, sigma])
        """The diagonal of the norm in which T is nonexpansive."""

    def apply(self, z: Array, image: Array) -> None:
        """Write T(z) to `image`."""
        x, y = z[: self._width], z[self._width :]
        x_bar, y_new = image[: self._width], image[self._width :]
        self._A.transposed_product(y, x_bar)
        self._primal.apply(x, x_bar)
        _extrapolate(x, x_bar, self._ahead)
        self._A.product(self._ahead, y_new)
        self._dual.apply(y, y_new)

    def distance(self, z: Array, other: Array) -> float:
        return float(np.sqrt(_squared_distance(z, other, self.metric)))

    def lengths(self, z: Array) -> tuple[Array, Array]:
        """Of x and of each block's y, in the norms of that block's steps at a weight of one."""
        squares = z * z
        plan = self._plan
        of_y = np.add.reduceat(squares[self._width :] / plan.sigma, plan.arranged.starts[:-1])
        return np.sqrt(plan.inverse_taus @ squares[: self._width]), np.sqrt(of_y)

    def unscaled(self, point: Point) -> Array:
        return np.concatenate([point.x * self._A.column_scale, point.y * self._A.row_scale])

    def candidate(self, z: Array, step: float, eps: float) -> Candidate:
        A = self._A
        point = Point(z[: self._width] / A.column_scale, z[self._width :] / A.row_scale)
        return Candidate(self._form, point, step, eps)


@kernel("in f8[], in f8[], f8[]")
def _extrapolate(x: Array, x_bar: Array, ahead: Array) -> None:
    for j in range(len(x)):
        ahead[j] = 2 * x_bar[j] - x[j]


@kernel("in f8[], in f8[], in f8[]", REORDER)
def _squared_distance(z: Array, other: Array, metric: Array) -> float:
    total = 0.0
    for k in range(len(z)):
        total += metric[k] * (z[k] - other[k]) ** 2
    return total
