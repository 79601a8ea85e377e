"""Concave penalties of magnitudes, in their plain spellings and as functions of `sparsemodel.prox`."""

import math
from typing import Any

import numpy as np

from sparsemodel import cvxpy_internals as internals
from sparsemodel import prox
from sparsemodel.symbolic.affine import dense_constant, read_affine
from sparsemodel.symbolic.maps import AffineMap, uniform
from sparsemodel.symbolic.model import Summand


def read_penalty(node: Any, kind: str, w: Any) -> tuple[Summand, float] | None:
    """Σ wᵢ·nodeᵢ as a term and a constant, if it is such a penalty."""
    if kind not in ("unstated", "power", "log", "log1p", "minimum") or np.any(w < 0) or not np.any(w):
        return None
    if kind == "unstated":
        f = node.function
        if not (isinstance(f, prox.Penalty) and f.is_built_in):
            return None
        weights = w * uniform(np.broadcast_to(f.weights, node.argument.shape).ravel(order="F"))
        return _of_magnitudes(f._weighted(1.0), node.argument, weights, takes_signs=True)
    varied, *others = sorted(node.args, key=lambda argument: argument.is_constant())
    shift, gain, magnitudes = _rising(varied)
    if magnitudes.size != node.size:
        return None
    if kind == "power" and 0 < (q := float(node.p.value)) < 1 and not shift:
        return _of_magnitudes(prox.Lq(q), magnitudes, w * gain**q)
    if kind in ("log", "log1p") and (shift := shift + (kind == "log1p")) > 0:
        constant = float(np.sum(w * np.ones(node.size))) * math.log(shift)
        return _of_magnitudes(prox.LogSum(shift / gain), magnitudes, w, constant)
    if kind == "minimum" and len(others) == 1 and not shift and (cap := _number(others[0])) and cap > 0:
        return _of_magnitudes(prox.CappedL1(cap / gain), magnitudes, w * gain)
    return None


def _number(node: Any) -> float | None:
    """The value of a constant whose entries are all the same."""
    value = uniform(dense_constant(node)) if node.is_constant() and node.is_real() else None
    return None if value is None or np.ndim(value) else float(value)


def _rising(node: Any) -> tuple[float, float, Any]:
    """(shift, gain, e) with the node = shift + gain·e, for a positive gain."""
    kind = internals.kind(node)
    if kind in ("add", "multiply", "divide") and len(node.args) == 2:
        varied, other = node.args if kind == "divide" else sorted(node.args, key=lambda side: side.is_constant())
        if (number := _number(other)) is not None and (kind == "add" or number > 0):
            shift, gain, inner = _rising(varied)
            factor = 1.0 if kind == "add" else number if kind == "multiply" else 1 / number
            return factor * shift + (number if kind == "add" else 0.0), factor * gain, inner
    return 0.0, 1.0, node


def _of_magnitudes(
    f: prox.Penalty, node: Any, w: Any, constant: float = 0.0, takes_signs: bool = False
) -> tuple[Summand, float] | None:
    if internals.kind(node) == "abs":
        node, takes_signs = node.args[0], True
    if node.is_affine() and (takes_signs or node.is_nonneg()):
        return Summand(f, read_affine(node), w), constant
    if (groups := _groups(node)) is None:
        return None
    return Summand(f.of_groups(groups[1], w), groups[0], 1.0), constant


def _groups(node: Any) -> tuple[AffineMap, Any] | None:
    """(e, labels) if the entries of the node are the 2-norms of groups of e."""
    kind = internals.kind(node)
    is_length = (kind == "pnorm" and node.p == 2) or (kind in ("norm1", "abs") and node.args[0].size == 1)
    if is_length and (e := node.args[0]).is_affine() and e.ndim <= 2:
        labels = np.zeros(e.size, int) if node.size == 1 else np.indices(e.shape)[1 - node.axis % 2].ravel(order="F")
        return read_affine(e), labels
    is_listed = kind == "rearrange" and node.size == sum(part.size for part in node.args) == max(node.shape, default=1)
    if not is_listed or type(node).__name__ not in ("Hstack", "Vstack", "reshape"):
        return None
    parts = [found for part in node.args if (found := _groups(part)) is not None]
    if len(parts) < len(node.args):
        return None
    firsts = np.cumsum([0, *(part.size for part in node.args)])
    labels = np.concatenate([first + labels for (_, labels), first in zip(parts, firsts, strict=False)])
    return AffineMap.stacked([e for e, _ in parts]), labels
