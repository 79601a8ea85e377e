from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary.alternation import alternate
from sparsemodel_reference.dictionary.atoms import cosines, normalised
from sparsemodel_reference.dictionary.decorrelation import bound_of, decorrelated
from sparsemodel_reference.dictionary.ksvd import rank_one_fits
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require_count

NEAR = 0.01  # the share by which the projections may miss the bound, which they meet only in the limit


@sm.register("ipr", solves=sm.DictionaryLearning, handles=["coherence-bound"], exact=False, family="dictionary")
def ipr(
    p: sm.DictionaryLearning,
    x0: Array | None = None,
    seed: int = 0,
    sweeps: int | None = None,
    coder: str = "omp",
    projections: int = 100,
) -> Iterator[sm.Iterate]:
    """Iterative projections and rotations: after K-SVD, clip the Gram matrix and restore its rank, again and again.

    The dictionary is then rotated to fit the signals, which changes no angle. Each projection costs an
    eigendecomposition, so it suits few atoms. Barchiesi and Plumbley (2013).
    """
    require_count("projections", projections)

    def update(D: Array, X: sp.csc_array) -> Array:
        fitted, bound = rank_one_fits(p.Y, D, X), bound_of(p)
        D = decorrelated(_projected(fitted, bound, projections), bound)
        if D is fitted:
            return D
        # The projections see only the Gram matrix, so one rotation at the end does what one after each would.
        U, _, Vt = np.linalg.svd((X @ p.Y.T).T @ D.T)
        return U @ Vt @ D

    return alternate(p, update, x0, seed, sweeps, coder)


def _projected(D: Array, bound: float, most: int) -> Array:
    rank = min(D.shape)
    for _ in range(most):
        if np.abs(G := cosines(D)).max() <= (1 + NEAR) * bound + 1e-12:
            break
        values, V = np.linalg.eigh(np.eye(len(G)) + G.clip(-bound, bound))
        factor = np.zeros_like(D)
        factor[:rank] = (V[:, -rank:] * np.sqrt(values[-rank:].clip(0))).T
        D = normalised(factor, D)
    return D
