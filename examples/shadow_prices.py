"""A production plan. A constraint's dual value is what one more unit of its resource earns."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from purecd_model import theory

resources = ["wood", "labour", "paint"]
uses = np.array([[4, 2, 1, 3], [2, 3, 2, 1], [1, 1, 2, 1]])  # of each, by each of four products
profit = np.array([7, 6, 4, 4])
stock = cp.Parameter(3, value=[10, 9, 8])

plan = cp.Variable(4, nonneg=True, name="plan")
limits = uses @ plan <= stock
problem = cp.Problem(cp.Maximize(profit @ plan), [limits])
best = problem.solve(solver="PURECD")
prices = limits.dual_value
for resource, price in zip(resources, prices, strict=True):
    print(f"one more unit of {resource} earns {price:.2f}")
method = theory.Method("dense", gamma=0.5)
comparison = theory.compare(problem, method, passes=10_000, error="objective")

woods, profits = np.linspace(1, 25, 25), []
for wood in woods:
    stock.value = [wood, 9, 8]
    profits.append(problem.solve(solver="PURECD"))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(woods, profits, label="best profit")
left.plot(woods, best + prices[0] * (woods - 10), "--", label="as the shadow price predicts")
left.plot(10, best, "ko")
left.set(title="The shadow price is a slope", xlabel="wood in stock", ylabel="profit")
left.legend()
comparison.plot(right)
figure.savefig("shadow_prices.png")
plt.show()
