"""The paper's complexity tables, measured: entries of A or x visited to reach a fixed error."""

import matplotlib.pyplot as plt
import numpy as np

import purecd_atoms as atoms
from purecd_model import SaddleForm, theory

n, d = 400, 100
rng = np.random.default_rng(0)


def unit_rows(density):
    """Positive entries, as counts of words are. Then |A| is far above the norm of a row."""
    A = rng.random((n, d)) * (rng.random((n, d)) < density)
    A[np.arange(n), np.arange(n) % d] = 1
    return A / np.linalg.norm(A, axis=1, keepdims=True)


def passes_needed(form, method, error, target):
    """Until the mean of three seeds stays below the target."""
    for passes in (30, 100, 300, 1000, 3000):
        result = theory.compare(form, method, passes, seeds=3, error=error)
        (mean,) = result.mean.values()
        worst_from_here = np.maximum.accumulate(mean[::-1])[::-1]
        if worst_from_here[-4] < target:
            return np.interp(-np.log(target), -np.log(worst_from_here), result.passes)
    raise RuntimeError(f"{method} did not reach {target}.")


# Table 3, on ridge regression. SPDHG moves every x_j in every iteration, whatever the density.
densities, by_density = [0.02, 0.05, 0.15, 0.4, 1], {}
for density in densities:
    A = unit_rows(density)
    form = SaddleForm(A, atoms.square(d, 0.1), atoms.square(n, 2.5, rng.standard_normal(n) + 1))
    for method, per_pass in (
        ("strongly_convex_concave", np.count_nonzero(A)),
        ("spdhg", n * d),
        ("pdhg", np.count_nonzero(A)),
    ):
        cost = per_pass * passes_needed(form, method, "distance", 1e-6)
        by_density.setdefault(method, []).append(cost)

# Table 1, on linear constraints. The mean row norm stays 1, while a few rows grow long.
spreads, by_spread = [1, 2, 4, 8, 16], {}
rows, inside = unit_rows(1), rng.standard_normal(d) + 1
for spread in spreads:
    A = rows * np.where(np.arange(n) < 10, spread, (n - 10 * spread) / (n - 10))[:, None]
    form = SaddleForm(A, atoms.square(d, 0.005), atoms.equal(n, A @ inside))
    for method in ("dense", "dense_gap", theory.Method("pdhg", output="average", label="pdhg")):
        cost = n * d * passes_needed(form, method, "infeasibility", 1)
        by_spread.setdefault(str(method), []).append(cost)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, along, costs in ((left, densities, by_density), (right, spreads, by_spread)):
    for method, cost in costs.items():
        ax.loglog(along, cost, "o-", label=method, color="k" if method == "pdhg" else None)
        print(f"{method:<24}", *(f"{c:8.1e}" for c in cost))
    ax.set(ylabel="entries visited", xticks=along, xticklabels=along)
    ax.set_xticks([], minor=True)
    ax.legend(fontsize="small")
left.set(title="Ridge, to a squared distance of 1e-6", xlabel="density of A")
right.set(title="Constraints, to an infeasibility of 1", xlabel="longest row over mean row")
figure.savefig("complexity.png")
plt.show()
