"""Matrix completion and robust PCA, by the nuclear norm: python examples/low_rank.py [PICTURE]"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import sparsemodel as sm

rng, t = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 80)
truth = np.outer(np.sin(t), np.cos(2 * t)) + np.outer(np.cos(3 * t), np.sin(t)) + np.outer(np.sin(5 * t), np.sin(4 * t))
seen = rng.random(truth.shape) < 0.35
spoilt = truth + 4 * rng.standard_normal(truth.shape) * (rng.random(truth.shape) < 0.1)

L = cp.Variable(truth.shape)
completed = sm.solve(cp.Problem(cp.Minimize(cp.normNuc(L)), [L[seen] == truth[seen]]))
cleaned = sm.solve(cp.Problem(cp.Minimize(cp.normNuc(L) + cp.norm1(spoilt - L) / np.sqrt(80))))
for result in (completed, cleaned):
    print(result, f"Largest error: {np.abs(result.x - truth).max():.1e}", sep="\n")

figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
shown = {
    "35% of the entries": np.where(seen, truth, np.nan),
    "Completed": completed.x,
    "10% outliers": spoilt,
    "Robust PCA": cleaned.x,
}
for ax, (name, matrix) in zip(axes, shown.items(), strict=True):
    ax.imshow(matrix, cmap="RdBu", vmin=-2.5, vmax=2.5)
    ax.set(title=name, xticks=[], yticks=[])
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
