"""Unit columns: making them, and measuring the angles between them."""

import numpy as np

from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require


def normalised(D: Array, fallback: Array | None = None) -> Array:
    """Unit columns. One that is zero is taken from `fallback`."""
    lengths = np.linalg.norm(D, axis=0)
    if fallback is None or lengths.all():
        return D / lengths
    return np.where(lengths > 0, D / np.where(lengths > 0, lengths, 1.0), fallback)


def cosines(D: Array) -> Array:
    """DᴴD - I."""
    G = D.conj().T @ D
    G.flat[:: len(G) + 1] -= 1
    return G


def coherence(D: Array) -> float:
    return float(np.abs(cosines(D)).max())


def generator(seed: object) -> np.random.Generator:
    require(isinstance(seed, int | np.integer) and bool(seed >= 0), "seed", seed, "a whole number of 0 or more")
    return np.random.default_rng(seed)  # type: ignore[arg-type]
