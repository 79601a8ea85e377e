"""A complex image from a fifth of its Fourier samples: python examples/fourier_imaging.py [PICTURE]

The prior is that of Lustig, Donoho and Pauly (2007): few wavelets and little total variation. It needs PyWavelets.
"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import sparsemodel as sm

rng = np.random.default_rng(0)
with get_sample_data("s1045.ima.gz") as file:
    scan = np.frombuffer(file.read(), np.uint16).reshape(256, 256)
down, across = np.mgrid[:256, :256] / 256
original = scan / scan.max() * np.exp(2j * (down + across**2))

# Low frequencies carry most of the energy, so they are sampled more densely.
frequencies = np.hypot(*np.meshgrid(np.fft.fftfreq(256), np.fft.fftfreq(256)))
sampled = rng.random(original.shape) < 0.08 + np.exp(-((frequencies / 0.2) ** 2))
F, W = sm.operators.fourier(original.shape, rows=sampled), sm.operators.wavelet(original.shape)
samples = F @ original + 0.01 * rng.standard_normal((F.shape[0], 2)) @ [1, 1j]

# Neither operator is ever built. As a matrix, W alone would take 34 GB.
X = cp.Variable(original.shape, complex=True)
cost = cp.sum_squares(F @ X - samples) / 2 + 0.002 * (cp.sum(cp.abs(W @ X)) + cp.tv(X))
result = sm.solve(cp.Problem(cp.Minimize(cost)), tol=1e-4)
print(result)

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
axes[0].imshow(np.fft.fftshift(sampled), cmap="gray")
axes[0].set_title(f"Samples, {sampled.mean():.0%}")
images = {"Original": original, "Zeros for the rest": F.H @ samples, "Restored": X.value}
for ax, (name, image) in zip(axes[1:], images.items(), strict=True):
    error = np.mean(np.abs(image.ravel() - original.ravel()) ** 2)
    ax.imshow(np.abs(image).reshape(original.shape), cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{name}, PSNR {-10 * np.log10(error):.1f} dB" if error else name)
    print(ax.get_title())
for ax in axes:
    ax.set_axis_off()
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
