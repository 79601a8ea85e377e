"""Fill in a photograph from a third of its pixels, by total variation: python examples/inpainting.py [PICTURE]"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import sparsemodel as sm

photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False))[:512].mean(axis=2) / 255
original = photograph.reshape(256, 2, 256, 2).mean(axis=(1, 3))
known = np.random.default_rng(0).random(original.shape) < 1 / 3
known[-1, -1] = True  # cp.tv leaves this pixel out

X = cp.Variable(original.shape)
print(sm.solve(cp.Problem(cp.Minimize(cp.tv(X)), [X[known] == original[known]]), tol=1e-3))

figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (name, image) in zip(
    axes, {"Original": original, "Given": original * known, "Filled in": X.value}.items(), strict=True
):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(name)
    ax.set_axis_off()
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
