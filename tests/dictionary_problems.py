import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import sparsemodel as sm

LEARNERS = ["mod", "ksvd", "online", "ink-svd", "ipr", "bsc", "rinc", "cinc", "highdim"]


def unit(D):
    return D / np.linalg.norm(D, axis=0)


def planted(dim=8, atoms=12, k=2, signals=200, seed=0, noise=0.02):
    rng = np.random.default_rng(seed)
    D = unit(rng.standard_normal((dim, atoms)))
    X = (rng.random((atoms, signals)).argsort(axis=0) < k) * rng.standard_normal((atoms, signals))
    return D, D @ X + noise * rng.standard_normal((dim, signals))


def patches(size, count):
    """Of a photograph, each with a mean of 0 and a length of 1."""
    image = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False)).mean(axis=2)
    Y = sm.dictionaries.to_patches(image, size, size)
    Y = Y[:, np.random.default_rng(0).permutation(np.flatnonzero(np.ptp(Y, axis=0)))[:count]]
    return unit(Y - Y.mean(axis=0))


def coherence(D):
    return np.abs(np.triu(unit(D).conj().T @ unit(D), 1)).max()
