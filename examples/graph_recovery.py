"""The graphical lasso finds which measurements depend on each other directly.

Along a ring with a few chords, every pair is correlated. But the inverse of the covariance is zero
wherever there is no edge, and an l1 penalty finds those zeros from samples.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import purecd_model

nodes, rng = 30, np.random.default_rng(0)
edges = np.roll(np.eye(nodes, dtype=bool), 1, axis=1)
edges[[0, 4, 9, 13, 20], [11, 23, 17, 26, 28]] = True
edges |= edges.T
true_precision = np.diag(0.7 + edges.sum(axis=1)) - edges
samples = rng.multivariate_normal(np.zeros(nodes), np.linalg.inv(true_precision), 1000)
correlation = np.corrcoef(samples.T)

precision = cp.Variable((nodes, nodes), symmetric=True, name="precision")
likelihood = cp.log_det(precision) - cp.trace(correlation @ precision)
penalty = cp.sum(cp.abs(cp.multiply(1 - np.eye(nodes), precision)))
problem = cp.Problem(cp.Maximize(likelihood - 0.22 * penalty))
print(purecd_model.canonicalize(problem))
problem.solve(solver="PURECD")
print(problem.solver_stats.extra_stats)

found = (precision.value != 0) & ~np.eye(nodes, dtype=bool)  # the zeros are exact
print(f"{(found & edges).sum() // 2} of {edges.sum() // 2} edges found, ", end="")
print(f"and {(found & ~edges).sum() // 2} false ones")

figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
matrices = {"Sample correlation": correlation, "Estimated precision": precision.value}
for ax, (title, matrix) in zip(axes, matrices.items(), strict=False):
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-0.5, vmax=0.5)
    ax.set(title=title, xlabel="measurement", ylabel="measurement")
figure.colorbar(image, ax=axes[1], shrink=0.8, extend="max")
places = np.exp(2j * np.pi * np.arange(nodes) / nodes)
for pairs, label, style in (
    (edges, "true", {"color": "0.8", "linewidth": 6}),
    (found, "found", {"color": "C0", "linewidth": 1.5}),
):
    ends = places[np.argwhere(np.triu(pairs)).T]
    axes[2].plot(ends.real, ends.imag, **style)[0].set_label(label)
axes[2].plot(places.real, places.imag, "ko", markersize=4)
axes[2].set(title="The graph", aspect="equal", xticks=[], yticks=[], frame_on=False)
axes[2].legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
figure.savefig("graph_recovery.png")
plt.show()
