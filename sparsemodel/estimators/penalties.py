"""The penalties that `PenalizedRegression` knows by name, and penalty factors on any function."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from sparsemodel import checks, prox
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.composite.term import Term
from sparsemodel.prox.losses import Entrywise
from sparsemodel.selection.glm import Penalty, elastic_net

NAMES = ("l1", "l2", "elasticnet", "group", "sparse-group", "sorted-l1", "mcp", "scad")
FALSE_DISCOVERIES = 0.1  # the rate that sets the weights of the sorted norm, as in Bogdan and others (2015)


def penalty_of(penalty: Any, factors: Array, l1_ratio: float, groups: Any, gamma: float | None) -> Penalty:
    if isinstance(penalty, prox.Function):
        parts = [(penalty, 1.0)]
    elif penalty not in NAMES:
        raise InputError(
            f"penalty must be one of {', '.join(NAMES)}, or a sparsemodel.prox.Function, not {penalty!r}."
            f"{checks.suggestion(penalty, NAMES)}"
        )
    elif penalty in ("l1", "l2", "elasticnet"):
        return elastic_net({"l1": 1.0, "l2": 0.0}.get(penalty, l1_ratio), factors)
    elif penalty in ("group", "sparse-group"):
        share = l1_ratio if penalty == "sparse-group" else 0.0
        parts = [(prox.L1(), share), (_of_groups(groups, factors.size), 1 - share)]
    elif penalty == "sorted-l1":
        count = int(np.count_nonzero(factors)) or 1
        parts = [(prox.SortedL1(-ndtri(FALSE_DISCOVERIES * np.arange(1, count + 1) / (2 * count))), 1.0)]
    else:
        kind = prox.MCP if penalty == "mcp" else prox.SCAD
        parts = [(kind(1.0) if gamma is None else kind(1.0, gamma), 1.0)]
    return lambda picks: [_with_factors(f, picks, factors, weight) for f, weight in parts if weight and factors.any()]


def _of_groups(groups: Any, features: int) -> prox.Groups:
    """Each weighs the root of its size. Yuan and Lin (2006)."""
    if np.shape(groups) != (features,):
        raise InputError(f"A group penalty needs groups, with a label for each of the {features} features. Pass that.")
    _, labels, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return prox.Groups(labels, np.sqrt(sizes))


def _with_factors(f: prox.Function, picks: Any, factors: Array, weight: float) -> Term:
    """They weigh the entries of a sum, or its groups. Any other function takes the coefficients times the factors."""
    if f.shape not in (None, factors.shape, (np.count_nonzero(factors),)):
        raise InputError(
            f"The penalty {f!r} is for the shape {f.shape}, but X has {factors.size} features. Match them."
        )
    if (factors == 1).all():
        return Term(f, picks, weight=weight)
    if isinstance(f, Entrywise) and f.is_built_in:
        return Term(f._weighted(f.weights * factors), picks, weight=weight)
    if type(f) is prox.Groups and f.labels is not None:
        of_group = np.ones(f.labels.max() + 1)
        of_group[f.labels] = factors
        if (of_group[f.labels] != factors).any():
            raise InputError("penalty_factor differs within a group. Give all the features of a group the same.")
        return Term(prox.Groups(f.labels, f.weights * of_group), picks, weight=weight)
    scaled = sp.csr_array(sp.diags_array(factors) @ picks)
    return Term(f, scaled if f.shape == factors.shape else scaled[factors > 0], weight=weight)
