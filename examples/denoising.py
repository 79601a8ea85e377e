"""Denoise a photograph with a dictionary learned from its own noisy patches: python examples/denoising.py [PICTURE]

The method is that of Elad and Aharon (2006).
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import sparsemodel as sm
from sparsemodel.dictionaries import from_patches, overcomplete_dct, to_patches

photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False))[:512].mean(axis=2) / 255
original = photograph.reshape(256, 2, 256, 2).mean(axis=(1, 3))
rng, noise = np.random.default_rng(0), 25 / 255
noisy = original + noise * rng.standard_normal(original.shape)

patches = to_patches(noisy, 8)
means = patches.mean(axis=0)
patches = patches - means
allowed = 1.1 * noise * 8  # a little more than the length of the noise in a patch

# A patch that is no longer than the noise has nothing to teach.
detailed = np.flatnonzero(np.linalg.norm(patches, axis=0) > allowed)
training = patches[:, rng.permutation(detailed)[:20_000]]
dct = overcomplete_dct((8, 8), 256)
learned = sm.solve(sm.DictionaryLearning(training, atoms=256, k=3), "ksvd", x0=dct, sweeps=15)
print(learned)


def denoised(D: np.ndarray) -> np.ndarray:
    codes = sm.solve(sm.SparseApproximation(D, patches, sigma=allowed), "omp").x
    return from_patches(D @ codes + means, noisy.shape, 8)


images = {"Noisy": noisy, "Cosine dictionary": denoised(dct), "Learned dictionary": denoised(learned.dictionary)}
psnr = {name: -10 * np.log10(np.mean((image - original) ** 2)) for name, image in images.items()}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=False):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{name}, {psnr[name]:.1f} dB")
    ax.set_axis_off()
sm.plot(learned, ax=axes[3])
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
