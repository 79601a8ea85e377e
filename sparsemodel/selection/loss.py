"""A loss as a sum over samples: its part on some of them, and its deviance."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import linalg, prox
from sparsemodel.arrays import Array, inner
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.parts import in_lanes, per_entry, rows_of
from sparsemodel.forms.composite.term import Term
from sparsemodel.prox.losses import Entrywise
from sparsemodel.prox.maxima import OfRows

LIKELIHOODS = (prox.Logistic, prox.Poisson, prox.Softmax)
"""Each is minus a log-likelihood that has no unknown scale."""

GROWTH: dict[type, float] = {prox.L2: 0.5, prox.LInf: 0.0}
"""The power of the number of samples with which a loss grows, where that is not 1."""


@dataclass(frozen=True, eq=False)
class SampleLoss:
    """term(z) + ⟨tilt, z⟩. The tilt holds the labels of a loss that was written as log Σ exp(z) - ⟨labels, z⟩, say."""

    term: Term
    tilt: Array

    @property
    def lanes(self) -> int:
        """The entries of z that belong to one sample."""
        if len(self.term.shape) == 2:
            return self.term.shape[1]
        found = next(filter(None, map(linalg.repeated, linalg.blocks(self.term.A))), None)
        return found[1] if found and found[2] else 1

    @property
    def count(self) -> int:
        return self.term.b.size // self.lanes

    @property
    def weight(self) -> float:
        """That of all its samples together."""
        f: Any = self.term.function
        if isinstance(f, Entrywise):
            return self.term.weight * float(self.term.per_entry(f.weights).sum())
        return self.term.weight * (self.count * float(np.mean(f.weights)) if _is_of_rows(f) else self.term.b.size)

    @property
    def classes(self) -> Array | None:
        """A number for each sample's class, if it is the loss of a classifier."""
        f: Any = self.term.function
        if isinstance(f, prox.Softmax) and self.lanes > 1:
            return self.tilt.reshape(self.lanes, -1).argmin(axis=0)
        if not isinstance(f, prox.Logistic) or self.lanes > 1:
            return None
        # A share of successes counts for the class that it is nearer to.
        weights = self.term.weight * self.term.per_entry(f.weights)
        classes = 2 * np.abs(self.tilt) > weights if self.tilt.any() else self.term.per_entry(f.labels) > 0
        return classes.astype(int)

    def on(self, rows: Array) -> SampleLoss:
        term, f = self.term, self.term.function
        entries, shape = in_lanes(rows, self.count, self.lanes), None
        if f.entrywise:
            f = per_entry(term, entries)
        elif _is_of_rows(f):
            f, shape = copy.copy(f), (rows.size, self.lanes)
            vars(f).update(weights=np.broadcast_to(vars(f)["weights"], self.count)[rows])
        elif type(f) not in GROWTH:
            raise InputError(
                f"The loss {f!r} is not known to be a sum over samples, so none can be held out. Set entrywise = True "
                "on a function of your own that is one, or choose lam by nonzeros=."
            )
        part = Term(f, rows_of(term.A, rows, self.lanes), term.b[entries], weight=term.weight, shape=shape)
        return SampleLoss(part, self.tilt[entries])

    def as_heavy_as(self, whole: SampleLoss) -> SampleLoss:
        """So that the same lam strikes the same balance."""
        factor = (whole.weight / self.weight) ** GROWTH.get(type(self.term.function), 1.0)
        return SampleLoss(self.term._replaced(weight=factor * self.term.weight), factor * self.tilt)

    def deviances(self, X: Array) -> Array:
        """For each row of X: the loss less that of an exact fit, and for a likelihood twice that.

        Over `weight`, it is the mean for a sample. A length counts by its square, and a largest error as it is.
        """
        term, f = self.term, self.term.function
        Z = np.transpose(term.A @ X.T) - term.b
        if isinstance(f, prox.L2):
            return term.weight * np.vecdot(Z, Z).real
        if isinstance(f, prox.LInf):
            return self.weight * np.abs(Z).max(axis=1)
        least = -term.weight * f.conjugate(term.shaped(-self.tilt / term.weight)) if f.is_built_in and f.convex else 0.0
        excess = np.array([term.cost(z) + inner(self.tilt, z) for z in Z]) - (least if math.isfinite(least) else 0.0)
        return 2 * excess if isinstance(f, LIKELIHOODS) else excess


def _is_of_rows(f: prox.Function) -> bool:
    return (isinstance(f, OfRows) and f.axis == 1) or (isinstance(f, prox.Groups) and f.labels is None)
