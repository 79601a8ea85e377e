"""A scalar CVXPY expression read as a sum of terms.

It is walked from the top with a weight for each entry of the node at hand, so that any order, nesting and scaling of
the terms reads alike.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import EPS
from sparsemodel.display import shorten
from sparsemodel.symbolic.affine import (
    Affine,
    constant,
    dense_constant,
    linear_parts,
    read_affine,
    split_product,
    uniform,
)
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.model import Sum, Term

LARGEST_QUADRATIC_FORM = 2000


def read_sum(root: Any, weight: float, layout: Layout) -> Sum:
    total = Sum(layout, np.zeros(layout.size))
    pending: list[tuple[Any, Any]] = [(root, weight)]  # a stack, so that depth costs no recursion
    outermost = {id(root)}  # the nodes that are reached by sums and differences alone
    while pending:
        node, w = pending.pop()
        kind = internals.kind(node)
        if kind in ("add", "negate") and id(node) in outermost:
            outermost.update(map(id, node.args))
        if node.is_complex() or node.size == 0:
            raise Unrecognised(f"{shorten(node)} is complex or empty")
        if kind == "variable":
            total.linear[layout.places[node.id]] += w
        elif node.is_constant():
            value = float(np.sum(w * dense_constant(node).ravel(order="F")))
            total.constant += value
            total.offset += 0.0 if id(node) in outermost else value
        elif kind == "add":
            pending.extend((argument, w) for argument in reversed(node.args))
        elif kind == "negate":
            pending.append((node.args[0], -w))
        elif kind == "multiply":
            factor, other = split_product(node)
            pending.append((other, w * uniform(dense_constant(factor))))
        elif kind == "divide":
            pending.append((node.args[0], w / uniform(dense_constant(node.args[1]))))
        elif kind in ("sum", "max") and node.size == (1 if kind == "sum" else node.args[0].size):
            pending.append((node.args[0], w))
        elif kind == "norm1" and node.args[0].is_nonneg() and not node.args[0].is_affine():
            pending.append((node.args[0], _spread(w, node)))
        elif (parts := _rewritten(node, kind)) is not None:
            pending.append((parts, w))
        elif (term := _read_term(node, kind, w)) is not None:
            if np.any(term.weight < 0):
                raise Unrecognised(f"{shorten(node)} has a negative weight")
            total.terms.append(term)
        else:
            for M, argument in linear_parts(node, kind):
                pending.append((argument, w if M is None else uniform(M.T @ (w * np.ones(node.size)))))
    return total


def _spread(w: Any, node: Any) -> Any:
    """The weights of a sum along an axis, handed to the entries that were summed."""
    return w if np.ndim(w) == 0 else uniform(linear_parts(node, "sum")[0][0].T @ w)


def _rewritten(node: Any, kind: str) -> Any:
    """The node in terms of atoms that have a neutral word, if it is a variant of one."""
    if kind in ("maximum", "minimum") and len(node.args) == 2:
        a, b = sorted(node.args, key=lambda argument: argument.is_constant())
        if kind == "maximum" and b.is_constant() and not dense_constant(b).any() and a.shape == node.shape:
            return None
        return b + cp.pos(a - b) if kind == "maximum" else b - cp.pos(b - a)
    if kind == "log1p":
        return cp.log(1 + node.args[0])
    if kind == "kl_div" and node.args[0].is_constant() and ((counts := dense_constant(node.args[0])) >= 0).all():
        mean = cp.broadcast_to(node.args[1], node.shape)
        return mean - cp.multiply(counts, cp.log(mean)) + counts * (np.log(np.where(counts > 0, counts, 1)) - 1)
    return None


def _read_term(node: Any, kind: str, w: Any) -> Term | None:
    if kind in ("abs", "norm1"):
        return Term("abs", _magnitudes(node.args[0]), w if kind == "abs" else _spread(w, node))
    if kind == "power" and np.all(node.p.value == 2):
        return _square(node.args[0], w)
    if kind == "quad_over_lin" and node.args[1].is_constant() and (divisor := dense_constant(node.args[1]).item()) > 0:
        return _square(node.args[0], _spread(w, node) / divisor)
    if kind == "quad_form" and node.args[1].is_constant():
        root = _square_root(constant(node.args[1]) * (-1 if w < 0 else 1))
        return Term("square", read_affine(node.args[0]).after(root), abs(w))
    if kind == "pnorm" and node.p == 2 and node.size == 1:
        return Term("norm2", _magnitudes(node.args[0]), w)
    if (kind == "norm_inf" or (kind == "max" and internals.kind(node.args[0]) == "abs")) and node.size == 1:
        return Term("norm_inf", _magnitudes(node.args[0]), w)
    if kind == "pnorm" and node.p == 2 and node.args[0].ndim == 2 and node.axis in (0, 1, -1, -2):
        return Term("groups", _magnitudes(node.args[0]), w, node.axis % 2, node.args[0].shape)
    if kind == "huber" and len(node.args) == 1:
        return Term("huber", _magnitudes(node.args[0]), w, float(node.M.value))
    if kind == "maximum" and len(node.args) == 2:
        return Term("hinge", read_affine(min(node.args, key=lambda argument: argument.is_constant())), w)
    if kind in ("logistic", "exp", "log"):
        return Term("neg_log" if kind == "log" else kind, read_affine(node.args[0]), -w if kind == "log" else w)
    if kind == "nuclear" and node.args[0].ndim == 2:
        return Term("nuclear", read_affine(node.args[0]), w, shape=node.args[0].shape)
    if kind == "tagged" and node.argument.is_affine():
        return Term("own", read_affine(node.argument), w, node.function, node.argument.shape)
    return None


def _magnitudes(node: Any) -> Affine:
    """An affine expression whose entries have the magnitudes of the node's."""
    kind = internals.kind(node)
    if kind == "abs":
        return _magnitudes(node.args[0])
    if kind == "multiply" and not node.is_affine():
        factor, other = split_product(node)
        return _magnitudes(other).rows_times(dense_constant(factor))
    if kind == "rearrange" and len(node.args) == 1 and not node.is_affine():
        ((M, argument),) = linear_parts(node, kind)
        return _magnitudes(argument) if M is None else _magnitudes(argument).after(M)
    return read_affine(node)


