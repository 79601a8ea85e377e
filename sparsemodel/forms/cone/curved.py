"""How far a slack is outside each kind of curved cone: the share of its own terms by which each row would have to move.

The largest row of a cone excuses none of the others. With t·u ≥ 1 and u = 1e8, it would pass t = 0 as rounding error.
"""

import numpy as np

from sparsemodel.arrays import Array, largest_ratio
from sparsemodel.forms.cone.cones import Cones, lower_triangle


def second_order_error(K: Cones, s: Array, terms: Array) -> float:
    """For rows (p, q, z) and the cone pq ≥ ‖z‖², where p and q are the sum and the difference of the first two rows."""
    heads, sizes = K.soc_heads, np.array(K.soc)
    seconds, in_z = heads + (sizes > 1), np.ones(s.size, bool)
    in_z[heads] = in_z[seconds] = False
    squares, z_terms = (np.bincount(K.blocks, in_z * v)[K.blocks[heads]] for v in (s**2, np.abs(s) * terms))
    p, q = np.maximum(s[heads], 0), np.maximum(s[seconds], 0)
    negative = largest_ratio(-s[np.append(heads, seconds)], terms[np.append(heads, seconds)])
    return max(negative, largest_ratio(squares - p * q, terms[heads] * q + terms[seconds] * p + 2 * z_terms))


def exponential_error(K: Cones, s: Array, terms: Array) -> float:
    """For rows (x, y, z) and the cone y·exp(x/y) ≤ z, with its face y = 0."""
    (x, y, z), (x_terms, y_terms, z_terms) = (v[K.rows("exp")].reshape(-1, 3).T for v in (s, terms))
    logarithm = np.log(z) - np.log(y)
    by_slopes = _share(x - y * logarithm, x_terms + y_terms * np.abs(logarithm - 1) + z_terms * y / z)
    by_z = np.where(y > 0, _share(y * np.exp(x / y) - z, z_terms), np.inf)
    to_face = np.max([_share(x, x_terms), _share(np.abs(y), y_terms), _share(-z, z_terms)], axis=0)
    return float(np.min([by_slopes, by_z, to_face], axis=0).max())


def power_error(K: Cones, s: Array, terms: Array) -> float:
    """For rows (u, z) and the cone Π uᵢ^αᵢ ≥ |z|."""
    worst = 0.0
    for rows, alpha in K.power_rows:
        u, u_terms = s[rows[:, :-1]], terms[rows[:, :-1]]
        mean = np.prod(np.maximum(u, 0) ** alpha, axis=1)
        slopes = mean * np.sum(np.where(u > 0, alpha * u_terms / u, 0), axis=1)
        outside = largest_ratio(np.abs(s[rows[:, -1]]) - mean, terms[rows[:, -1]] + slopes)
        worst = max(worst, largest_ratio(-u, u_terms), outside)
    return worst


def semidefinite_error(K: Cones, s: Array, terms: Array) -> float:
    """The share of its own terms by which the diagonal must grow."""
    worst = 0.0
    for n, rows in K.psd_rows():
        M, roots = lower_triangle(s[rows], n), np.sqrt(lower_triangle(terms[rows], n).diagonal())
        scaled = np.where(M == 0, 0.0, M / np.outer(roots, roots))
        worst = max(worst, -np.linalg.eigvalsh(scaled)[0] if np.isfinite(scaled).all() else np.inf)
    return worst


def _share(excess: Array, terms: Array) -> Array:
    shares = np.where(excess <= 0, 0.0, excess / terms)
    return np.where(np.isnan(shares), np.inf, shares)
