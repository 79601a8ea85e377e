"""A search for the prox of a function that is not convex, which needs only its values."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import Array, inner, largest
from sparsemodel.prox.function import Function

GRID, ZOOM, ZOOMS = 61, 9, 6  # points along a line, and how often the best of them is looked at more closely
MOST_LINES = 12  # entries along which it searches
SHAKES = 12


def by_search(f: Function, v: Array, step: Any, found: Array) -> Array:
    """The best point that it meets for f(u) + ‖u - v‖²/(2·step). That is `found` if none is better."""

    def cost(u: Array) -> float:
        value = float(f.value(u.copy())) + inner(u - v, (u - v) / step) / 2
        return math.inf if math.isnan(value) else value

    best = min(_guesses(f, v, step, found), key=cost)
    reach = 2 * (largest(v) + largest(found)) or math.sqrt(np.max(step))
    for i in np.random.default_rng(0).permutation(v.size)[:MOST_LINES]:
        along = (np.arange(v.size) == i).reshape(v.shape) * (np.sign(v.flat[i]) or 1.0)
        origin = np.where(along != 0, 0, best)
        best = min(best, np.where(along != 0, v, best), _on_line(cost, origin, along, reach), key=cost)
    return min(best, _on_line(cost, 0 * v, v, 1.0), _on_line(cost, 0 * v, best, 2.0), key=cost)


def _guesses(f: Function, v: Array, step: Any, found: Array) -> Iterator[Array]:
    """Sparse and low-rank parts of v, and what the prox itself makes of other inputs."""
    yield from (found, v, 0 * v)
    sizes = np.unique(np.abs(v))
    yield from (v * (np.abs(v) >= level) for level in sizes[:: 1 + sizes.size // 50])
    if v.ndim == 2:
        U, s, Vh = np.linalg.svd(v, full_matrices=False)
        yield from (U[:, :rank] * s[:rank] @ Vh[:rank] for rank in range(1, min(s.size, 50)))
    yield from (np.asarray(f.prox(v.copy(), step * factor)) for factor in (0.25, 0.5, 0.9, 1.1, 2, 4))
    noise = np.random.default_rng(0).standard_normal((SHAKES, *v.shape))
    for size, shake in zip(np.geomspace(1e-3, 1, SHAKES), noise, strict=True):
        yield np.asarray(f.prox(v + size * largest(v) * shake, step))


def _on_line(cost: Any, origin: Array, along: Array, reach: float) -> Array:
    lengths = np.linspace(-reach, reach, GRID)
    lengths[GRID // 2] = 0.0
    for _ in range(ZOOMS):
        best = min(lengths, key=lambda length: cost(origin + length * along))
        lengths = best + (lengths[1] - lengths[0]) * np.linspace(-1, 1, ZOOM)
    return origin + best * along
