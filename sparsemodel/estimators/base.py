"""What the estimators share."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError, UnprovenWarning
from sparsemodel.selection.glm import Glm
from sparsemodel.solving.polish import polished
from sparsemodel.solving.result import Result, Stopped, require_point
from sparsemodel.solving.solve import solve


class Unconverged(UnprovenWarning, ConvergenceWarning):
    """A fit ended without a proof. A filter for either library's warning catches it."""


def weights(sample_weight: Any, samples: int) -> Array:
    if sample_weight is None:
        return np.ones(samples)
    given = checks.numeric("sample_weight", sample_weight)
    w = checks.nonnegative_vector("sample_weight", given if given.ndim else np.full(samples, given), samples, "sample")
    if not w.any():
        raise InputError("Every sample_weight is zero. Give at least one sample a positive weight.")
    return w


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def share(name: str, value: Any) -> float:
    if (number := checks.nonnegative(name, value)) > 1:
        raise InputError(f"{name} is the share of the l1 norm in the penalty, from 0 to 1, not {number:g}.")
    return number


def shares(name: str, values: Any) -> list[float]:
    if not np.size(values):
        raise InputError(f"{name} is empty. Pass one value or more, from 0 to 1.")
    return [share(name, value) for value in np.ravel(values)]


def penalty_factors(given: Any, features: int) -> Array:
    if given is None:
        return np.ones(features)
    return checks.nonnegative_vector("penalty_factor", given, features, "feature")


def solve_options(estimator: Any) -> dict[str, Any]:
    """The keywords of `solve` that the estimator's parameters set, apart from `tol`."""
    options = {"solver": estimator.solver, "_warning": Unconverged}
    if getattr(estimator, "max_iter", None) is not None:
        options["max_iter"] = estimator.max_iter
    if getattr(estimator, "random_state", None) is not None:
        options["seed"] = int(check_random_state(estimator.random_state).randint(2**31 - 1))
    return options | (estimator.solver_options or {})


def convex_options(estimator: Any) -> dict[str, Any]:
    """The same with `tol`, where that is a duality gap."""
    return {"tol": estimator.tol} | solve_options(estimator)


def warm_start(estimator: Any, shape: tuple[int, int]) -> tuple[Array, Array] | None:
    """The last fit's coefficients and intercepts, with a row for each output, if they are wanted and suit the data."""
    if not (estimator.warm_start and hasattr(estimator, "coef_")):
        return None
    coefficients = np.atleast_2d(estimator.coef_)
    return (coefficients, np.atleast_1d(estimator.intercept_)) if coefficients.shape == shape else None


def solved(form: Any, **options: Any) -> Result:
    return require_point(finished(form, **options))


def finished(form: Any, **options: Any) -> Result:
    """Ctrl-C must end a whole grid search, not one fit in it."""
    options.setdefault("progress", False)
    result = solve(form, **options)
    if result.stopped == Stopped.INTERRUPTED and "callback" not in options:
        raise KeyboardInterrupt
    return result


def fitted(
    estimator: Any, model: Glm, alpha: float, start: tuple[Array, Array] | None = None, **own: Any
) -> tuple[Array, Array]:
    """The coefficients and the intercept of each output. It leaves the account of the fit on the estimator."""
    options = convex_options(estimator) | own
    result = solved(model.form.with_lam(alpha), x0=start and model.point(*start), **options)
    if options["solver"] == "auto" and result.status == "optimal" and result.iterations:
        result = polished(result)
    estimator.certificate_, estimator.solver_, estimator.n_iter_ = result.certificate, result.solver, result.iterations
    return model.unpacked(result.x)


class LinearModel(RegressorMixin, BaseEstimator):
    coef_: Array
    intercept_: Any
    certificate_: Any

    def _checked(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, Array]:
        several = isinstance(self, MultiOutputMixin)
        X, y = validate_data(
            self, X, y, accept_sparse=("csc", "csr"), dtype=np.float64, y_numeric=True, multi_output=several
        )
        return X, checks.numeric("y", y), weights(sample_weight, X.shape[0])

    def _keep(self, y: Array, **per_target: list[Any]) -> None:
        """As in scikit-learn, one target gives plain values, and only the intercept recalls that y was a column."""
        for name, values in per_target.items():
            single = len(values) == 1 and (y.ndim == 1 or name != "intercept_")
            numeric = name in ("coef_", "intercept_", "dual_gap_")
            setattr(self, name, values[0] if single else np.array(values) if numeric else values)

    @property
    def sparse_coef_(self) -> Any:
        return sp.csr_matrix(np.atleast_2d(self.coef_))

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
