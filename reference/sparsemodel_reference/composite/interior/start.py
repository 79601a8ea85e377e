"""The sizes from which the interior point starts. They are rough guesses, but the same ones in any units."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.interior.lifted import Lifted, Placed
from sparsemodel_reference.shared.common import Array, norm, without_zeros

WITH_A_UNIT = (sm.prox.Logistic, sm.prox.Poisson, sm.prox.Softmax)  # they bend over a length of about 1
CAUTION = 5  # a start that is too far in costs a step or two, and one that is too near the boundary dozens


def start(lifted: Lifted) -> None:
    """At x = 0, with products that add up to about what there is to gain."""
    p, z = lifted.p, -lifted.b
    x = _typical_point(lifted)
    sizes = [_own_size(lifted, each) or _moved(lifted, each, x) or 1.0 for each in lifted.placed]
    costs = [abs(term.cost(-term.b)) for term in p.terms]
    gain = sum(filter(np.isfinite, costs)) + float(np.abs(p.linear) @ x)
    if not gain or not np.isfinite(costs).all() or any(map(_is_broken, p.terms)):
        moves = [np.full(term.b.size, norm(term.A.column_scales * x) / np.sqrt(term.b.size)) for term in p.terms]
        changes = [abs(term.cost(move) - term.cost(move / 2)) for term, move in zip(p.terms, moves, strict=True)]
        gain += sum(filter(np.isfinite, changes))
    mu = CAUTION * (gain or 1.0) / sum(each.own.size for each in lifted.placed)
    for each, size in zip(lifted.placed, sizes, strict=True):
        each.piece.start(each.argument(z), size, mu)


def _is_broken(term: sm.Term) -> bool:
    """At x = 0."""
    return term.is_set and bool(np.any(term.prox(-term.b, 1.0) + term.b))


def _own_size(lifted: Lifted, each: Placed) -> float:
    """The root mean square at which the piece's argument matters; 0 if it looks the same at all sizes."""
    z, f = each.argument(-lifted.b), lifted.p.terms[each.block.term].function
    radius = getattr(each.piece, "radius", 0.0)
    spread = each.piece.prices.sum() if isinstance(f, sm.prox.L1Ball) and radius else np.sqrt(z.size)  # type: ignore[attr-defined]
    return max(norm(z) / np.sqrt(z.size), radius / spread, float(isinstance(f, WITH_A_UNIT)))


def _columns(lifted: Lifted, each: Placed) -> Array:
    """The root mean square of each column of the piece's block."""
    block = each.block
    A = lifted.p.terms[block.term].A if block.mix is None else sm.operator(block.A)
    return A.column_scales / np.sqrt(block.b.size)


def _moved(lifted: Lifted, each: Placed, x: Array) -> float:
    is_ordered = isinstance(lifted.p.terms[each.block.term].function, sm.prox.Monotone)
    # Steps that all have one sign share the range of the entries between them.
    return norm(_columns(lifted, each) * x) / (each.own.size if is_ordered else 1)


def _typical_point(lifted: Lifted) -> Array:
    """Each entry is sized by the first piece that can tell: those that x = 0 breaks, then the losses, longest first."""
    p, x = lifted.p, np.zeros(lifted.c.size)

    def rank(each: Placed) -> tuple[bool, int]:
        term = p.terms[each.block.term]
        return term.is_set and not _is_broken(term), -each.own.size

    ordered = [(each, _columns(lifted, each)) for each in sorted(lifted.placed, key=rank)]
    for each, columns in ordered:
        if (new := (x == 0) & (columns > 0)).any():
            x[new] = _own_size(lifted, each) / np.sqrt(np.count_nonzero(columns)) / columns[new]
    # A linear term moves an entry until the squares hold it.
    squares = [term for term in p.terms if isinstance(term.function, sm.prox.Squares | sm.prox.Huber)]
    if squares and not x.all():
        curvatures = sum(term.curvature(0 * term.b).mean() * term.A.column_scales**2 for term in squares)
        x = np.where((x == 0) & (curvatures > 0), np.abs(p.linear) / without_zeros(np.asarray(curvatures)), x)
    # The others follow from the entries that they share a piece with.
    for _, columns in ordered:
        if (new := (x == 0) & (columns > 0)).any():
            x[new] = np.max(columns * x) / columns[new]
    return x if x.all() else np.where(x > 0, x, 1 / without_zeros(p.stack.K.column_scales))
