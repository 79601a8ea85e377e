"""Members in line that can be one bar: those that overlap, and those that meet at a node where nothing happens."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array

STRAIGHT = 1e-9  # the angle, in radians, up to which two members are in line


def merged(nodes: Array, ends: Array, is_idle: Array) -> Array:
    """The ends of the bars that stand for these members. `is_idle` marks the nodes without a support or a load."""
    from scipy.sparse.csgraph import connected_components

    ends, meeting = _without_overlaps(nodes, ends), defaultdict(list)
    for member, (start, end) in enumerate(ends):
        meeting[start].append((member, end))
        meeting[end].append((member, start))
    links = []
    for node in meeting.keys() & set(np.flatnonzero(is_idle)):
        members, neighbours = np.array(meeting[node]).T
        links += members[_passing(nodes[neighbours] - nodes[node])].tolist()
    graph = sp.coo_array((np.ones(len(links)), np.array(links, int).reshape(-1, 2).T), (len(ends), len(ends)))
    chain_of = connected_components(graph, directed=False)[1]
    # The two tips of a chain are the nodes that it has only once.
    pairs, counts = np.unique(np.column_stack([np.repeat(chain_of, 2), ends.ravel()]), axis=0, return_counts=True)
    return np.unique(pairs[counts == 1, 1].reshape(-1, 2), axis=0)


def _without_overlaps(nodes: Array, ends: Array) -> Array:
    """Each member cut wherever another one in line with it ends, with pieces that coincide taken once."""
    tips, pieces = nodes[ends], list[tuple[int, int]]()
    for start, end in ends:
        length = np.linalg.norm(nodes[end] - nodes[start])
        direction = (nodes[end] - nodes[start]) / length
        along = (tips - nodes[start]) @ direction
        aside = np.linalg.norm(tips - nodes[start] - along[..., None] * direction, axis=2)
        is_in_line = (aside <= STRAIGHT * np.maximum(np.abs(along), length)).all(axis=1, keepdims=True)
        is_cut = is_in_line & (along > 0) & (along < length) & (ends != end)
        pieces += pairwise(dict.fromkeys([start, *ends[is_cut][np.argsort(along[is_cut])], end]))
    return np.unique(np.sort(pieces, axis=1), axis=0)


def _passing(spans: Array) -> Array:
    """The members at a node in pairs, if they only pass through it.

    They must make straight lines, and so few that balance at the node lets none hand force to another.
    """
    directions = spans / np.linalg.norm(spans, axis=1, keepdims=True)
    pairs = np.argwhere(np.triu(np.linalg.norm(directions[:, None] + directions, axis=2) <= STRAIGHT))
    are_paired = sorted(pairs.ravel()) == list(range(len(spans)))
    return pairs if are_paired and np.linalg.matrix_rank(directions, STRAIGHT) == len(pairs) else pairs[:0]
