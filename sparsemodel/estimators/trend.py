"""l1 trend filtering as a regression on time."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.estimators.base import convex_options, solved, weights
from sparsemodel.forms.trend import trend_filter
from sparsemodel.forms.trend.samples import DAY, as_dates

MODEL: dict[str, Any] = {"loss": "squared", "drift": 0.0} | dict.fromkeys(("delta", "quantile", "monotone", "period"))
"""The parameters that go to the form as they are, with their defaults."""


class TrendFilter(RegressorMixin, BaseEstimator):
    """min the mean loss of y - f(t) + alpha·‖Df‖₁, over pieces of degree `order`. The squared loss is ½r².

    t is the column of X at position `feature`; the others play no part. Dates count in days since 1970.
    `loss`, `delta`, `quantile`, `monotone`, `period` and `drift` are those of `sparsemodel.TrendFilter`. `predict`
    gives the trend with its seasons, and under the Poisson loss the expected count.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        order: int = 1,
        feature: int = 0,
        loss: str = "squared",
        delta: float | None = None,
        quantile: float | None = None,
        monotone: str | None = None,
        period: Any = None,
        drift: Any = 0.0,
        max_iter: int | None = None,
        tol: float = 1e-6,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.alpha, self.order, self.feature, self.max_iter, self.tol = alpha, order, feature, max_iter, tol
        self.solver, self.solver_options = solver, solver_options
        self.loss, self.delta, self.quantile, self.monotone = loss, delta, quantile, monotone
        self.period, self.drift = period, drift

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1 pickled it with a squared loss and no more."""
        super().__setstate__(MODEL | state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        dated = _dated_columns(X)
        X, y = validate_data(self, _in_days(X), y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        if checks.count("feature", self.feature) >= X.shape[1]:
            raise InputError(f"feature is {self.feature}, but X has only {X.shape[1]} feature(s). Count from 0.")
        t, w = X[:, self.feature], weights(sample_weight, len(y))
        lam, used = checks.nonnegative("alpha", self.alpha) * w.sum(), w > 0
        # A season counts the steps between dates, such as months, which their days no longer show.
        times = _as_dates(t[used]) if self.period is not None and self.feature in dated else t[used]
        model = {name: getattr(self, name) for name in MODEL}
        form = trend_filter.TrendFilter(y[used], lam, self.order, times, w[used], **model)
        result = solved(form, **convex_options(self))
        self.certificate_, self.n_iter_, self.solver_ = result.certificate, result.iterations, result.solver
        self.kinks_, self._trend = t[used][result.kinks], result.details
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        t = validate_data(self, _in_days(X), dtype=np.float64, reset=False)[:, self.feature]
        return np.asarray(self._trend.forecast(_as_dates(t) if self._trend._problem.t.dtype.kind == "M" else t))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # it sees one feature of many
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags


def _dated_columns(X: Any) -> list[int]:
    if hasattr(X, "select_dtypes"):
        return [j for j, dtype in enumerate(X.dtypes) if dtype.kind == "M"]
    return list(range(X.shape[-1])) if isinstance(X, np.ndarray) and X.dtype.kind == "M" else []


def _as_dates(days: Array) -> Array:
    return np.round(days * (DAY / np.timedelta64(1, "ms"))).astype(np.int64).astype("datetime64[ms]")


def _in_days(X: Any) -> Any:
    """scikit-learn would count dates in whichever unit they are stored in."""

    def days(dates: Any) -> Array:
        return (np.asarray(as_dates("X", dates)) - np.datetime64(0, "s")).reshape(dates.shape) / DAY

    if hasattr(X, "select_dtypes"):
        X = X.copy(deep=False)
        for name in X.select_dtypes(["datetime", "datetimetz"]):
            X[name] = days(X[name])
    return days(X) if isinstance(X, np.ndarray) and X.dtype.kind == "M" else X
