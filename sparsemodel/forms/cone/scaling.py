"""Units in which the entries of a cone program are near 1, whatever units it came in."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.cone.cones import Cones
from sparsemodel.linalg import SparseLDL

NEGLIGIBLE = 1e-12  # an entry this far below the largest of its row and of its column says nothing about units
SIDE_WEIGHT = 1e-2  # of an entry of b or c, against one of A
IDLE_WEIGHT = 1e-6  # of a bound that x = 0 meets


def balancing_scales(P: Any, c: Array, A: Any, b: Array, cones: Cones, forcing: Array) -> tuple[Array, Array, float]:
    """Powers of 2 for the rows, the columns and the cost.

    Geometric scaling, whose outcome does not depend on the units given, and then Ruiz's, which tames outliers.
    """
    (m, n), diagonal = A.shape, P.diagonal()
    i, j, entries = A.indices, np.repeat(np.arange(n), np.diff(A.indptr)), np.abs(A.data)
    # A row with one entry is a bound, and would make any column look well scaled.
    shared = np.bincount(i, minlength=m)[i] > 1
    shared |= i >= cones.linear
    lone_i, lone_j, lone = i[~shared], j[~shared], entries[~shared]
    i, j, entries = i[shared], j[shared], entries[shared]

    def geometric(kept: Array) -> tuple[Array, Array, float]:
        links = [np.concatenate(pair) for pair in ((i[kept], lone_i), (j[kept], lone_j), (entries[kept], lone))]
        return _geometric_scales(links, b, c, diagonal, cones, forcing)

    def below(share: float, sizes: Array) -> Array:
        return sizes < share * np.minimum(_largest_by(i, sizes, m)[i], _largest_by(j, sizes, n)[j])

    rows, columns, cost = geometric(np.ones(i.size, bool))
    # A whole block can be tiny by its units. An entry is negligible if it stays small in the best units too.
    if (tiny := below(NEGLIGIBLE, entries)).any() and (
        tiny := tiny & below(1e-3, entries * rows[i] * columns[j])
    ).any():
        rows, columns, cost = geometric(~tiny)
    for _ in range(12):
        scaled = entries * rows[i] * columns[j]
        row_sizes, column_sizes = cones.block_max(_largest_by(i, scaled, m)), _largest_by(j, scaled, n)
        column_sizes = np.maximum(column_sizes, cost * diagonal * columns**2)
        row_sizes[row_sizes == 0] = column_sizes[column_sizes == 0] = 1
        if largest(np.log2(np.concatenate([row_sizes, column_sizes]))) <= 1:
            break
        rows /= np.sqrt(row_sizes)
        columns /= np.sqrt(column_sizes)
    rows[lone_i] = 1 / (lone * columns[lone_j])

    if b.any() and (forcing.any() or not P.nnz):
        sides = np.sort(np.abs(rows * b)[forcing if forcing.any() else b != 0])
        typical = sides[(sides.size - 1) // (2 if forcing.any() else 8)]
        rows, columns = rows / typical, columns * typical
    cost = 1 / (max(largest(columns * c), largest(diagonal * columns**2)) or 1 / cost)
    return _power_of_2(rows), _power_of_2(columns), float(_power_of_2(cost))


def profile_of(P: Any, A: Any) -> Array:
    """The largest magnitude in each row and each column of A, and on the diagonal of P."""
    (m, n), entries = A.shape, np.abs(A.data)
    columns = np.repeat(np.arange(n), np.diff(A.indptr))
    return np.concatenate([_largest_by(A.indices, entries, m), _largest_by(columns, entries, n), [largest(P.data)]])


def _largest_by(index: Array, values: Array, size: int) -> Array:
    sizes = np.zeros(size)
    np.maximum.at(sizes, index, values)
    return sizes


def _power_of_2(v: Any) -> Array:
    return np.exp2(np.clip(np.round(np.log2(v)), -400, 400))


def _geometric_scales(
    links: list[Array], b: Array, c: Array, diagonal: Array, cones: Cones, forcing: Array
) -> tuple[Array, Array, float]:
    """The scales that bring the logarithms of the non-zeros nearest to 0 (Curtis and Reid, 1972)."""
    (i, j, entries), blocks, n = links, cones.blocks, c.size
    in_b, in_c, in_P = np.flatnonzero(b), np.flatnonzero(c), np.flatnonzero(diagonal)
    # Unknowns: a logarithm for each column, each cone, and the cost. Each entry asks that
    # power * unknown[first] + unknown[second] = -log|entry|.
    size = n + (blocks[-1] + 1 if blocks.size else 0) + 1
    counts = [i.size, in_b.size, in_c.size, in_P.size]
    first = np.concatenate([j, np.zeros_like(in_b), in_c, in_P])
    power = np.repeat([1.0, 0.0, 1.0, 2.0], counts)
    second = np.concatenate([n + blocks[i], n + blocks[in_b], np.full(in_c.size + in_P.size, size - 1)])
    target = -np.log(np.abs(np.concatenate([entries, b[in_b], c[in_c], diagonal[in_P]])))
    weight = np.repeat([1.0, SIDE_WEIGHT, SIDE_WEIGHT, 0.25], counts)
    weight[i.size : i.size + in_b.size][~forcing[in_b]] = IDLE_WEIGHT

    degrees = np.bincount(first, weight * power**2, size) + np.bincount(second, weight, size) + 1e-11
    right = np.bincount(first, weight * power * target, size) + np.bincount(second, weight * target, size)
    scales = np.exp(np.clip(_solve(first, second, weight * power, degrees, right), -250, 250))
    return scales[n + blocks], scales[:n], float(scales[-1])


def _solve(first: Array, second: Array, links: Array, degrees: Array, right: Array) -> Array:
    """The positive definite system with `degrees` on its diagonal and `links` at (first, second) and mirrored."""
    size = degrees.size
    degrees = degrees * (1 + 1e-13)
    if size <= 100:
        upper = np.bincount(first * size + second, links, size * size).reshape(size, size)
        return np.linalg.solve(upper + upper.T + np.diag(degrees), right)
    if size > 4000 or links.size > 10 * size:
        # Iteration is quick on just the matrices whose factors fill in.
        from scipy.sparse.linalg import LinearOperator, cg

        # No two columns are linked, so they are eliminated, and the iteration is on the rows and the cost alone.
        n = int(first.max(initial=0)) + 1
        L, own, others = sp.coo_array((links, (first, second - n)), (n, size - n)), degrees[:n], degrees[n:]
        transpose = L.T
        rest = LinearOperator((size - n,) * 2, lambda v: others * v - transpose @ (L @ v / own), dtype=float)
        pull, enough = right[n:] - transpose @ (right[:n] / own), 1e-5 * np.linalg.norm(right)
        logs, unfinished = cg(rest, pull, rtol=0, atol=enough or 1.0, maxiter=50, M=sp.diags_array(1 / others))
        if not unfinished:
            return np.append((right[:n] - (L @ logs)) / own, logs)
    every = np.arange(size)
    upper = sp.csc_array((np.append(links, degrees), (np.append(first, every), np.append(second, every))), (size, size))
    return SparseLDL(upper).solve(right)
