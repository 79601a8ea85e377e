"""The lengths of atoms, and the angles between them."""

import math

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError

MOST_ATOMS = 20_000  # the solvers hold the inner products of all pairs: 3.2 GB
MOST_ENTRIES = 4e8
NOT_UNIT = "the columns miss unit length"


def welch_bound(m: int, n: int) -> float:
    """The least coherence that n columns with m entries can have. Welch (1974)."""
    m, n = checks.count("m", m, 1), checks.count("n", n, 1)
    return math.sqrt((n - m) / (m * (n - 1))) if n > m else 0.0


def count_of_atoms(name: str, value: object, dim: int) -> int:
    count = checks.count(name, value, 1)
    if count > MOST_ATOMS or count * dim > MOST_ENTRIES:
        raise InputError(
            f"{name} is {count:,} in {dim:,} dimensions, past the limits of {MOST_ATOMS:,} columns and "
            f"{MOST_ENTRIES:.0e} entries, since the matrix and its inner products are held in memory. Ask for fewer."
        )
    return count


def directions(D: Array) -> tuple[Array, Array]:
    """The columns at unit length, and the lengths that they had. A column of zeros stays one."""
    lengths = np.linalg.norm(D, axis=0)
    return D / np.where(lengths > 0, lengths, 1.0), lengths


def coherence_of(D: Array) -> float:
    """The largest cosine between two columns, leaving out those that are zero."""
    U, worst = directions(D)[0], 0.0
    for first in range(0, U.shape[1], 1024):
        cosines = U[:, first : first + 1024].conj().T @ U[:, first:]
        np.fill_diagonal(cosines, 0)
        worst = max(worst, largest(cosines))
    return min(worst, 1.0)


def length_error(D: Array) -> float:
    return largest(np.linalg.norm(D, axis=0) - 1)
