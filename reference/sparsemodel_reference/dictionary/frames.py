"""What the methods of frame design share: a start, and a way out when two vectors meet."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.dictionary.atoms import cosines, normalised
from sparsemodel_reference.shared.common import Array

CROWDED = 0.3  # of the usual angle to the nearest neighbour


def tightened(F: Array, rounds: int = 20) -> Array:
    """Near to a tight frame with unit columns, by projecting on each of the two sets in turn."""
    for _ in range(rounds):
        U, _, Vt = np.linalg.svd(F, full_matrices=False)
        F = normalised(U @ Vt, F)
    return F


def first_frame(p: sm.FrameDesign, x0: Array | None, rng: np.random.Generator) -> Array:
    """The warm start, or else a random tight frame. Random directions stand in for columns of zeros."""
    F = normalised(rng.standard_normal((p.dim, p.size)))
    return tightened(F) if x0 is None else normalised(x0, F)


def crowded(F: Array) -> Array:
    """One of each pair that is far closer than is usual. The gradient vanishes as two vectors meet, so they stick."""
    G = np.abs(cosines(F)).clip(max=1)
    usual = np.quantile(np.arccos(G.max(axis=0)), 0.9)
    return np.flatnonzero(np.arccos(np.triu(G).max(axis=0)) < CROWDED * usual)


def in_a_gap(F: Array, rng: np.random.Generator) -> Array:
    candidates = normalised(rng.standard_normal((len(F), 4 * F.shape[1])))
    return candidates[:, np.abs(F.T @ candidates).max(axis=0).argmin()]
