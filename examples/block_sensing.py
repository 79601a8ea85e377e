"""Recover a photograph from 26 random measurements of each 8 x 8 block: python examples/block_sensing.py [PICTURE]

Blocks overlap by half, and their estimates are averaged. The dictionary is learned from the rest of the photograph.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import sparsemodel as sm
from sparsemodel.dictionaries import from_patches, overcomplete_dct, to_patches

photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False))[:512].mean(axis=2) / 255
whole = photograph.reshape(256, 2, 256, 2).mean(axis=(1, 3))
original = whole[48:176, 64:192]

Phi = np.random.default_rng(0).standard_normal((round(0.4 * 64), 64))
measured = Phi @ to_patches(original, 8, step=4)

rest = np.hstack([to_patches(part, 8, 2) for part in (whole[:48], whole[176:], whole[:, :64], whole[:, 192:])])
learned = sm.solve(sm.DictionaryLearning(rest - rest.mean(axis=0), atoms=127, k=4), sweeps=20, solver="online")
with_constant = np.column_stack([np.full(64, 1 / 8), learned.dictionary])


def recovered(D: np.ndarray, solver: str, **limit: float) -> np.ndarray:
    codes = sm.solve(sm.SparseApproximation(Phi @ D, measured, **limit), solver).x
    return from_patches(D @ codes, original.shape, 8, step=4)


dct = overcomplete_dct((8, 8), 64)
images = {
    "DCT, omp": recovered(dct, "omp", k=8),
    "DCT, ipp": recovered(dct, "ipp", sigma=0),
    "Learned, omp": recovered(with_constant, "omp", k=8),
}
psnr = {name: -10 * np.log10(np.mean((image - original) ** 2)) for name, image in images.items()}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for ax, (name, image) in zip(axes, {"Original": original, **images}.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{name}, {psnr[name]:.1f} dB" if name in psnr else name)
    ax.set_axis_off()
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
