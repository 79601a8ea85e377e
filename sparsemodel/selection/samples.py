"""The rows of a problem's loss, as samples to train on and to hold out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel.arrays import ROUNDING, Array, norm
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.parts import rows_of
from sparsemodel.forms.composite.penalty import is_penalty
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.trend.frame import each_series
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.selection.loss import LIKELIHOODS, SampleLoss
from sparsemodel.selection.walk import PathPoint


class SampleSet(ABC):
    count: int
    classes: Array | None = None
    weighs_loss = False  # whether lam does, so that a smaller one gives the simpler model

    @property
    def entries(self) -> int:
        """The numbers that were observed."""
        return self.count

    @abstractmethod
    def training(self, rows: Array) -> Any:
        """The form on these rows, which weigh as much together as all of them did."""

    @abstractmethod
    def errors(self, rows: Array, X: Array) -> Array:
        """The mean deviance on these rows, for each point in X."""

    def fits(self, points: list[PathPoint], of_point: Callable[[Array], Array] = np.asarray) -> Array:
        """The X of some solutions, which `of_point` takes to the form's own points."""
        return np.array([of_point(point.x) for point in points])

    def misfits(self, X: Array) -> Array:
        """Minus twice the log-likelihood of all the rows, but for a constant, with the scale of the noise fitted."""
        return self.entries * np.log(self.errors(np.arange(self.count), X))


class OfSeries(SampleSet):
    def __init__(self, form: Smoothing) -> None:
        self._form, self.count = form, form.y.size
        self._w = form._weights

    def training(self, rows: Array) -> Smoothing:
        w = self._w * np.bincount(rows, minlength=self.count)
        return self._form.with_data(sample_weight=w * (self._w.sum() / _total(w)))

    def errors(self, rows: Array, X: Array) -> Array:
        w = self._w[rows]
        return np.nan_to_num(X[:, rows] - self._form.y[rows]) ** 2 @ w / _total(w)

    @property
    def entries(self) -> int:
        return int(np.count_nonzero(self._w))


class OfTrends(SampleSet):
    """For a trend that is not plain. A row is a sample of every series, and X holds the fits with their seasons."""

    def __init__(self, form: TrendFilter) -> None:
        self._form, self.count = form, len(form.y)
        self._w = np.column_stack([column._weights for column in form.columns])

    def training(self, rows: Array) -> TrendFilter:
        w = self._w * np.bincount(rows, minlength=self.count)[:, None]
        w *= self._w.sum(axis=0) / [_total(column) for column in w.T]
        return self._form.with_data(sample_weight=w.reshape(self._form.y.shape))

    def fits(self, points: list[PathPoint], of_point: Callable[[Array], Array] = np.asarray) -> Array:
        return np.array([[each._fit for each in each_series(point.result.details)] for point in points])

    def errors(self, rows: Array, X: Array) -> Array:
        return self._deviances(rows, X).sum(axis=0) / _total(self._w[rows])

    def _deviances(self, rows: Array, X: Array) -> Array:
        """For each series and each solution."""
        totals = []
        for j, column in enumerate(self._form.columns):
            # No lam predicts a count in a phase of the season that has only zeros.
            used = rows[(self._w[rows, j] > 0) & np.isfinite(X[0, j, rows])]
            totals.append(column._observations.loss.deviances(column.y[used], X[:, j, used]) @ self._w[used, j])
        return np.array(totals)

    @property
    def entries(self) -> int:
        return int(np.count_nonzero(self._w))

    def misfits(self, X: Array) -> Array:
        """Each series has noise of its own: Poisson's, Laplace's, or else Gauss's."""
        deviances = self._deviances(np.arange(self.count), X)
        if self._form.loss == "poisson":
            return deviances.sum(axis=0)
        power = 2 if self._form.loss in ("absolute", "quantile") else 1
        return power * np.count_nonzero(self._w, axis=0) @ np.log(deviances)


