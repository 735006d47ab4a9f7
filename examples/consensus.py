"""Agreeing on an average over a graph. A row is an edge: in Algorithm 2, two neighbours talk."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from purecd_model import theory

rng = np.random.default_rng(3)
places = rng.random((30, 2))
near = np.linalg.norm(places[:, None] - places, axis=2) < 0.33
first, second = np.nonzero(np.triu(near, 1))
readings = 10 * places[:, 0] + rng.standard_normal(30)

x = cp.Variable(30, name="x")
problem = cp.Problem(cp.Minimize(cp.sum_squares(x - readings) / 2), [x[first] == x[second]])
problem.solve(solver="PURECD", schedule="strongly_convex")
print(f"all nodes hold {x.value.mean():.3f}; the mean reading is {readings.mean():.3f}")

run = theory.Run(problem, "strongly_convex", start=(readings, np.zeros(len(first))))
values = [run.x] + [run.step(10).x for _ in range(200)]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(*places[[first, second]].transpose(2, 0, 1), color="lightgray", zorder=0)
figure.colorbar(left.scatter(*places.T, c=readings), label="reading")
left.set(title=f"30 nodes and {len(first)} edges", xticks=[], yticks=[])
right.plot(10 * np.arange(201), values, linewidth=0.7)
right.set(title="Each node's value", xlabel="exchanges between two neighbours")
figure.savefig("consensus.png")
plt.show()
