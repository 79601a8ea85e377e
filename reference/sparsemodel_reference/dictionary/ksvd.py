from collections.abc import Iterator

import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary import cost
from sparsemodel_reference.dictionary.alternation import alternate, residuals
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.options import require_count

POWER_STEPS = 2


@sm.register(
    "ksvd", solves=sm.DictionaryLearning, handles=["complex"], exact=False, family="dictionary", cost=cost.ksvd
)
def ksvd(
    p: sm.DictionaryLearning,
    x0: Array | None = None,
    seed: int = 0,
    sweeps: int | None = None,
    coder: str = "omp",
    power_steps: int = POWER_STEPS,
) -> Iterator[sm.Iterate]:
    """K-SVD: each atom in turn, with its coefficients, becomes the best rank-one fit to what the others leave.

    The leading singular vectors come from `power_steps` of the power method, started at the atom, so the update costs
    a few passes over the non-zeros of the codes. The first learner to try. Aharon, Elad and Bruckstein (2006);
    Rubinstein, Zibulevsky and Elad (2008).
    """
    require_count("power_steps", power_steps)
    return alternate(p, lambda D, X: rank_one_fits(p.Y, D, X, power_steps), x0, seed, sweeps, coder)


def rank_one_fits(Y: Array, D: Array, X: sp.csc_array, power_steps: int = POWER_STEPS) -> Array:
    R, rows, atoms = residuals(Y, D, X), X.tocsr(), D.T.copy()
    for j, old in enumerate(atoms):
        own = slice(rows.indptr[j], rows.indptr[j + 1])
        users, x, d = rows.indices[own], rows.data[own], old
        E = R[users] + x[:, None] * old
        for _ in range(power_steps):
            direction = x.conj() @ E
            if (length := norm(direction)) > 0:
                d = direction / length
                x = E @ d.conj()
        E -= x[:, None] * d
        R[users], atoms[j] = E, d
    return atoms.T
