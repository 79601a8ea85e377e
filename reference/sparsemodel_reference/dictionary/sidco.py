from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.dictionary.atoms import coherence, generator
from sparsemodel_reference.dictionary.frames import crowded, first_frame, in_a_gap, tightened
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.options import require_count

STALLED = 1e-4  # a sweep that widens the least angle by less than this share
TRUST = 0.99  # of the radius within which scaling back to unit length cannot lose what was gained


@sm.register("sidco", solves=sm.FrameDesign, exact=False, family="dictionary")
def sidco(p: sm.FrameDesign, x0: Array | None = None, seed: int = 0, sweeps: int = 100) -> Iterator[sm.Iterate]:
    """Sequential decorrelation: each column in turn moves, within a ball, to where its largest cosine is least.

    Each move is a small convex problem, and none raises the coherence. When the sweeps stall, it goes on from the
    nearest tight frame, and keeps the best. Slower than `ifd-ampm`, but it can improve any frame that it is given.
    Rusu (2013); Rusu and González-Prelcic (2016).
    """
    require_count("sweeps", sweeps)
    rng = generator(seed)
    F = first_frame(p, x0, rng)
    least = before = coherence(F)
    yield sm.Iterate(F, check=True, steps=0)
    for _ in range(sweeps):
        for i in crowded(F):
            F[:, i] = in_a_gap(F, rng)
        for i in rng.permutation(p.size):
            H, h = np.delete(F, i, axis=1), F[:, i]
            worst = np.abs(h @ H).max()
            f = least_correlated(H, h, TRUST * np.sqrt(max(1 - worst**2, 1e-6)))
            if np.abs(f @ H).max() < worst * norm(f):
                F[:, i] = f / norm(f)
            yield sm.Iterate(None, steps=0)
        mu = coherence(F)
        yield sm.Iterate(F if mu < least else None, check=True)
        least = min(least, mu)
        if np.arccos(min(mu, 1)) <= (1 + STALLED) * np.arccos(min(before, 1)):
            F = tightened(F + 1e-3 * rng.standard_normal(F.shape), 1)  # with noise, since F may be tight already
        before = coherence(F)


def least_correlated(H: Array, h: Array, radius: float) -> Array:
    """argmin ‖Hᵀf‖∞ subject to ‖f - h‖ ≤ radius, by a primal-dual interior-point method.

    With f = h + radius·u and z = (u, t), it minimises t subject to g(z) = (±Hᵀf - t, (‖u‖² - 1)/2) ≤ 0, with slacks s
    and multipliers y.
    """
    dim, offsets = len(h), np.concatenate([h @ H, -h @ H, [-0.5]])
    J = np.zeros((offsets.size, dim + 1))  # the Jacobian of g; only its last row changes
    J[:-1, :dim], J[:-1, dim] = radius * np.vstack([H.T, -H.T]), -1
    z = np.append(np.zeros(dim), offsets.max() + radius)
    s = -offsets - J @ z
    y, diagonal, centring = 1 / s / np.sum(1 / s), np.arange(dim), 0.3
    for _ in range(60):
        J[-1, :dim] = z[:dim]
        primal, dual, gap = J @ z + offsets + s, y @ J, s @ y
        primal[-1] -= z[:dim] @ z[:dim] / 2
        dual[dim] += 1
        if max(gap, abs(primal[-1]) * y[-1], np.abs(dual).max()) <= 1e-9:
            break
        shift = (centring * gap / s.size + y * primal) / s - y
        K = (J.T * (y / s)) @ J
        K[diagonal, diagonal] += y[-1] + 1e-14 * K[dim, dim]
        dz = np.linalg.solve(K, -dual - shift @ J)
        ds, dy = -primal - J @ dz, shift + y / s * (J @ dz)
        length = 0.98 / max(-(ds / s).min(), -(dy / y).min(), 0.98)
        z, s, y, centring = z + length * dz, s + length * ds, y + length * dy, max(1 - length, 0.05)
    return h + radius * z[:dim] / max(norm(z[:dim]), 1.0)
