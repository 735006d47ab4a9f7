"""The paper's Example 1: the maximum of the expected gap is zero while the iterates diverge.

On L(x, y) = xy, a silly method tosses a coin and returns x = y = k or x = y = -k.
"""

import matplotlib.pyplot as plt
import numpy as np

import purecd_atoms as atoms
from purecd_model import SaddleForm, theory

form = SaddleForm(np.ones((1, 1)), g=atoms.linear(1, 0), h=atoms.equal(1))  # g = h* = 0
ks, expected_gap, gap_of_expectation = np.arange(11), [], []
for k in ks:
    outcomes = [(k, k), (-k, -k)]
    expected_gap.append(np.mean([theory.restricted_gap(form, z, radius=1) for z in outcomes]))
    # G is linear in the iterate here, so the expectation of G is G at the expected iterate.
    gap_of_expectation.append(theory.restricted_gap(form, np.mean(outcomes, axis=0), radius=1))

figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
ax.plot(ks, expected_gap, "o-", label="E max G, the expected gap")
ax.plot(ks, gap_of_expectation, "s-", label="max E G")
ax.set(title="L(x, y) = xy, with Z = [-1, 1]²", xlabel="k")
ax.legend()
figure.savefig("expected_gap.png")
plt.show()
