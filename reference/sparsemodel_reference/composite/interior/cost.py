"""The seconds that a step of the interior point takes in each layout, and so those of a whole run."""

import math

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array
from sparsemodel_reference.shared.rates import DENSE_ENTRY, ENTRY, MULTIPLICATION, SPARSE_ENTRY

STEPS = 20
SPARSE_SHARE = 5  # a row that fills more than one in so many columns is multiplied more quickly by BLAS
SOLVES = 4  # in a step: two directions, each refined once


def assembly(lengths: Array) -> float:
    return SPARSE_ENTRY * float(lengths @ (lengths + 4.0)) / 2


def dense(n: int, lengths: Array, dense_rows: int) -> float:
    """For sparse rows of these lengths, and so many dense ones."""
    is_long = SPARSE_SHARE * lengths > n
    rows = dense_rows + int(is_long.sum())
    return assembly(lengths[~is_long]) + MULTIPLICATION * n * n * (rows / 2 + n / 6) + ENTRY * n * (3 * rows + 12 * n)


def border(k: int, n: int, entries: float, factor: float) -> float:
    """For k long rows with so many entries, around a factor of so many."""
    if factor <= n and SPARSE_SHARE * entries < k * n:
        products = SPARSE_ENTRY * entries * (10 + entries / n)
    else:
        products = MULTIPLICATION * k * k * n / 2 + k * n * (ENTRY + 2 * SOLVES * DENSE_ENTRY)
        products += 0 if factor <= n else k * (6 * SPARSE_ENTRY * n + ENTRY * factor)
    return products + MULTIPLICATION * k**3 / 6 + 12 * ENTRY * k * k


def borders(n: int, lengths: Array, dense_rows: int) -> list[tuple[float, float]]:
    """(the least seconds, the longest row that stays inside) for the borders that are worth a look, best first.

    A row inside makes a dense block of its length, and one outside adds a row and a column to the border.
    """
    found = {}
    for longest in (1.0, math.sqrt(n), n / 2):
        inside, outside = lengths[lengths <= longest], lengths[lengths > longest]
        top = float(inside.max(initial=1))
        least = assembly(inside) + MULTIPLICATION * top**3 / 6
        least += border(dense_rows + outside.size, n, dense_rows * n + float(outside.sum()), n * min(top, 2))
        found[outside.size] = least, longest
    return sorted(found.values())


def seconds(p: sm.Composite) -> float | None:
    return None