class OfSquares(SampleSet):
    def __init__(self, form: LinearData) -> None:
        self._form, self.count = form, form.b.size

    def training(self, rows: Array) -> LinearData:
        factor = math.sqrt(self.count / rows.size)
        A = rows_of(self._form.A, rows)
        return self._form.with_data(A=factor * (A.matrix if A.matrix is not None else A), b=factor * self._form.b[rows])

    def errors(self, rows: Array, X: Array) -> Array:
        return np.mean(np.abs(rows_of(self._form.A, rows) @ X.T - self._form.b[rows, None]) ** 2, axis=0)


class OfTerms(SampleSet):
    def __init__(self, form: Composite) -> None:
        self._form, self._losses = form, _losses(form)
        counts = sorted({loss.count for loss in self._losses})
        if len(counts) > 1:
            raise InputError(
                f"The terms of the loss have {counts} rows, so it is not clear what a sample is. Stack them into one "
                "term, or choose lam by nonzeros=."
            )
        self.count, self.classes = counts[0], self._losses[0].classes
        self.weighs_loss = any(loss.term in form.penalty for loss in self._losses)

    def training(self, rows: Array) -> Composite:
        form, parts = self._form, {loss.term: loss.on(rows).as_heavy_as(loss) for loss in self._losses}
        linear = sum((part.term.A.H @ part.tilt for part in parts.values() if part.tilt.any()), form.zeros())
        training = form._substituted({term: part.term for term, part in parts.items()}, linear)
        if linear.any():
            anchor = [-parts[term].tilt if term in parts else 0 * term.b for term in form.terms]
            training._assign(_anchor=np.concatenate(anchor))
        return training

    def errors(self, rows: Array, X: Array) -> Array:
        parts = [loss.on(rows) for loss in self._losses]
        return np.sum([part.deviances(X) for part in parts], axis=0) / _total(np.array([part.weight for part in parts]))

    @property
    def entries(self) -> int:
        return self.count if self.classes is not None else self._losses[0].term.b.size

    def misfits(self, X: Array) -> Array:
        f = self._losses[0].term.function
        if isinstance(f, LIKELIHOODS):
            return self.entries * self.errors(np.arange(self.count), X)
        return (2 if f.homogeneous else 1) * super().misfits(X)  # Laplace's noise, or else Gauss's


def samples_of(form: Any) -> SampleSet:
    if isinstance(form, TrendFilter) and form._model is not None:
        return OfTrends(form)
    if isinstance(form, Smoothing):
        return OfSeries(form)
    if isinstance(form, LinearData):
        return OfSquares(form)
    if isinstance(form, Composite):
        return OfTerms(form)
    raise InputError(f"A {type(form).__name__} has no loss with samples as its rows. Look at path(problem) instead.")


def _losses(form: Composite) -> list[SampleLoss]:
    """The terms that hold data and that lam leaves alone. Failing those, the terms of which either is true."""
    costs = [term for term in form.terms if not term.is_set]
    with_data = [term for term in costs if not is_penalty(term)]
    fixed = [term for term in costs if term not in form.penalty]
    terms: list[Term] = [term for term in with_data if term in fixed] or with_data or fixed
    anchor = np.zeros_like(form.stack.b) if form._anchor is None else form._anchor
    losses = [SampleLoss(term, -anchor[rows]) for term, rows in form.stack if term in terms]
    left = form.linear - sum(loss.term.A.H @ loss.tilt for loss in losses if loss.tilt.any())
    sizes = np.abs(form.linear) + sum(loss.term.A.column_scales * norm(loss.tilt) for loss in losses)
    if not losses or (np.abs(left) > 100 * ROUNDING * sizes).any():
        raise InputError(
            "The problem has a linear term that cannot be shared out among the rows of a loss. Write it in CVXPY as a "
            "sum over those rows, as in cp.sum(cp.multiply(y, A @ x)), or choose lam by nonzeros=."
        )
    return losses


def _total(weights: Array) -> float:
    if not weights.any():
        raise InputError("A fold has only samples of weight zero. Leave such samples out, or pass other folds.")
    return float(weights.sum())
