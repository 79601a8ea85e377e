"""Dictionary learning as a transformer."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.estimators.base import solve_options, solved, weights
from sparsemodel.forms.dictionary import codes, dictionary_learning


class DictionaryLearning(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """`n_components` atoms of length 1, of which `transform_n_nonzero_coefs` come close to each row of X.

    By default there is an atom for each feature, and a code uses a tenth as many. That count holds in `fit` too, where
    scikit-learn has an l1 penalty, so there is no `alpha`. X is dense.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        transform_n_nonzero_coefs: int | None = None,
        max_coherence: float | None = None,
        max_iter: int | None = None,
        dict_init: Any = None,
        random_state: Any = None,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.n_components, self.transform_n_nonzero_coefs = n_components, transform_n_nonzero_coefs
        self.max_coherence, self.max_iter, self.dict_init = max_coherence, max_iter, dict_init
        self.random_state, self.solver, self.solver_options = random_state, solver, solver_options

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        X = validate_data(self, X, dtype=np.float64)
        atoms = X.shape[1] if self.n_components is None else checks.count("n_components", self.n_components, 1)
        w, start = weights(sample_weight, len(X)), None if self.dict_init is None else check_array(self.dict_init).T
        if start is not None and start.shape != (X.shape[1], atoms):
            raise InputError(
                f"dict_init has shape {start.T.shape}, but needs {atoms, X.shape[1]}: a row for each atom."
            )
        # The best code of a multiple of a signal is that multiple of its code, so scaling a signal weights its error.
        # Equal rows are pooled, so that a weight of 2 and a repeat lead to the same local optimum.
        rows, place = np.unique(X[w > 0], axis=0, return_inverse=True)
        Y = rows.T * np.sqrt(np.bincount(place.ravel(), w[w > 0]))
        form = dictionary_learning.DictionaryLearning(Y, atoms, self._k(atoms), max_coherence=self.max_coherence)
        result = solved(form, x0=start, **solve_options(self))
        self.components_, self.n_iter_, self.solver_ = np.array(result.x.T), result.iterations, result.solver
        self.error_ = np.array([point.objective for point in result.history])
        return self

    def transform(self, X: Any) -> Array:
        """The codes, by orthogonal matching pursuit."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return codes.pursued(self.components_.T, X.T, self._k(len(self.components_))).T.toarray()

    def inverse_transform(self, X: Any) -> Array:
        check_is_fitted(self)
        return check_array(X, accept_sparse=True) @ self.components_

    def _k(self, atoms: int) -> int:
        most, given = min(atoms, self.n_features_in_), self.transform_n_nonzero_coefs
        if given is None:
            return min(max(self.n_features_in_ // 10, 1), most)
        if (k := checks.count("transform_n_nonzero_coefs", given, 1)) > most:
            raise InputError(
                f"transform_n_nonzero_coefs is {k}, but there are {atoms} atoms and {self.n_features_in_} feature(s). "
                f"Pass at most {most}."
            )
        return k

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)
