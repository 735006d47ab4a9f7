"""GDA and PDHG as the paper writes them. They differ only in theta, which is 0 or 1."""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from ..instance import Instance
from ..method import Method
from ..paper.schedules import same_within_blocks


class Deterministic:
    per_pass, row = 1, -1

    def __init__(self, instance: Instance, method: Method):
        self.instance = instance
        self.averaged = method.returns == "average"
        self.k = 0
        step = method.gamma / (instance.norm or 1.0)
        self.tau = method.value("tau", np.full(instance.d, step))
        self.sigma = method.value("sigma", np.full(instance.n, step))
        self.theta = method.value("theta", np.full(instance.d, float(method.name == "pdhg")))
        same_within_blocks(instance.g, self.tau, "tau")
        same_within_blocks(instance.h_star, self.sigma, "sigma")
        self.x, self.y = instance.start
        self.ATy = self.last_ATy = self.y @ instance.A
        self.x_sum, self.y_sum = np.zeros(instance.d), np.zeros(instance.n)

    def advance(self, count: int) -> None:
        A, g, h_star = self.instance.A, self.instance.g, self.instance.h_star
        tau = self.tau
        sigma = self.sigma
        theta = self.theta
        AT = A.T
        for _ in range(count):
            self.x = g.prox(self.x - tau * (self.ATy + theta * (self.ATy - self.last_ATy)), tau)
            self.y = h_star.prox(self.y + sigma * (A @ self.x), sigma)
            self.ATy, self.last_ATy = AT @ self.y, self.ATy
            self.x_sum += self.x
            self.y_sum += self.y
            self.k += 1

    def iterate(self) -> Point:
        return Point(self.x.copy(), self.y.copy())

    def current(self) -> tuple[Array, Array, Array]:
        return self.tau.copy(), self.sigma.copy(), self.theta.copy()

    def output(self) -> Point:
        if self.averaged and self.k:
            return Point(self.x_sum / self.k, self.y_sum / self.k)
        return self.iterate()
