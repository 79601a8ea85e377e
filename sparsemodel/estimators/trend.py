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


class TrendFilter(RegressorMixin, BaseEstimator):
    """min ‖y - f(t)‖² / (2·samples) + alpha·‖Df‖₁, over pieces of degree `order`.

    t is the column of X at position `feature`; the others play no part. Dates count in days since 1970.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        order: int = 1,
        feature: int = 0,
        max_iter: int | None = None,
        tol: float = 1e-6,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.alpha, self.order, self.feature, self.max_iter, self.tol = alpha, order, feature, max_iter, tol
        self.solver, self.solver_options = solver, solver_options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, _in_days(X), y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        if checks.count("feature", self.feature) >= X.shape[1]:
            raise InputError(f"feature is {self.feature}, but X has only {X.shape[1]} feature(s). Count from 0.")
        t, w = X[:, self.feature], weights(sample_weight, len(y))
        lam, used = checks.nonnegative("alpha", self.alpha) * w.sum(), w > 0
        form = trend_filter.TrendFilter(y[used], lam, self.order, t[used], w[used])
        result = solved(form, **convex_options(self))
        self.certificate_, self.n_iter_, self.solver_ = result.certificate, result.iterations, result.solver
        self.kinks_, self._trend = result.kink_times, result.details
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._trend.predict(validate_data(self, _in_days(X), dtype=np.float64, reset=False)[:, self.feature])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # it sees one feature of many
        return tags


def _in_days(X: Any) -> Any:
    """scikit-learn would count dates in whichever unit they are stored in."""

    def days(dates: Any) -> Array:
        return (np.asarray(as_dates("X", dates)) - np.datetime64(0, "s")).reshape(dates.shape) / DAY

    if hasattr(X, "select_dtypes"):
        X = X.copy(deep=False)
        for name in X.select_dtypes(["datetime", "datetimetz"]):
            X[name] = days(X[name])
    return days(X) if isinstance(X, np.ndarray) and X.dtype.kind == "M" else X
