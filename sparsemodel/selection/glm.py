"""A linear model with any loss and any penalty, as a sum of terms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import operator
from sparsemodel.operators.deferred import Repeated
from sparsemodel.prox.losses import Entrywise
from sparsemodel.selection.cross_validation import fold_path
from sparsemodel.selection.data import Data
from sparsemodel.selection.family import LamFamily
from sparsemodel.selection.loss import SampleLoss
from sparsemodel.selection.regression import LinearFits, centred
from sparsemodel.selection.walk import Walk

Likelihood = Callable[[Any, Array, Array], SampleLoss]
"""The loss of the predictions Ax, for a matrix A, the responses, and weights that are positive and add up to 1."""

Penalty = Callable[[Any], list[Term]]
"""The terms on the coefficients, given the sparse matrix that picks those out of x. Outputs come one after another."""


def of_residuals(f: prox.Function) -> Likelihood:
    """Of y less the prediction, with a column for each output."""

    def loss(A: Any, y: Array, w: Array) -> SampleLoss:
        b, lanes = -y.ravel(order="F"), y.size // len(y)
        if isinstance(f, Entrywise) and f.is_built_in:
            return SampleLoss(Term(f._weighted(f.weights * np.tile(w, lanes)), _for_each(-A, lanes), b), 0 * b)
        if np.ptp(w):
            raise InputError(f"The loss {f!r} has no weight for each sample. Leave sample_weight out.")
        return SampleLoss(Term(f, _for_each(-A, lanes), b, weight=w[0]), 0 * b)

    return loss


def poisson(A: Any, y: Array, w: Array) -> SampleLoss:
    return SampleLoss(Term(prox.Poisson(y, w), A), np.zeros(y.size))


def of_classes(count: int) -> Likelihood:
    """For classes that are counted from 0. Two have one output, the log odds of the second."""

    def loss(A: Any, y: Array, w: Array) -> SampleLoss:
        if count == 2:
            return SampleLoss(Term(prox.Logistic(2.0 * y - 1, w), A), np.zeros(y.size))
        term = Term(prox.Softmax(1, w), _for_each(A, count), shape=(y.size, count))
        return SampleLoss(term, np.ravel(-w * (y == np.arange(count)[:, None])))

    return loss


def _for_each(A: Any, lanes: int) -> Any:
    return A if lanes == 1 else Repeated(operator(A), lanes, left=True)


def elastic_net(l1_ratio: float, factors: Any = 1.0) -> Penalty:
    """Σ factorsⱼ·(l1_ratio·|xⱼ| + (1 - l1_ratio)·xⱼ²/2), with the same factors for each output."""

    def terms(picks: Any) -> list[Term]:
        weights = np.resize(factors, picks.shape[0]) if np.ndim(factors) else factors
        shares = {prox.L1: l1_ratio, prox.Squares: (1 - l1_ratio) / 2}
        return [Term(kind(weights), picks, weight=share) for kind, share in shares.items() if share]

    return terms


class Glm:
    """The mean loss of X·coefficients + intercept, plus alpha times the penalty. A sparse X stays sparse.

    `standardise`, for a dense X, penalises the coefficients that columns of unit variance would have.
    """

    def __init__(
        self,
        data: Data,
        likelihood: Likelihood,
        penalty: Penalty,
        *,
        intercept: bool = True,
        standardise: bool = False,
        positive: bool = False,
    ) -> None:
        self._likelihood, self._has_intercept, n = likelihood, intercept, data.X.shape[1]
        X, y, w = _normalised(data)
        self.means, self.scales = np.zeros(n), np.ones(n)
        if not sp.issparse(X):
            self.means = w @ X if intercept else self.means
            X = centred(X, self.means, w)
        if standardise:
            self.scales = np.sqrt(w @ X**2)
            X /= np.where(self.scales > 0, self.scales, 1)
        loss = likelihood(self._with_ones(X), y, w)
        self._lanes, unknowns = loss.lanes, loss.term.A.shape[1]
        picks = sp.eye_array(unknowns, format="csr")[np.arange(unknowns) % (n + intercept) < n]
        penalties = penalty(picks)
        terms = [loss.term, *penalties, *([Term(prox.Box(0), picks)] if positive else [])]
        self.form = Composite(terms, loss.term.A.H @ loss.tilt)
        self.form._assign(penalty=tuple(penalties))
        if loss.tilt.any():
            self.form._assign(_anchor=np.pad(-loss.tilt, (0, self.form.stack.b.size - loss.tilt.size)))

    def _with_ones(self, X: Any) -> Any:
        if sp.issparse(X):
            return sp.hstack([X, sp.csc_array(np.ones((X.shape[0], int(self._has_intercept))))], format="csc")
        return np.vstack([X.T, np.ones(len(X))]).T if self._has_intercept else X

    def alpha_max(self) -> float | None:
        return Walk(LamFamily(self.form), "auto", {}).lam_max

    def path(self, alphas: Array, solver: str = "auto", **options: Any) -> LinearFits:
        """At falling values."""
        points = fold_path(self.form, alphas, solver, **options)
        return LinearFits(*self.unpacked(np.array([point.x for point in points])), points)

    def unpacked(self, x: Array) -> tuple[Array, Array]:
        """The coefficients in the units of X and the intercept of each output, from a point or from rows of them."""
        blocks, n = x.reshape(*x.shape[:-1], self._lanes, -1), self.means.size
        coefficients = blocks[..., :n] / np.where(self.scales > 0, self.scales, 1)
        return coefficients, blocks[..., n:].sum(axis=-1) - coefficients @ self.means

    def point(self, coefficients: Array, intercepts: Array) -> Array:
        blocks = np.column_stack([coefficients * self.scales, intercepts + coefficients @ self.means])
        return blocks[:, : self.means.size + self._has_intercept].ravel()

    def errors(self, fits: LinearFits, held_out: Data) -> Array:
        """The mean deviance of each fit."""
        X, y, w = _normalised(held_out)
        loss = self._likelihood(sp.eye_array(len(y), format="csc"), y, w)
        with np.errstate(over="ignore"):
            return loss.deviances(fits.predictions(X).reshape(len(fits.points), -1)) / loss.weight


def _normalised(data: Data) -> Data:
    """With weights that are positive, and add up to 1."""
    data = data if data.w.all() else data.on(np.flatnonzero(data.w))
    return data._replace(w=data.w / data.w.sum())
