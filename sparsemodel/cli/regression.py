"""The model of `sparsemodel lasso`: squares or classes, on standardised columns."""

from typing import Any, NamedTuple

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.cli.predictors import DesignMatrix, medians
from sparsemodel.errors import InputError
from sparsemodel.selection.cross_validation import Curve
from sparsemodel.selection.data import Data, condensed
from sparsemodel.selection.folds import Split, require_classes, splits_of
from sparsemodel.selection.glm import Glm, elastic_net, of_classes
from sparsemodel.selection.regression import Regression
from sparsemodel.solving.result import Result
from sparsemodel.solving.solve import solve

VALUES = 100  # of lam


class LassoFit(NamedTuple):
    """With a row for each output: one, or else one for each of three classes or more."""

    result: Result
    coefficients: Array
    standardised: Array
    intercepts: Array

    def scores(self, X: Array) -> Array:
        return self.coefficients @ X.T + self.intercepts[:, None]


class HeldOut(NamedTuple):
    curve: Curve
    scores: Array  # R², or for classes the share that is right


class LassoModel:
    """Its lam is alpha times the rows."""

    def __init__(self, design: DesignMatrix) -> None:
        self._design, self._data = design, Data(design.X, design.y, np.ones(design.y.size))
        whole = _filled(self._data, medians(design.X)) if design.fills else self._data
        self.X, self._whole = whole.X, self._of(whole)

    def _of(self, data: Data) -> Regression | Glm:
        if self._design.classes is None:
            return Regression(*data, standardise=True)
        return Glm(data, of_classes(len(self._design.classes)), elastic_net(1.0), standardise=True)

    def form(self, lam: float) -> Any:
        model = self._whole
        return (
            model.form.with_lam(lam / self._data.w.size) if isinstance(model, Glm) else model.lasso(0.0).with_lam(lam)
        )

    def grid(self) -> Array:
        rows, columns = self._design.X.shape
        least = 1e-2 if rows <= columns else 1e-4 if self._design.classes is None else 1e-3
        return (rows * (self._whole.alpha_max() or 0.0) or 1.0) * np.geomspace(1, least, VALUES)

    def fit(self, lam: float, **options: Any) -> LassoFit:
        model, result = self._whole, solve(self.form(lam), **options)
        if isinstance(model, Glm):
            coefficients, intercepts = model.unpacked(result.flat)
        else:
            coefficients = model.coefficients(result.flat)[None]
            intercepts = model.intercept(coefficients)
        return LassoFit(result, coefficients, coefficients * model.scales, intercepts)

    def splits(self, folds: int, seed: int) -> list[Split]:
        data, classes = self._data, self._design.classes
        if data.w.size < max(folds, 3):
            remedies = " ".join(["Pass fewer --folds, or --lam.", *self._design.warnings])
            raise InputError(f"There are {data.w.size} whole rows, too few for {folds} folds. {remedies}")
        splits = splits_of(data.w.size, folds, None if classes is None else data.y, seed=seed)
        if classes is not None:
            require_classes(splits, data.y, classes)
        return splits

    def held_out(self, lams: Array, splits: list[Split], **options: Any) -> HeldOut:
        """Each fold is filled and standardised by its own training rows."""
        data, alphas = self._data, lams / self._data.w.size
        if self._design.classes is None and not self._design.fills:
            data, splits = condensed(data, splits)
        errors, shares = [], []
        for rows in splits:
            fill = medians(data.X[rows[0]]) if self._design.fills else 0.0
            train, test = (_filled(data.on(own), fill) for own in rows)
            fits = (model := self._of(train)).path(alphas, **options)
            if isinstance(model, Glm):
                errors.append(model.errors(fits, test))
                shares.append(np.mean(likeliest(fits.predictions(test.X)) == test.y, axis=-1))
            else:
                errors.append(fits.squared_errors(test))
        curve = Curve.of(lams, errors)
        return HeldOut(
            curve, np.mean(shares, axis=0) if shares else 1 - curve.errors / (np.var(self._data.y) or np.nan)
        )


def _filled(data: Data, values: Any) -> Data:
    gaps = np.isnan(data.X)
    return data._replace(X=np.where(gaps, values, data.X)) if gaps.any() else data


def likeliest(scores: Array) -> Array:
    """The class of each sample, for scores that have the outputs and the samples as their last two axes."""
    return scores.argmax(axis=-2) if scores.shape[-2] > 1 else (scores[..., 0, :] > 0).astype(int)


def probabilities(scores: Array) -> Array:
    """With a row for each class."""
    from scipy.special import softmax

    return softmax(scores if len(scores) > 1 else np.vstack([0 * scores, scores]), axis=0)
