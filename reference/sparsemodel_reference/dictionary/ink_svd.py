from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.dictionary.alternation import alternate
from sparsemodel_reference.dictionary.decorrelation import bound_of, decorrelated
from sparsemodel_reference.dictionary.ksvd import rank_one_fits
from sparsemodel_reference.shared.common import Array


@sm.register(
    "ink-svd", solves=sm.DictionaryLearning, handles=["coherence-bound", "complex"], exact=False, family="dictionary"
)
def ink_svd(
    p: sm.DictionaryLearning, x0: Array | None = None, seed: int = 0, sweeps: int | None = None, coder: str = "omp"
) -> Iterator[sm.Iterate]:
    """Incoherent K-SVD: a sweep of K-SVD, and then pairs of atoms are turned apart until the bound holds.

    Each pass over the pairs costs one Gram matrix. The turning ignores the signals, so it suits a loose bound.
    Mailhé, Barchiesi and Plumbley (2012).
    """
    return alternate(p, lambda D, X: decorrelated(rank_one_fits(p.Y, D, X), bound_of(p)), x0, seed, sweeps, coder)
