"""Fused lasso, group lasso and sparse logistic regression: python examples/structured_regression.py [PICTURE]"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import sparsemodel as sm

rng = np.random.default_rng(0)
A, noise, x = rng.standard_normal((100, 200)), 0.3 * rng.standard_normal(100), cp.Variable(200)
runs = np.repeat([0, 1, 0, 0, -0.5, 0, 0, 0, 2, 0], 20)
blocks = np.repeat(np.isin(np.arange(20), [3, 11, 12]), 10) * rng.standard_normal(200)
spikes = np.bincount([20, 75, 160], [3, -3, 3], 200)

group_norms = cp.mixed_norm(cp.reshape(x, (20, 10), order="C"), 2, 1)
labels = np.sign(A @ spikes + noise)
models = {
    "Fused lasso": (runs, cp.sum_squares(A @ (x - runs) - noise) + cp.norm1(x) + 20 * cp.tv(x)),
    "Group lasso": (blocks, cp.sum_squares(A @ (x - blocks) - noise) + 25 * group_norms),
    "Sparse logistic regression": (spikes, cp.sum(cp.logistic(-cp.multiply(labels, A @ x))) + 5 * cp.norm1(x)),
}

figure, axes = plt.subplots(3, figsize=(8, 6), sharex=True, layout="constrained")
estimates = {}
for ax, (name, (truth, cost)) in zip(axes, models.items(), strict=True):
    result = sm.solve(cp.Problem(cp.Minimize(cost)))
    print(result)
    estimates[name] = result.x
    sm.plot(result, ax=ax, truth=truth).set(title=name, xlabel="")
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