def _square(node: Any, w: Any) -> Term:
    """Σ wᵢ |nodeᵢ|², where the node may be a scaled 2-norm."""
    kind = internals.kind(node)
    if kind == "pnorm" and node.p == 2:
        return Term("square", _magnitudes(node.args[0]), _spread(w, node))
    if kind in ("multiply", "divide") and not node.is_affine():
        factor, other = split_product(node)
        return _square(other, w * uniform(np.abs(dense_constant(factor))) ** (2 if kind == "multiply" else -2))
    return Term("square", _magnitudes(node), w)


def _square_root(P: Any) -> Any:
    """An R with RᴴR = P, if that can be had to rounding error."""
    diagonal = P.diagonal().real
    if (diagonal >= 0).all() and (P != 0).sum() == np.count_nonzero(diagonal):
        return sp.diags_array(np.sqrt(diagonal), format="csr")
    if P.shape[0] > LARGEST_QUADRATIC_FORM:
        raise Unrecognised(f"a quadratic form has more than {LARGEST_QUADRATIC_FORM} rows")
    d = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    unit = (P.toarray() if sp.issparse(P) else P) / np.outer(d, d)
    values, vectors = np.linalg.eigh((unit + unit.conj().T) / 2)
    kept = np.abs(values) > 4 * values.size * EPS * values[-1]
    if not kept.any() or values[kept][0] < 1e-8 * values[-1]:
        raise Unrecognised("a quadratic form is too close to singular to be written as squares")
    return np.sqrt(values[kept])[:, None] * vectors[:, kept].conj().T * d
