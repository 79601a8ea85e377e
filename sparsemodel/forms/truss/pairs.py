"""Loops over all pairs p < q of nodes. `clear` has a flag for each pair, in that order, which is set if it is a bar.

Coordinates have three columns here, also in the plane.
"""

import numba
import numpy as np

from sparsemodel.arrays import Array

_kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


@_kernel
def clear_lines(nodes: Array, slack: float, clear: Array, first: int, last: int) -> None:
    """Sets the flags of the nodes from `first` to before `last`: no other node may lie on the way, to within `slack`.

    Seen from p, nodes in one direction hide each other. They are found by hashing the directions, in O(n) per node.
    """
    n = len(nodes)
    buckets = 8 * n
    unit, length = np.empty((n, 3)), np.empty(n)
    bucket, head, following = np.empty(n, np.int64), np.empty(buckets + 3, np.int64), np.empty(n, np.int64)
    for p in range(first, last):
        head[:] = -1
        for q in range(n):
            if q != p:
                x, y, z = nodes[q, 0] - nodes[p, 0], nodes[q, 1] - nodes[p, 1], nodes[q, 2] - nodes[p, 2]
                length[q] = np.sqrt(x * x + y * y + z * z)
                unit[q, 0], unit[q, 1], unit[q, 2] = x / length[q], y / length[q], z / length[q]
                along = 0.5377 * unit[q, 0] + 0.6913 * unit[q, 1] + 0.4729 * unit[q, 2]  # any oblique direction
                bucket[q] = 1 + int((along + 1) / 2 * buckets)
                following[q], head[bucket[q]] = head[bucket[q]], q
        pair = p * n - p * (p + 1) // 2
        for q in range(p + 1, n):
            hidden = False
            for b in range(bucket[q] - 1, bucket[q] + 2):
                other = head[b]
                while other >= 0 and not hidden:
                    if length[other] < length[q]:
                        x, y, z = unit[other, 0] - unit[q, 0], unit[other, 1] - unit[q, 1], unit[other, 2] - unit[q, 2]
                        hidden = (x * x + y * y + z * z) * length[other] ** 2 <= slack**2
                    other = following[other]
            clear[pair + q - p - 1] = not hidden


@_kernel
def strains(nodes: Array, clear: Array, u: Array, out: Array) -> None:
    """(q - p)·(u[q] - u[p]) / ‖q - p‖² for each bar."""
    pair = bar = 0
    for p in range(len(nodes)):
        for q in range(p + 1, len(nodes)):
            if clear[pair]:
                x, y, z = nodes[q, 0] - nodes[p, 0], nodes[q, 1] - nodes[p, 1], nodes[q, 2] - nodes[p, 2]
                stretch = x * (u[q, 0] - u[p, 0]) + y * (u[q, 1] - u[p, 1]) + z * (u[q, 2] - u[p, 2])
                out[bar] = stretch / (x * x + y * y + z * z)
                bar += 1
            pair += 1


@_kernel
def ends(n: int, clear: Array, wanted: Array, out: Array) -> None:
    """The two nodes of each of the bars with these numbers, which rise."""
    pair = bar = found = 0
    for p in range(n):
        for q in range(p + 1, n):
            if clear[pair]:
                while found < wanted.size and wanted[found] == bar:
                    out[found, 0], out[found, 1] = p, q
                    found += 1
                bar += 1
            pair += 1
        if found == wanted.size:
            break


@_kernel
def works(nodes: Array, pairs: Array, u: Array, tension: float, compression: float, weight: float, out: Array) -> None:
    """For each of the listed bars, per area: the most work that it can take up over the cases u, less its weight's.

    The coordinates may also have two columns. The last one points up.
    """
    up = nodes.shape[1] - 1
    for bar in range(len(pairs)):
        p, q = pairs[bar, 0], pairs[bar, 1]
        square = plastic = lift = 0.0
        for axis in range(up + 1):
            square += (nodes[q, axis] - nodes[p, axis]) ** 2
        for case in range(len(u)):
            stretch = 0.0
            for axis in range(up + 1):
                stretch += (nodes[q, axis] - nodes[p, axis]) * (u[case, q, axis] - u[case, p, axis])
            plastic += max(tension * stretch, -compression * stretch)
            lift += (u[case, p, up] + u[case, q, up]) / 2
        out[bar] = (plastic + weight * square * lift) / np.sqrt(square)
