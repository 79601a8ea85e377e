from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary import cost
from sparsemodel_reference.dictionary.alternation import alternate
from sparsemodel_reference.dictionary.atoms import generator, normalised
from sparsemodel_reference.dictionary.coding import code
from sparsemodel_reference.shared.common import Array, without_zeros
from sparsemodel_reference.shared.options import require_count

FORGETTING = 15  # after t batches, about the last t/15 set the step


@sm.register(
    "online", solves=sm.DictionaryLearning, handles=["complex"], exact=False, family="dictionary", cost=cost.online
)
def online(
    p: sm.DictionaryLearning,
    x0: Array | None = None,
    seed: int = 0,
    sweeps: int | None = None,
    coder: str = "omp",
    batch_size: int = 512,
) -> Iterator[sm.Iterate]:
    """Online learning: code a small batch of signals, take a gradient step on the dictionary, and normalise it.

    An atom's step is one over the energy of its codes in recent batches, so it falls by itself and has no units.
    A sweep takes all signals in a new order, and costs two codings. For very many signals, where one sweep is already
    many updates. Mairal, Bach, Ponce and Sapiro (2010).
    """
    require_count("batch_size", batch_size)
    rng, signals = generator(seed), p.Y.shape[1]
    energy, seen = np.zeros(p.atoms), 0

    def sweep(D: Array, _: sp.csc_array) -> Array:
        nonlocal energy, seen
        for batch in np.array_split(rng.permutation(signals), -(-signals // batch_size)):
            Y, seen = p.Y[:, batch], seen + 1
            X = code(D, Y, p.k, coder, seed)
            energy = (1 - 1 / seen) ** FORGETTING * energy + np.bincount(X.indices, np.abs(X.data) ** 2, p.atoms)
            gradient = (X.conj() @ (X.T @ D.T - Y.T)).T
            D = normalised(D - gradient / without_zeros(energy), D)
        return D

    return alternate(p, sweep, x0, seed, sweeps, coder)
