"""Train a support vector machine with PURECD, and print the solver's report."""

import cvxpy as cp
import numpy as np

import purecd_model  # noqa: F401  (adds solver="PURECD" to CVXPY)

rng = np.random.default_rng(0)
features = rng.standard_normal((6000, 50))
labels = np.sign(features @ rng.standard_normal(50) + rng.standard_normal(6000))
train, test = slice(5000), slice(5000, None)

w, b = cp.Variable(50, name="w"), cp.Variable(name="b")
margins = cp.multiply(labels[train], features[train] @ w + b)
problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margins)) + 10 * cp.sum_squares(w)))
problem.solve(solver="PURECD")

print(problem.solver_stats.extra_stats)
accuracy = np.mean(np.sign(features[test] @ w.value + b.value) == labels[test])
print(f"Accuracy on 1,000 unseen samples: {accuracy:.1%}")
