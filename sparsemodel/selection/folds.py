"""Samples dealt into folds."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError

Split = tuple[Array, Array]  # the rows to train on, and those that are held out


def splits_of(
    count: int, folds: Any, classes: Array | None = None, groups: Any = None, blocked: bool = False, seed: Any = 0
) -> list[Split]:
    """`folds` is their number, a scikit-learn splitter, or (train, test) pairs."""
    if groups is not None and np.shape(groups) != (count,):
        raise InputError(f"groups needs a label for each of the {count} rows of the loss, not {np.shape(groups)}.")
    if blocked and not (groups is None and isinstance(folds, numbers.Real)):
        raise InputError("blocked=True makes the folds itself. Pass it with a number of folds, and without groups.")
    if hasattr(folds, "get_n_splits"):
        return _checked(
            folds.split(np.zeros((count, 1)), np.zeros(count) if classes is None else classes, groups), count
        )
    if isinstance(folds, Iterable) and not isinstance(folds, str):
        return _checked(folds, count)
    folds, rng = checks.count("folds", folds, least=2), np.random.default_rng(checks.count("seed", seed))
    if groups is not None:
        return from_labels(_by_groups(groups, folds, rng), folds)
    if count < folds:
        raise InputError(f"The loss has {count} rows, too few for {folds} folds. Pass fewer folds, or rule='bic'.")
    if blocked:
        return from_labels(np.arange(count) * folds // count, folds)
    turns = rng.permutation(count)
    if classes is not None:  # one class after another, so that each fold gets its share of each
        turns[np.lexsort((turns, classes))] = np.arange(count)
    return from_labels(turns % folds, folds)


def from_labels(fold_of: Array, folds: int) -> list[Split]:
    """A sample with another label is never held out."""
    return [(np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(folds)]


def require_classes(splits: list[Split], classes: Array, names: Any = None) -> None:
    """Nothing can be learnt of a class without a sample, and an intercept would have no finite value."""
    present = np.unique(classes)
    for k, (train, _) in enumerate(splits):
        if (missing := np.setdiff1d(present, classes[train])).size:
            which = "one class" if names is None else f"the class {str(names[missing[0]])!r}"
            count = np.count_nonzero(classes == missing[0])
            raise InputError(
                f"Fold {k + 1} holds out every sample of {which}, which has {count}, so that none is left to train on. "
                + ("Merge that class with another, or leave it out." if count == 1 else "Use stratified folds.")
            )


def _by_groups(groups: Any, folds: int, rng: np.random.Generator) -> Array:
    """The largest group first, each into the fold that has the fewest samples."""
    import pandas as pd

    group_of = pd.factorize(np.asarray(groups), use_na_sentinel=False)[0]
    sizes = np.bincount(group_of)
    if sizes.size < folds:
        raise InputError(f"There are {sizes.size} groups, too few for {folds} folds. Pass fewer folds.")
    fold_of, filled = np.zeros(sizes.size, int), np.zeros(folds)
    for group in np.lexsort((rng.random(sizes.size), -sizes)):
        fold_of[group] = filled.argmin()
        filled[fold_of[group]] += sizes[group]
    return fold_of[group_of]


def _checked(pairs: Iterable[Any], count: int) -> list[Split]:
    try:
        rows = np.arange(count)
        splits = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in pairs]
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"folds gives no pairs (train, test) of indices into the {count} rows of the loss ({error}). "
            "Pass a number of folds, a splitter that suits the data, or such pairs."
        ) from error
    if not splits or not all(part.ndim == 1 and part.size for split in splits for part in split):
        raise InputError("folds must give one pair (train, test) or more, with rows in both parts. Pass other folds.")
    return splits
