"""Meeting a bound on coherence by turning pairs of atoms apart. Mailhé, Barchiesi and Plumbley (2012)."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.dictionary.atoms import coherence, normalised
from sparsemodel_reference.shared.common import Array, kernel

MARGIN = 1e-3  # pairs are turned this share past the bound, so that it is met in finitely many passes
PASSES = 200


def bound_of(p: sm.DictionaryLearning) -> float:
    return 1.0 if p.max_coherence is None else p.max_coherence


def decorrelated(D: Array, bound: float) -> Array:
    """A dictionary near D that meets the bound, or else the one on the way that came closest."""
    best, least, atoms = D, coherence(D), D.T.copy()
    for _ in range(PASSES):
        if least <= bound + 1e-12:
            break
        _spread(atoms, float(bound), (1 - MARGIN) * bound)
        if (mu := coherence(atoms.T)) < least:
            best, least = normalised(atoms.T), mu
    return best


@kernel
def _spread(atoms: Array, bound: float, target: float) -> None:
    """Each pair above the bound opens evenly about its bisector, in its own plane, until its cosine is `target`."""
    count, dim = atoms.shape
    middle, apart = np.empty(dim, atoms.dtype), np.empty(dim, atoms.dtype)
    for i in range(count):
        for j in range(i):
            u, v, cosine = atoms[i], atoms[j], 0 * atoms[0, 0]
            for row in range(dim):
                cosine += u[row] * np.conj(v[row])
            if abs(cosine) <= bound:
                continue
            sign, along, across, least = cosine / abs(cosine), 0.0, 0.0, 0
            for row in range(dim):
                middle[row], apart[row] = u[row] + sign * v[row], u[row] - sign * v[row]
                along += abs(middle[row]) ** 2
                across += abs(apart[row]) ** 2
                least = row if abs(u[row]) < abs(u[least]) else least
            if across < 1e-16:  # equal atoms span no plane, so any direction across them will do
                for row in range(dim):
                    apart[row] = (row == least) - np.conj(u[least]) * u[row]
                across = 1 - abs(u[least]) ** 2
            a, b = np.sqrt((1 + target) / 2 / along), np.sqrt((1 - target) / 2 / across)
            for row in range(dim):
                u[row], v[row] = a * middle[row] + b * apart[row], (a * middle[row] - b * apart[row]) / sign
