"""RINC-DL and CINC-DL, which differ in one proximal step.

A matrix G stands in for DᵀD - I, and is tied to it by the penalty ‖G - (DᵀD - I)‖²/(2·alpha), with a falling alpha.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary import cost
from sparsemodel_reference.dictionary.alternation import alternate, moments
from sparsemodel_reference.dictionary.atoms import coherence, cosines, normalised
from sparsemodel_reference.dictionary.decorrelation import bound_of, decorrelated
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.options import require_between, require_count

FIRST_ALPHA = 3.0  # times the coherence
CURVATURE = 20.0  # of the penalty at alpha = 1: the authors' working value, far below the proven one
STEPS = 3  # for each alpha
LEAST_STAGES = 10  # or a penalty that hardly acts would end the fit after three steps

Excess = Callable[[Array, float], Array]
"""From DᵀD - I and alpha to what the proximal step takes away from it."""


@sm.register(
    "rinc",
    solves=sm.DictionaryLearning,
    handles=["coherence-penalty", "complex"],
    exact=False,
    family="dictionary",
    cost=cost.rinc,
)
def rinc(
    p: sm.DictionaryLearning,
    x0: Array | None = None,
    seed: int = 0,
    sweeps: int | None = None,
    coder: str = "omp",
    decay: float = 0.85,
    stages: int = 100,
    eps: float = 0.05,
) -> Iterator[sm.Iterate]:
    """Regularised incoherent learning: a penalty method for the fit plus lam times the coherence.

    Gradient steps on D alternate with the prox of the max norm on a copy G of DᵀD - I. A step costs three products with
    a matrix of atoms x atoms. alpha falls by `decay`, for at most `stages`, until G is within `eps`. The choice for a
    penalty. Sadeghi, Babaie-Zadeh and Jutten (2016).
    """
    fit = _penalty_method(p, lambda G, alpha: sm.prox.project_l1_ball(G, p.lam * alpha), decay, stages, eps)
    return alternate(p, fit, x0, seed, sweeps, coder)


@sm.register(
    "cinc",
    solves=sm.DictionaryLearning,
    handles=["coherence-bound", "complex"],
    exact=False,
    family="dictionary",
    cost=cost.cinc,
)
def cinc(
    p: sm.DictionaryLearning,
    x0: Array | None = None,
    seed: int = 0,
    sweeps: int | None = None,
    coder: str = "omp",
    decay: float = 0.85,
    stages: int = 100,
    eps: float = 0.005,
) -> Iterator[sm.Iterate]:
    """Constrained incoherent learning: a penalty method for the fit, subject to a bound on the coherence.

    Gradient steps on D alternate with clipping a copy G of DᵀD - I. The cost and the options are those of `rinc`. A
    penalty leaves the bound slightly broken, so the last of the excess goes by turning pairs of atoms apart. The choice
    for a bound. Sadeghi and Babaie-Zadeh (2018).
    """
    bound = bound_of(p)
    fit = _penalty_method(p, lambda G, _: sm.prox.soft_threshold(G, bound), decay, stages, eps)
    return alternate(p, lambda D, X: decorrelated(fit(D, X), bound), x0, seed, sweeps, coder)


def _penalty_method(
    p: sm.DictionaryLearning, excess: Excess, decay: float, stages: int, eps: float
) -> Callable[[Array, sp.csc_array], Array]:
    require_between("decay", decay, 0, 1)
    require_between("eps", eps, 0)
    require_count("stages", stages)
    energy = norm(p.Y.T) ** 2 / p.Y.shape[1]  # the authors' alpha is for signals of length 1

    def update(D: Array, X: sp.csc_array) -> Array:
        XX, YX = moments(p.Y, X)
        alpha, steepest = FIRST_ALPHA * max(coherence(D), 0.01) / energy, np.linalg.eigvalsh(XX)[-1]
        for stage in range(1, stages + 1):
            step = 1 / (steepest + CURVATURE / alpha)
            for _ in range(STEPS):
                E = excess(cosines(D), alpha)
                D = normalised(D - step * (D @ (XX + 2 / alpha * E) - YX), D)
            alpha *= decay
            if stage >= LEAST_STAGES and norm(E) <= eps:
                break
        return D

    return update
