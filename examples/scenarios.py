"""Capacity is built before demand is known. Each part holds 50 of 400 scenarios of demand."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import purecd_model

PARTS, SCENARIOS = 8, 50
PLANTS = ["north", "east", "south", "west"]
building = np.array([4.0, 5.0, 3.5, 6.0])  # the cost of a unit of capacity
freight = np.array([[1, 3, 6, 7, 4], [3, 1, 3, 6, 5], [7, 4, 1, 2, 5], [4, 6, 4, 1, 1]])
usual_demand = np.array([30, 45, 25, 40, 20])  # of five towns
PENALTY = 30  # for each unit of demand that is not met


def demands(part):
    """A row for each scenario. A good or bad year moves all the towns together."""
    rng = np.random.default_rng(part)
    year = rng.lognormal(0, 0.3, (SCENARIOS, 1))
    return usual_demand * year * rng.lognormal(0, 0.25, (SCENARIOS, 5))


def costs_of(capacity, demand):
    """Each scenario's cost, and the constraints on its shipments."""
    ship = [cp.Variable(demand.shape, nonneg=True) for _ in PLANTS]
    cost = building @ capacity + sum(own @ row for own, row in zip(ship, freight, strict=True))
    cost += PENALTY * cp.sum(cp.pos(demand - sum(ship)), axis=1)
    return cost, [cp.sum(own, axis=1) <= capacity[k] for k, own in enumerate(ship)]


def build(part):
    capacity = cp.Variable(4, nonneg=True)
    cost, rules = costs_of(capacity, demands(part))
    return cp.Problem(cp.Minimize(cp.mean(cost) / PARTS), rules), capacity


def cheapest(capacity, demand):
    cost, rules = costs_of(capacity, demand)
    cp.Problem(cp.Minimize(cp.sum(cost)), rules).solve(solver="PURECD")
    return cost.value


result = purecd_model.decompose(build, range(PARTS))
print(result.report)

# For comparison: the plan that would be best if demand were always at its mean.
demand = np.vstack([demands(part) for part in range(PARTS)])
naive = cp.Variable(4, nonneg=True)
cheapest(naive, demand.mean(axis=0, keepdims=True))
plans = {"for all scenarios": result.shared, "for the mean demand": naive.value}
costs = {name: cheapest(plan, demand) for name, plan in plans.items()}

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for shift, (name, plan) in zip((-0.2, 0.2), plans.items(), strict=True):
    left.bar(np.arange(4) + shift, plan, 0.4, label=name)
    label = f"mean cost {costs[name].mean():.0f}"
    middle.plot(np.linspace(0, 100, len(demand)), np.sort(costs[name]), label=label)
left.set(title="Two plans", ylabel="capacity", xticks=range(4), xticklabels=PLANTS)
left.margins(y=0.3)
middle.set(title="What they cost", xlabel="scenarios from cheapest to dearest, %", ylabel="cost")
history = result.report.history
rounds = [check.epochs for check in history]
right.plot(rounds, [check.objective for check in history], ".-", color="C0", label="best plan")
right.plot(rounds, [check.dual_objective for check in history], ".-", color="k", label="bound")
right.set(title="The bound meets the best plan", xlabel="rounds", ylabel="mean cost")
right.set_ylim(0.8 * result.value, 1.3 * result.value)
right.locator_params(axis="x", integer=True)
for axes in figure.axes:
    axes.legend()
figure.savefig("scenarios.png")
plt.show()
