"""Deblur a photograph that is sparse in wavelets: python examples/deblurring.py [PICTURE]. It needs PyWavelets."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import sparsemodel as sm

photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False))[:512].mean(axis=2) / 255
sharp = photograph.reshape(256, 2, 256, 2).mean(axis=(1, 3))
bell = np.exp(-0.5 * (np.arange(-4, 5) / 1.5) ** 2)
blur = sm.operators.convolution(np.outer(bell, bell) / bell.sum() ** 2, sharp.shape, "periodic")
blurred = blur @ sharp.ravel() + 0.003 * np.random.default_rng(0).standard_normal(sharp.size)

# The unknowns are 65,536 wavelet coefficients. Their matrix, which is never built, would take 34 GB.
synthesis = sm.operators.wavelet(sharp.shape, "sym4", level=3).H
result = sm.solve(sm.Lasso(blur @ synthesis, blurred, lam=5e-4), tol=1e-2)
print(result)

figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
images = {"Original": sharp.ravel(), "Blurred": blurred, "Restored": synthesis @ result.x}
for ax, (name, image) in zip(axes, images.items(), strict=True):
    error = np.mean((image - sharp.ravel()) ** 2)
    ax.imshow(image.reshape(sharp.shape), cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{name}, PSNR {-10 * np.log10(error):.1f} dB" if error else name)
    ax.set_axis_off()
    print(ax.get_title())
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
