"""What the learners share: code the signals, replace dead atoms, update the dictionary, and again."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.dictionary.atoms import coherence, cosines, generator, normalised
from sparsemodel_reference.dictionary.coding import code
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.options import require_count

TWINS = 0.99  # the cosine above which two atoms do the work of one
GAIN, WINDOW = 0.01, 10  # learning has converged when this many sweeps gain less than this share of the objective
SHAKE = 5  # sweeps between attempts to leave a local minimum
EXACT = 1e-24  # a squared error, as a share of ‖Y‖², that is mostly rounding

Update = Callable[[Array, sp.csc_array], Array]
"""From a dictionary and its codes to a better dictionary. It may overwrite the first."""


class Standing(NamedTuple):
    """How good a dictionary is: first by its excess, then by its objective. Lower is better."""

    excess: float  # of the coherence over its bound
    objective: float


def alternate(
    p: sm.DictionaryLearning, update: Update, x0: Array | None, seed: int, sweeps: int | None, coder: str
) -> Iterator[sm.Iterate]:
    """Each dictionary with its codes, for so many sweeps or until they gain little. It ends on the best."""
    if sweeps is not None:
        require_count("sweeps", sweeps)
    D, exact = start(p, x0, generator(seed)), EXACT * np.linalg.norm(p.Y) ** 2
    records: list[Standing] = []
    for sweep in itertools.count():
        X = code(D, p.Y, p.k, coder, seed)
        yield sm.Iterate(D, X, check=True, steps=min(sweep, 1))
        R = residuals(p.Y, D, X)
        errors = np.einsum("sd,sd->s", R.conj(), R).real
        now = standing(p, D, errors.sum())
        if not records or now <= records[-1]:
            best = sm.Iterate(D, X, steps=0)
        records.append(min([now, *records[-1:]]))
        if sweep == sweeps or now <= (0, exact) or (sweeps is None and _gains_little(records, WINDOW)):
            break
        stuck = sweep % SHAKE == SHAKE - 1 and _gains_little(records, 2)
        D = update(*revived(D, X, R, np.where(errors > exact / errors.size, errors, 0), stuck))
    if best.x is not D:
        yield best


def standing(p: sm.DictionaryLearning, D: Array, squared_error: float) -> Standing:
    mu = coherence(D) if p.lam or p.max_coherence is not None else 0.0
    excess = 0.0 if p.max_coherence is None else mu - p.max_coherence
    return Standing(excess if excess > 1e-9 else 0.0, squared_error / 2 + p.lam * mu)


def _gains_little(records: list[Standing], sweeps: int) -> bool:
    if len(records) <= sweeps:
        return False
    then, now = records[-1 - sweeps], records[-1]
    return now.excess >= (1 - GAIN) * then.excess and (now.excess > 0 or now.objective >= (1 - GAIN) * then.objective)


def start(p: sm.DictionaryLearning, x0: Array | None, rng: np.random.Generator) -> Array:
    """The warm start, or else signals drawn at random. Random directions stand in for any that are missing or zero."""
    D = p.zeros() if x0 is None else x0
    if x0 is None:
        drawn = rng.permutation(np.flatnonzero(p.Y.any(axis=0)))[: p.atoms]
        D[:, : drawn.size] = p.Y[:, drawn]
    sizes = np.abs(D).max(axis=0)
    return normalised(D / np.where(sizes > 0, sizes, 1.0), normalised(rng.standard_normal(D.shape)))


def residuals(Y: Array, D: Array, X: sp.csc_array) -> Array:
    """Y - DX, with a row for each signal."""
    R = X.T @ -D.T
    R += Y.T
    return R


def moments(Y: Array, X: sp.csc_array) -> tuple[Array, Array]:
    """XXᴴ and YXᴴ: all that ‖Y - DX‖² needs of the signals."""
    return (X @ X.conj().T).toarray(), (X.conj() @ Y.T).T


def revived(D: Array, X: sp.csc_array, R: Array, errors: Array, stuck: bool = False) -> tuple[Array, sp.csc_array]:
    """A copy of D in which each dead atom points along the residual of a badly fitted signal, and codes to match.

    An atom is dead if no signal uses it, or if it has an earlier twin, which then takes over its signals.
    When learning is `stuck`, so is the one that does least: at a local minimum it is needed more somewhere else.
    """
    G, D = np.triu(cosines(D), 1), D.copy()
    twin = np.abs(G).argmax(axis=0)
    energy = np.bincount(X.indices, np.abs(X.data) ** 2, len(G))
    used = energy > (energy.min() if stuck and len(G) > 1 else 0)
    doubled = np.abs(G[twin, np.arange(len(G))]) > TWINS
    doubled &= used & used[twin] & ~doubled[twin]
    dead = np.flatnonzero(doubled | ~used)[: np.count_nonzero(errors)]
    if dead.size:
        D[:, dead] = normalised(R[np.argsort(-errors, kind="stable")[: dead.size]].T)
        heirs, shares = np.arange(len(G)), np.ones(len(G), D.dtype)
        heirs[dead], shares[dead] = twin[dead], doubled[dead] * G[twin[dead], dead]
        X = sp.csc_array((X.data * shares[X.indices], heirs[X.indices], X.indptr.copy()), shape=X.shape)
        X.sum_duplicates()
        X.eliminate_zeros()
    return D, X
