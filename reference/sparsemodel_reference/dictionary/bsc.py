from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary.alternation import alternate, moments
from sparsemodel_reference.dictionary.atoms import cosines, normalised
from sparsemodel_reference.shared.common import Array, inner, without_zeros
from sparsemodel_reference.shared.options import require_between, require_count


@sm.register("bsc", solves=sm.DictionaryLearning, handles=["coherence-penalty"], exact=False, family="dictionary")
def bsc(
    p: sm.DictionaryLearning,
    x0: Array | None = None,
    seed: int = 0,
    sweeps: int | None = None,
    coder: str = "omp",
    weight: float | None = None,
    steps: int = 30,
) -> Iterator[sm.Iterate]:
    """Bounded self-coherence: projected gradient steps on ½‖Y - DX‖² + weight·‖DᵀD - I‖², with backtracking.

    That penalises the mean square of the cosines, and the problem's lam their largest, by which the result is judged.
    `weight` is lam/atoms unless given. A step costs a few products with the Gram matrix. A baseline for `rinc`.
    Sigg, Dikk and Buhmann (2012).
    """
    weight = p.lam / p.atoms if weight is None else weight
    require_between("weight", weight, 0, closed=True)
    require_count("steps", steps)

    def update(D: Array, X: sp.csc_array) -> Array:
        XX, YX = moments(p.Y, X)

        def at(D: Array) -> tuple[float, Array]:
            G, of_fit = cosines(D), D @ XX - YX
            gradient = of_fit + 4 * weight * D @ G
            return inner(D, of_fit - YX) / 2 + weight * inner(G, G), gradient - D * np.sum(D * gradient, axis=0)

        (value, gradient), step, curvature = at(D), 1.0, without_zeros(XX.diagonal() + 8 * weight)
        for _ in range(steps):
            trial = normalised(D - step * gradient / curvature)
            if (there := at(trial))[0] < value:
                D, (value, gradient), step = trial, there, 1.2 * step
            else:
                step /= 2
        return D

    return alternate(p, update, x0, seed, sweeps, coder)
