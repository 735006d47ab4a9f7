"""A zero-sum game. Algorithm 1 projects on the simplex, and the duals are the other strategy."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from purecd_model import theory

payoff = np.random.default_rng(0).uniform(-1, 1, (12, 12))

x, worst = cp.Variable(12, name="x"), cp.Variable(name="worst")
replies = payoff @ x <= worst
problem = cp.Problem(cp.Minimize(worst), [replies, x >= 0, cp.sum(x) == 1])
problem.solve(solver="PURECD", schedule="dense_gap", eps=1e-4)
y = replies.dual_value
print(f"the game is worth between {(y @ payoff).min():.4f} and {(payoff @ x.value).max():.4f}")

form = theory.blocks_to_g(problem)  # the two constraints on x become one simplex in g
print(form)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.bar(np.arange(12) - 0.2, x.value, 0.4, label="column player, x")
left.bar(np.arange(12) + 0.2, y, 0.4, label="row player, y")
left.set(title="Optimal mixed strategies", xlabel="move", ylabel="probability")
left.margins(y=0.25)
left.legend(ncols=2)
methods = [theory.Method("dense_gap", gamma=0.5), "pdhg", "gda"]
theory.compare(form, methods, passes=1000).plot(right)
figure.savefig("matrix_game.png")
plt.show()
