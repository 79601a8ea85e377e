from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary.alternation import alternate, moments
from sparsemodel_reference.dictionary.atoms import normalised
from sparsemodel_reference.shared.common import Array

DAMPING = 1e-9  # as a share of each atom's own energy


@sm.register("mod", solves=sm.DictionaryLearning, handles=["complex"], exact=False, family="dictionary")
def mod(
    p: sm.DictionaryLearning, x0: Array | None = None, seed: int = 0, sweeps: int | None = None, coder: str = "omp"
) -> Iterator[sm.Iterate]:
    """The method of optimal directions: with the codes fixed, all atoms at once by least squares, D = YXᴴ(XXᴴ)⁻¹.

    Beside the coding, a sweep costs one linear system with a row for each atom. The simplest learner, and the cheapest
    sweep. Engan, Aase and Husøy (1999).
    """
    return alternate(p, lambda D, X: optimal_directions(p.Y, D, X), x0, seed, sweeps, coder)


def optimal_directions(Y: Array, D: Array, X: sp.csc_array) -> Array:
    """The move from D is damped, so that what the codes leave open stays as it is."""
    XX, YX = moments(Y, X)
    energy = XX.diagonal().real
    damped = XX + np.diag(np.where(energy > 0, DAMPING * energy, energy.max() or 1.0))
    return normalised(D + np.linalg.solve(damped.T, (YX - D @ XX).T).T, D)
