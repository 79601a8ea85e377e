"""The table from the functions of `sm.prox` to the pieces of the interior point."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.interior import cones, curved
from sparsemodel_reference.composite.interior.linear import EquationPiece, IntervalPiece, L1BallPiece, MaximumPiece
from sparsemodel_reference.composite.interior.piece import Piece
from sparsemodel_reference.shared.common import Array


class Part(NamedTuple):
    """A piece whose argument is signs·z[rows] - offset, for the argument z of its term.

    If `mix` is given, the piece takes mix @ z in place of z.
    """

    piece: Piece
    rows: Array | None = None
    signs: Any = 1.0
    offset: Any = 0.0
    mix: Any = None


Parts = Iterator[Part]


def _where(chosen: Array) -> Array | None:
    return None if chosen.all() else np.flatnonzero(chosen)


def _entrywise(low: Any, high: Any, is_bent: bool) -> Callable[[sm.Term, Any], Parts]:
    """For w·φ(z), where φ has slopes from low(f) to high(f), and between them is z² if it is bent."""

    def parts(term: sm.Term, f: Any) -> Parts:
        w = term.weight * term.per_entry(f.weights)
        used = w > 0 if low is None or high is None else w * term.per_entry(high(f) - low(f)) > 0
        ends = [None if end is None else (w * term.per_entry(end(f)))[used] for end in (low, high)]
        if used.any():
            yield Part(IntervalPiece(ends[0], ends[1], 1 / (2 * w[used]) if is_bent else 0.0), _where(used))

    return parts


def _between(lower: Array, upper: Array) -> Parts:
    is_fixed = lower == upper
    sides = (
        (EquationPiece(), is_fixed, lower),
        (IntervalPiece(None, 0.0), ~is_fixed, lower),
        (IntervalPiece(0.0, None), ~is_fixed, upper),
    )
    for piece, chosen, bound in sides:
        if (chosen := chosen & np.isfinite(bound)).any():
            yield Part(piece, _where(chosen), offset=bound[chosen])


def _simplex(term: sm.Term, f: Any) -> Parts:
    if f.total:
        yield Part(IntervalPiece(None, 0.0))
    yield Part(EquationPiece(), offset=f.total, mix=np.ones((1, term.b.size)) if f.total else None)


def _steps(count: int) -> Any:
    return sp.eye_array(count - 1, count, k=1, format="csr") - sp.eye_array(count - 1, count, format="csr")


def _variation(term: sm.Term, f: Any) -> Parts:
    if w := term.weight * f.weight:
        yield Part(IntervalPiece(-w, w), mix=_steps(term.b.size))


def _groups(term: sm.Term, f: Any) -> Parts:
    if f.labels is None and np.all(f.weights):
        yield Part(cones.NormPiece(np.full(term.shape[0], term.weight * f.weights)))
        return
    labels = np.arange(term.b.size) % term.shape[0] if f.labels is None else f.labels
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    starts, prices = np.cumsum(sizes) - sizes, np.full(sizes.size, term.weight * f.weights)
    for size in np.unique(sizes[(sizes > 0) & (prices > 0)]):
        alike = np.flatnonzero((sizes == size) & (prices > 0))
        yield Part(cones.NormPiece(prices[alike]), order[(starts[alike] + np.arange(size)[:, None]).ravel()])


def _length(term: sm.Term, f: Any) -> Parts:
    if f.weight:
        yield Part(cones.NormPiece(np.array([term.weight * f.weight])))


def _ranked(weights: Array, of_magnitudes: bool) -> Parts:
    """For falling weights. Wherever they drop, there is a sum of so many of the largest."""
    m = weights.size
    rows, signs = (np.tile(np.arange(m), 2), np.repeat([1.0, -1.0], m)) if of_magnitudes else (None, 1.0)
    drops = weights - np.append(weights[1:], 0.0 if of_magnitudes else weights[-1])
    for k in np.flatnonzero(drops):
        yield Part(MaximumPiece(np.array([(k + 1) * drops[k]]), drops[k] if k else None), rows, signs)
    if weights[-1] and not of_magnitudes:  # what all the entries get is linear: a maximum over one
        yield Part(MaximumPiece(np.abs(weights[-1:])), mix=np.full((1, m), np.sign(weights[-1])))


def _sum_largest(term: sm.Term, f: Any) -> Parts:
    if f.k < term.b.size:
        return iter([Part(MaximumPiece(np.array([term.weight * f.k]), term.weight))])
    return _ranked(np.full(term.b.size, term.weight), of_magnitudes=False)


def _blocks(term: sm.Term, f: Any) -> int:
    return term.shape[0] if f.axis else 1


def _l1_ball(term: sm.Term, f: Any) -> Parts:
    prices = term.per_entry(f.weights)
    if (used := prices > 0).any():
        yield Part(L1BallPiece(prices[used], f.radius) if f.radius else EquationPiece(), _where(used))


def _smooth(term: sm.Term, f: Any) -> Parts:
    yield Part(curved.SmoothPiece(term))


def _on_half_line(term: sm.Term, f: Any) -> Parts:
    yield Part(curved.SmoothPiece(term, on_half_line=True))


PARTS: dict[type, Callable[[sm.Term, Any], Any]] = {
    sm.prox.Squares: _entrywise(None, None, is_bent=True),
    sm.prox.SquaredHinge: _entrywise(lambda f: 0.0, None, is_bent=True),
    sm.prox.Huber: _entrywise(lambda f: -2 * f.M, lambda f: 2 * f.M, is_bent=True),
    sm.prox.L1: _entrywise(lambda f: -1.0, lambda f: 1.0, is_bent=False),
    sm.prox.Quantile: _entrywise(lambda f: f.tau - 1, lambda f: f.tau, is_bent=False),
    sm.prox.Hinge: _entrywise(lambda f: 0.0, lambda f: 1.0, is_bent=False),
    sm.prox.TotalVariation: _variation,
    sm.prox.Box: lambda t, f: _between(t.per_entry(f.lower), t.per_entry(f.upper)),
    sm.prox.LInfBall: lambda t, f: _between(t.per_entry(-f.radius), t.per_entry(f.radius)),
    sm.prox.Affine: lambda t, f: [Part(EquationPiece(), offset=f.b, mix=f.A.tomatrix())],
    sm.prox.HalfSpace: lambda t, f: [Part(IntervalPiece(0.0, None), offset=f.b, mix=f.a.reshape(1, -1, order="F"))],
    sm.prox.Simplex: _simplex,
    sm.prox.Monotone: lambda t, f: [Part(IntervalPiece(None, 0.0), mix=_steps(t.b.size))],
    sm.prox.L1Ball: _l1_ball,
    sm.prox.SquaredL1: lambda t, f: [Part(L1BallPiece(np.ones(t.b.size), bend=1 / (2 * t.weight * f.weight)))],
    sm.prox.Max: lambda t, f: [Part(MaximumPiece(np.full(_blocks(t, f), t.weight * f.weights)))],
    sm.prox.LInf: lambda t, f: _ranked(t.weight * f.weight * (np.arange(t.b.size) == 0), of_magnitudes=True),
    sm.prox.SortedL1: lambda t, f: _ranked(t.weight * f.weights, of_magnitudes=True),
    sm.prox.DotSort: lambda t, f: _ranked(t.weight * f.weights, of_magnitudes=False),
    sm.prox.SumLargest: _sum_largest,
    sm.prox.L2: _length,
    sm.prox.Groups: _groups,
    sm.prox.L2Ball: lambda t, f: [Part(cones.L2BallPiece(f.radius) if f.radius else EquationPiece())],
    sm.prox.SecondOrderCone: lambda t, f: [Part(cones.SecondOrderConePiece(t.b.size // t.shape[-1]))],
    sm.prox.Logistic: _smooth,
    sm.prox.Poisson: _smooth,
    sm.prox.LogBarrier: _on_half_line,
    sm.prox.Entropy: _on_half_line,
    sm.prox.Power: lambda t, f: [Part(curved.MirroredPiece(t))] if f.p > 1 else _on_half_line(t, f),
    sm.prox.Softmax: lambda t, f: [Part(curved.SoftmaxPiece(t, _blocks(t, f)))],
    sm.prox.RelativeEntropy: lambda t, f: [Part(curved.RelativeEntropyPiece(t))],
}


def is_known(term: sm.Term) -> bool:
    f = term.function
    return type(f) in PARTS or (f.is_smooth and f.entrywise)


def parts_of(term: sm.Term) -> list[Part]:
    return list(PARTS.get(type(term.function), _smooth)(term, term.function))
