"""A Markowitz portfolio. The covariance Q = LL' gives the rows L'x, each with a square in h."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import purecd_model

rng = np.random.default_rng(0)
factors = 0.08 * rng.standard_normal((30, 3)) + [0.1, 0, 0]
covariance = factors @ factors.T + np.diag(rng.uniform(0.05, 0.2, 30) ** 2)
volatility = np.sqrt(np.diag(covariance))
returns = 0.3 * volatility + 0.015 * rng.standard_normal(30)

x, aversion = cp.Variable(30, nonneg=True, name="x"), cp.Parameter(nonneg=True, value=2)
risk = cp.quad_form(x, covariance)
problem = cp.Problem(cp.Maximize(returns @ x - aversion * risk), [cp.sum(x) == 1])
print(purecd_model.canonicalize(problem))
problem.solve(solver="PURECD", eps=1e-8, polish=False)
report = problem.solver_stats.extra_stats

frontier = []
for aversion.value in np.geomspace(0.05, 50, 25):
    problem.solve(solver="PURECD")
    frontier.append((np.sqrt(risk.value), returns @ x.value))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(*np.transpose(frontier), label="best portfolios")
left.plot(volatility, returns, ".", label="single assets")
left.set(title="The efficient frontier", xlabel="volatility", ylabel="expected return")
left.legend()
report.plot(right).set_title("One solve, without polish")
figure.savefig("portfolio.png")
plt.show()
