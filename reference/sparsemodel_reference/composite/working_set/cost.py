"""Estimated seconds. How sparse the solution is cannot be known beforehand, so a typical share stands in for that."""

import math
from typing import NamedTuple

import sparsemodel as sm
from sparsemodel_reference.composite.working_set.roles import roles_in, rows_of
from sparsemodel_reference.shared import rates

ROUND = 600 * rates.CALL  # in Python
SPARSE_ROUND = 600 * rates.CALL  # more, for making sparse arrays
VECTOR_PASSES = 30  # in a round, over the unknowns and over the rows of the losses

SUPPORT = 0.5  # of the rank
SWEEPS = 25  # in a round, or what is done in their place
ROUNDS = 4
MORE_ROUNDS = 2  # for a loss that is not quadratic, for multipliers, and for each tenfold growth of the working set


class Size(NamedTuple):
    product: float  # seconds
    columns: int  # in one lane
    rank: int  # in one lane, at most
    is_sparse: bool


def _size(A: sm.Operator) -> Size:
    found = next(filter(None, map(sm.linalg.repeated, sm.linalg.blocks(A))), None)
    lanes, entries = found[1] if found else 1, sm.linalg.entries(A)
    m, n = A.shape[0] // lanes, A.shape[1] // lanes
    if A.storage != "dense" and not (found and 3 * entries >= lanes * m * n):
        return Size(entries * rates.SPARSE_ENTRY, n, min(m, n), True)
    return Size(entries * max(rates.DENSE_ENTRY / lanes, rates.MULTIPLICATION), n, min(m, n), False)


def round_seconds(p: sm.Composite, losses: list[sm.Term]) -> float:
    """What a round takes beside solving its model."""
    return _round_seconds(p, losses, [_size(term.A) for term in losses])


def _round_seconds(p: sm.Composite, losses: list[sm.Term], sizes: list[Size]) -> float:
    vectors = VECTOR_PASSES * rates.ENTRY * (p.linear.size + sum(term.b.size for term in losses))
    return ROUND + vectors + sum(size.product + SPARSE_ROUND * size.is_sparse for size in sizes)


def seconds(p: sm.Composite) -> float | None:
    roles = roles_in(p)
    if isinstance(roles, str):
        return None
    losses = roles.coupled
    sizes, rows = [_size(term.A) for term in losses], sum(map(rows_of, roles.constraints))
    sweep = sum(2 * size.product * SUPPORT * size.rank / max(size.columns, 1) for size in sizes)
    sweep += 2 * rows * SUPPORT * p.linear.size * rates.DENSE_ENTRY
    is_quadratic = all(type(term.function) is sm.prox.Squares for term in roles.losses)
    growth = math.log10(1 + max(size.rank for size in sizes) / 100)
    rounds = ROUNDS + MORE_ROUNDS * ((not is_quadratic) + math.log(1 + rows) + growth)
    return rounds * (_round_seconds(p, losses, sizes) + SWEEPS * sweep)
