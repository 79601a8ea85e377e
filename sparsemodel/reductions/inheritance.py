"""A form that is read anew takes over what the last one has worked out from the data that both share."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.forms.base import Form, argument_names
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import Operator
from sparsemodel.operators.matrices import Matrix
from sparsemodel.prox import Function


def inherit(form: Form, earlier: Form) -> None:
    """Equal operators become the very same, with their norms and factors. So `is` tells a solver what has changed."""
    if type(form) is not type(earlier):
        return
    if isinstance(form, Composite) and isinstance(earlier, Composite):
        for term, old in zip(form.terms, earlier.terms, strict=False):
            if are_equal(term.A, old.A):
                vars(term)["A"] = old.A
    changed = []
    for name in argument_names(type(form)):
        if not are_equal(getattr(form, name), old := getattr(earlier, name)):
            changed.append(name)
        elif isinstance(old, Operator):
            form._assign(**{name: old})
    form._keep_derived(earlier, changed)


def are_equal(one: Any, other: Any) -> bool:
    """In their data. Code of a user's own is equal only to itself."""
    if one is other or type(one) is not type(other):
        return one is other
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    if sp.issparse(one):
        return one.shape == other.shape and not (one != other).nnz
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(are_equal, one, other))
    if isinstance(one, Matrix):
        return are_equal(one.matrix, other.matrix)
    if isinstance(one, bool | int | float | complex | str | np.generic | np.dtype):
        return bool(one == other)
    if not _is_ours(one) or (names := _stated(one)) != _stated(other):
        return False
    return all(are_equal(vars(one)[name], vars(other)[name]) for name in names)


def _is_ours(thing: Any) -> bool:
    if isinstance(thing, Operator):
        return thing._is_trusted
    return thing.is_built_in if isinstance(thing, Function) else isinstance(thing, Term)


def _stated(thing: Any) -> list[str]:
    """The attributes that were not worked out later."""
    worked_out = {name for name in vars(thing) if isinstance(getattr(type(thing), name, None), cached_property)}
    return sorted(vars(thing).keys() - worked_out - {"_checked"})
