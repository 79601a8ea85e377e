"""The candidate bars of a truss: a list, or a ground structure that works its bars out when they are asked for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sparsemodel.arrays import EPS, Array, largest

IN_LINE = 1e-12  # of the structure's size: a node this near to a bar is on it
NODES_AT_ONCE = 500  # so that Ctrl-C acts


class Listed:
    def __init__(self, nodes: Array, pairs: Array) -> None:
        self.nodes, self.pairs, self.count = nodes, pairs, len(pairs)

    def ends(self, chosen: Array) -> Array:
        return self.pairs[chosen]

    def strains(self, u: Array) -> Array:
        """The stretch per length of each bar, when the nodes move by u."""
        p, q = self.pairs.T
        spans = self.nodes[q] - self.nodes[p]
        return np.vecdot(spans, u[q] - u[p]) / np.vecdot(spans, spans)

    @property
    def frame(self) -> Array:
        """Pairs of nodes that can carry every load that the bars can."""
        return self.pairs

    def shortest(self, each: int) -> Array:
        """The bars that are among the `each` shortest at one of their ends."""
        lengths = np.linalg.norm(self.nodes[self.pairs[:, 0]] - self.nodes[self.pairs[:, 1]], axis=1)
        order = np.lexsort((np.repeat(lengths, 2), self.pairs.ravel()))
        owners = self.pairs.ravel()[order]
        return np.unique(order[np.arange(owners.size) - np.searchsorted(owners, owners) < each] // 2)


class Ground:
    """Every pair of nodes with no other node between them. It keeps one flag per pair, and no list of bars."""

    def __init__(self, nodes: Array) -> None:
        from sparsemodel.forms.truss.pairs import clear_lines

        n = len(nodes)
        self.nodes, self._spatial = nodes, _in_space(nodes)
        self._clear = np.empty(n * (n - 1) // 2, bool)
        slack = IN_LINE * float(np.ptp(nodes, axis=0).max()) + 8 * EPS * largest(nodes)
        for first in range(0, n, NODES_AT_ONCE):
            clear_lines(self._spatial, slack, self._clear, first, min(first + NODES_AT_ONCE, n))
        self.count = int(np.count_nonzero(self._clear))

    def ends(self, chosen: Array) -> Array:
        from sparsemodel.forms.truss.pairs import ends

        order = np.argsort(chosen, kind="stable")
        found, result = np.empty((2, chosen.size, 2), np.int64)
        ends(len(self.nodes), self._clear, chosen[order].astype(np.int64), found)
        result[order] = found
        return result

    def strains(self, u: Array) -> Array:
        from sparsemodel.forms.truss.pairs import strains

        out = np.empty(self.count)
        strains(self._spatial, self._clear, _in_space(u), out)
        return out

    @cached_property
    def frame(self) -> Array:
        """Each node joined to the corners of a large simplex, which is as rigid as joining all pairs.

        A pair with nodes between them is no bar, but the bars along it carry its force at the same cost.
        """
        offsets = self.nodes - self.nodes[0]
        corners = [int(np.linalg.norm(offsets, axis=1).argmax())]
        offsets = self.nodes - self.nodes[corners[0]]
        for _ in range(self.nodes.shape[1]):
            corners.append(int(np.linalg.norm(offsets, axis=1).argmax()))
            edge = offsets[corners[-1]]
            offsets = offsets - np.outer(offsets @ edge, edge) / (edge @ edge or 1.0)
        pairs = np.array([(corner, node) for corner in set(corners) for node in range(len(self.nodes))])
        return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)

    def shortest(self, each: int) -> Array:
        from scipy.spatial import KDTree

        n = len(self.nodes)
        near = KDTree(self.nodes).query(self.nodes, k=min(each + 1, n))[1][:, 1:]
        p, q = np.minimum(near, np.arange(n)[:, None]).ravel(), np.maximum(near, np.arange(n)[:, None]).ravel()
        pairs = np.unique(p * n - p * (p + 1) // 2 + q - p - 1)
        pairs = pairs[self._clear[pairs]]
        between = [np.count_nonzero(self._clear[a:b]) for a, b in zip(np.append(0, pairs), pairs, strict=False)]
        return np.cumsum(between, dtype=np.int64)


def _in_space(points: Array) -> Array:
    spatial = np.zeros((len(points), 3))
    spatial[:, : points.shape[1]] = points
    return spatial
