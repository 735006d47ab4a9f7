"""The six theorems, each on a problem that it covers: the mean over seeds under the bound."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from purecd_model import theory

rng = np.random.default_rng(0)
A = rng.standard_normal((40, 15)) * (rng.random((40, 15)) < 0.4) / 2
b, x = rng.standard_normal(40), cp.Variable(15, name="x")
deviations, squares = cp.norm1(A @ x - b), cp.sum_squares(A @ x - b)
hinge = cp.sum(cp.pos(1 - cp.multiply(np.sign(b), A @ x)))

cases = [  # gamma = 1/2 gives the smallest bounds
    ("least absolute deviations", deviations, theory.Method("dense", gamma=0.5), 1000),
    ("least absolute deviations", deviations, theory.Method("dense_gap", gamma=0.5), 1000),
    ("least absolute deviations", deviations, "sparse", 300),
    ("ridge", squares + 0.1 * cp.sum_squares(x), "strongly_convex_concave", 100),
    ("SVM", hinge + cp.sum_squares(x), "strongly_convex", 1000),
    ("lasso", squares + cp.norm1(x), "strongly_concave", 1000),
]
figure, axes = plt.subplots(2, 3, figsize=(11, 6.4), layout="constrained")
comparisons = []
for ax, (title, objective, method, passes) in zip(axes.flat, cases, strict=True):
    seeds = 200 if method == "sparse" else 10  # a random iterate is now and then an early one
    comparisons.append(theory.compare(cp.Problem(cp.Minimize(objective)), method, passes, seeds))
    comparisons[-1].plot(ax).set_title(title)
    print(comparisons[-1])
figure.savefig("theorems.png")
plt.show()
