"""What the estimators that choose their penalty by cross-validation share."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.selection.data import Data
from sparsemodel.selection.folds import Split

Outcome = TypeVar("Outcome")


class CrossValidated(BaseEstimator):
    cv: Any
    n_jobs: int | None
    verbose: int

    def _splits(self, data: Data, groups: Any) -> list[Split]:
        splitter, rows = check_cv(self.cv, data.y, classifier=is_classifier(self)), np.arange(data.w.size)
        splits = [(rows[train], rows[test]) for train, test in splitter.split(data.X, data.y, groups)]
        if not all(data.w[part].any() for split in splits for part in split):
            raise InputError("A fold has only samples of weight zero. Leave such samples out, or pass another cv.")
        return splits

    def _for_each(self, work: Callable[..., Outcome], arguments: Iterable[tuple[Any, ...]]) -> list[Outcome]:
        # Threads, since plugins that were registered in this process are unknown in others.
        return Parallel(self.n_jobs, verbose=self.verbose, prefer="threads")(delayed(work)(*each) for each in arguments)

    def get_metadata_routing(self) -> Any:
        """It asks for `groups` if its splitter does."""
        request = super().get_metadata_routing()
        wanted = get_routing_for_object(self.cv).split.requests.get("groups")
        if wanted and request.fit.requests.get("groups") is None:
            request.fit.add_request(param="groups", alias=wanted)
        return request


def alphas_of(given: Any, eps: Any, alpha_max: Callable[[], float | None]) -> Array:
    """Falling values: those given, or so many from the largest useful one down to `eps` times that."""
    if not isinstance(given, numbers.Integral | None):
        if not np.size(given):
            raise InputError("alphas is empty. Pass one value or more, or their number.")
        return -np.sort(-checks.nonnegative_vector("alphas", given, np.size(given), "value"))
    count = checks.count("alphas", 100 if given is None else given, 1)
    if not 0 < checks.nonnegative("eps", eps) <= 1:
        raise InputError(f"eps is the least alpha over the largest, above 0 and at most 1, not {eps!r}.")
    if (top := alpha_max()) is None:
        raise InputError("This penalty makes the coefficients zero at no alpha, so a grid has no start. List alphas.")
    return (top or 1.0) * np.geomspace(1, eps, count)
