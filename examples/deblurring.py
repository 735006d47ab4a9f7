"""Undoing a blur. B @ X @ B.T is applied by its two factors, and never written out."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import purecd_model  # noqa: F401

side = 128
row, column = np.mgrid[:side, :side]
radius = np.hypot(row - 42, column - 44)
clean = 0.15 + 0.75 * ((radius < 30) & (radius > 20)) + 0.45 * (radius < 8)
clean[84:116, 12:116] += 0.7 * (np.sqrt(column[84:116, 12:116] * 9.0).astype(int) % 2)  # bars
clean[16:68, 88:116] += 0.4

offsets = np.arange(-7, 8)
taps = np.exp(-(offsets**2) / (2 * 2.5**2))
B = sp.diags_array(taps / taps.sum(), offsets=offsets, shape=(side, side))
seen = B @ clean @ B.T + 0.01 * np.random.default_rng(0).standard_normal(clean.shape)

image = cp.Variable(clean.shape, bounds=[0, 1], name="image")
misfit = cp.sum_squares(B @ image @ B.T - seen)
problem = cp.Problem(cp.Minimize(misfit + 0.002 * cp.tv(image)))
problem.solve(solver="PURECD")
print(problem.solver_stats.extra_stats)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
pictures = {"Original": clean, "Blurred, with noise": seen, "Restored": image.value}
for ax, (title, pixels) in zip(axes, pictures.items(), strict=True):
    ax.imshow(pixels, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("deblurring.png")
plt.show()
