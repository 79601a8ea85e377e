"""The loss of a trend, from the terms in which CVXPY's atoms have left it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.forms.composite.term import Term
from sparsemodel.symbolic.errors import Unrecognised

WITH_A_CORNER = (prox.L1, prox.Quantile, prox.Hinge)
NO_LOSS = "its fit is not a known loss of the trend and its seasons"


class Fit(NamedTuple):
    """scale · Σ wᵢ·loss(yᵢ - fitᵢ), plus a constant."""

    y: Array
    w: Array | None
    scale: float
    loss: dict[str, Any]  # as `TrendFilter` takes it
    entries: list[Array]  # for each other variable, the entry of the point that is added to each sample's fit


class Samples(NamedTuple):
    """A term whose rows are gains·(fit - y), in the order of the samples."""

    used: Array
    y: Array
    gains: Array
    entries: Array  # a row for each other variable
    order: Array  # of the term's rows


def rows_of(term: Term) -> Any:
    if term.A.matrix is None:
        raise Unrecognised("it has an operator without a matrix")
    return sp.csr_array(term.A.matrix).sorted_indices()


def is_same(one: Array, other: Any, size: Any = 0.0) -> bool:
    return bool((np.abs(one - other) <= ROUNDING * (np.abs(one) + size)).all())


def fit_of(terms: list[Term], linear: Array, trend: slice, others: list[slice]) -> Fit:
    """A quantile loss may stand as several terms, and it and the Poisson loss may have a part in the linear term."""
    if not terms:
        raise Unrecognised(NO_LOSS)
    each = [_samples(term, trend, others) for term in terms]
    found = each[0]
    if not all(np.array_equal(one.entries, found.entries) and _agree(one, found) for one in each):
        raise Unrecognised(NO_LOSS)
    tilt = linear[trend][found.used]
    columns = np.concatenate([trend.start + found.used, *found.entries])
    shares = np.tile(tilt, 1 + len(others))
    if not is_same(linear, np.bincount(columns, shares, linear.size), np.bincount(columns, abs(shares), linear.size)):
        raise Unrecognised("it has a linear term that is no part of a loss")
    is_cornered = all(type(term.function) in WITH_A_CORNER for term in terms)
    y, w, loss = _cornered(terms, each, tilt) if is_cornered else _smooth(terms, found, tilt)

    def spread(values: Array, gap: Any) -> Array:
        whole = np.full(trend.stop - trend.start, gap)
        whole[found.used] = values
        return whole

    scale = float(w.max())
    weights = None if is_same(w, scale) else spread(w / scale, 0.0)
    return Fit(spread(y, np.nan), weights, scale, loss, [spread(entries, 0) for entries in found.entries])


def _agree(one: Samples, other: Samples) -> bool:
    return np.array_equal(one.used, other.used) and is_same(one.y, other.y)


def _samples(term: Term, trend: slice, others: list[slice]) -> Samples:
    M, places = rows_of(term), sorted([trend, *others], key=lambda place: place.start)
    if not isinstance(term.function, (*WITH_A_CORNER, prox.Squares, prox.Huber, prox.Poisson)):
        raise Unrecognised(f"it has the term {term.function!r}")
    if (np.diff(M.indptr) != len(places)).any():
        raise Unrecognised(NO_LOSS)
    columns, gains = M.indices.reshape(-1, len(places)).T, M.data.reshape(-1, len(places)).T
    is_one_each = all(((at.start <= own) & (own < at.stop)).all() for at, own in zip(places, columns, strict=True))
    used, order = np.unique(columns[places.index(trend)] - trend.start, return_index=True)
    if not is_one_each or used.size < term.b.size or not is_same(gains, gains[0]):
        raise Unrecognised(NO_LOSS)
    entries = columns[[places.index(place) for place in others]]
    return Samples(used, (term.b / gains[0])[order], gains[0, order], entries[:, order], order)


def _cornered(terms: list[Term], each: list[Samples], tilt: Array) -> tuple[Array, Array, dict[str, Any]]:
    """From the slopes on the two sides of each value."""
    sides = np.array([tilt, tilt])
    for term, samples in zip(terms, each, strict=True):
        slopes = [term.per_entry(slope)[samples.order] for slope in term.function._slopes or ()]
        sides += np.sort(term.weight * samples.gains * np.array(slopes), axis=0)
    w = sides[1] - sides[0]
    quantiles = -sides[0] / w
    if not is_same(quantiles, quantiles[0], 1.0):
        raise Unrecognised("its samples have different quantiles")
    if is_same(quantiles, 0.5):
        return each[0].y, w / 2, {"loss": "absolute"}
    return each[0].y, w, {"loss": "quantile", "quantile": float(f"{quantiles[0]:.15g}")}


def _smooth(terms: list[Term], samples: Samples, tilt: Array) -> tuple[Array, Array, dict[str, Any]]:
    term, gains = terms[0], samples.gains
    f: Any = term.function
    weights = term.weight * term.per_entry(f.weights)[samples.order]
    if len(terms) == 1 and type(f) is prox.Poisson and (gains == 1).all():
        w = weights * np.exp(-samples.y)  # an offset is the logarithm of an exposure
        return (weights * term.per_entry(f.counts)[samples.order] - tilt) / w, w, {"loss": "poisson"}
    if len(terms) == 1 and not tilt.any() and type(f) is prox.Squares:
        return samples.y, 2 * weights * gains**2, {}
    if len(terms) == 1 and not tilt.any() and type(f) is prox.Huber and is_same(np.abs(gains), abs(gains[0])):
        return samples.y, 2 * weights * gains**2, {"loss": "huber", "delta": f.M / abs(gains[0])}
    raise Unrecognised(NO_LOSS)
