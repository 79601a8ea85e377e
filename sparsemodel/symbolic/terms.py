"""A scalar CVXPY expression read as a sum of terms.

It is walked from the top with a weight for each entry of the node at hand, so that any order, nesting and scaling of
the terms reads alike.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from sparsemodel import cvxpy_internals as internals
from sparsemodel.display import shorten
from sparsemodel.symbolic.affine import dense_constant, linear_map, read_affine, split_product, takes_part
from sparsemodel.symbolic.atoms import read_term, spread
from sparsemodel.symbolic.entries import Entries
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.maps import uniform
from sparsemodel.symbolic.model import Total
from sparsemodel.symbolic.penalties import read_penalty
from sparsemodel.symbolic.triangles import Triangles

MOST_SLOPES = 4


def read_sum(root: Any, weight: float, layout: Layout) -> Total:
    total = Total(layout, np.zeros(layout.size))
    pending: list[tuple[Any, Any]] = [(root, weight)]  # a stack, so that depth costs no recursion
    outermost = {id(root)}  # the nodes that are reached by sums and differences alone
    is_plain = not isinstance(layout, Triangles)
    while pending:
        node, w = pending.pop()
        kind = internals.kind(node)
        if kind in ("add", "negate") and id(node) in outermost:
            outermost.update(map(id, node.args))
        if node.is_complex() or node.size == 0:
            raise Unrecognised(f"{shorten(node)} is complex or empty")
        if kind in ("matmul", "operator") and node.size > 1 and len(total.slopes) < MOST_SLOPES:
            total.slopes.append(np.broadcast_to(w, node.size).reshape(node.shape, order="F"))
        if kind == "variable" and is_plain:
            total.linear[layout.places[node.id]] += w
        elif node.is_constant():
            value = float(np.sum(w * dense_constant(node).ravel(order="F")))
            total.constant += value
            total.offset += 0.0 if id(node) in outermost else value
        elif kind == "variable" or takes_part(node, kind) or (not is_plain and _hides_complex(node)):
            _add_linear(total, node, w)
        elif kind in ("add", "multiply", "divide") and any(argument.size != node.size for argument in node.args):
            raise Unrecognised(f"{shorten(node)} combines different shapes")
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
            pending.append((node.args[0], spread(w, node)))
        elif (penalty := read_penalty(node, kind, w)) is not None:
            total.terms.append(penalty[0])
            total.constant += penalty[1]
        elif (parts := _rewritten(node, kind)) is not None:
            pending.append((parts, w))
        elif (term := read_term(node, w)) is not None:
            if np.any(term.weight < 0):
                raise Unrecognised(f"{shorten(node)} has a negative weight")
            total.terms.append(term)
        else:
            M, arguments = linear_map(node, kind)
            if is_plain and isinstance(M, Entries) and list(map(internals.kind, arguments)) == ["variable"]:
                # A few entries of a large variable must not cost as much as all of them.
                weights = np.broadcast_to(w, node.size)[M.rows]
                np.add.at(total.linear, layout.places[arguments[0].id].start + M.columns, M.values * weights)
            else:
                pending.extend(zip(arguments, _handed_down(w, M, arguments, node.size), strict=True))
    return total


def _hides_complex(node: Any) -> bool:
    """As the trace of a Hermitian matrix does, which is real."""
    return node.is_affine() and any(argument.is_complex() for argument in node.args)


def _add_linear(total: Total, node: Any, w: Any) -> None:
    affine, weights = read_affine(node), w * np.ones(node.size)
    factor, M = affine.assemble(total.layout)
    total.linear += (factor * (weights @ M)).real
    total.constant += (value := float((weights @ affine.offset).real))
    total.offset += value


def _handed_down(w: Any, M: Any, arguments: list[Any], size: int) -> list[Any]:
    """The weights of the arguments' entries, for a node of this size that is M times them."""
    if M is None and not np.ndim(w):
        return [w] * len(arguments)
    ends, w = np.cumsum([argument.size for argument in arguments]), w * np.ones(size)
    if M is not None:
        w = M.transposed_times(w, ends[-1]) if isinstance(M, Entries) else M.T @ w
    return [uniform(part) for part in np.split(w, ends[:-1])]


def _rewritten(node: Any, kind: str) -> Any:
    """The node in terms of atoms that have a neutral word, if it is a variant of one."""
    if kind in ("maximum", "minimum") and len(node.args) == 2:
        a, b = sorted(node.args, key=lambda argument: argument.is_constant())
        if kind == "maximum" and b.is_constant() and not dense_constant(b).any() and a.shape == node.shape:
            return None
        return b + cp.pos(a - b) if kind == "maximum" else b - cp.pos(b - a)
    if kind == "log1p":
        return cp.log(1 + node.args[0])
    if kind == "min":
        return -cp.max(-node.args[0], axis=node.axis)
    if kind == "power" and node.p.value == 1:
        return node.args[0]
    if kind == "kl_div":
        p, q = node.args
        return cp.rel_entr(p, q) - p + q
    return _relative_entropy(node) if kind == "rel_entr" else None


def _relative_entropy(node: Any) -> Any:
    """With one side constant, it is a logarithm or an entropy."""
    p, q = (side if side.shape == node.shape else cp.broadcast_to(side, node.shape) for side in node.args)
    if p.is_constant() and ((counts := dense_constant(p)) >= 0).all():
        return counts * np.log(np.where(counts > 0, counts, 1)) - cp.multiply(counts, cp.log(q))
    if q.is_constant() and ((prior := dense_constant(q)) > 0).all():
        return -cp.entr(p) - cp.multiply(np.log(prior), p)
    return None
