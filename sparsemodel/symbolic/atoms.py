"""The table from CVXPY's atoms to the functions of `sparsemodel.prox`."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel import prox
from sparsemodel.arrays import EPS
from sparsemodel.cvxpy_internals import CLASSES
from sparsemodel.symbolic.affine import constant, dense_constant, linear_map, once, read_affine, split_product, summing
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.maps import AffineMap, uniform
from sparsemodel.symbolic.model import Summand

LARGEST_QUADRATIC_FORM = 2000

# Terms with the same function object can be stacked into one.
SQUARES, L1, HINGE, LOGISTIC = prox.Squares(), prox.L1(), prox.Hinge(), prox.Logistic()
EXP, NEG_LOG, L2, GROUPS = prox.Poisson(), prox.LogBarrier(), prox.L2(), prox.Groups()
_huber = lru_cache(prox.Huber)


def read_term(node: Any, w: Any) -> Summand | None:
    """Σ wᵢ·nodeᵢ, if that is a known function of an affine expression."""
    read = next((ATOMS[kind] for kind in type(node).__mro__ if kind in ATOMS), None)
    return None if read is None else read(node, w)


def _quad_over_lin(node: Any, w: Any) -> Summand | None:
    if node.args[1].is_constant() and (divisor := dense_constant(node.args[1]).item()) > 0:
        return _square(node.args[0], spread(w, node) / divisor)
    return None


def _quad_form(node: Any, w: Any) -> Summand | None:
    if not node.args[1].is_constant():
        return None
    root = once(_root_of_negative if w < 0 else _root, node.args[1])
    return Summand(SQUARES, read_affine(node.args[0]).after(root), abs(w))


def _root(matrix: Any) -> Any:
    return _square_root(constant(matrix))


def _root_of_negative(matrix: Any) -> Any:
    return _square_root(-constant(matrix))


def _pnorm(node: Any, w: Any) -> Summand | None:
    (argument,) = node.args
    if node.p == 2 and node.size == 1:
        return Summand(L2, _magnitudes(argument), w)
    if node.p == 2 and argument.ndim == 2 and node.axis in (0, 1, -1, -2):
        return Summand(GROUPS, _magnitudes(argument), w, argument.shape, node.axis % 2)
    return None


def _max_norm(node: Any, w: Any) -> Summand | None:
    is_norm = internals.kind(node) == "norm_inf" or internals.kind(node.args[0]) == "abs"
    return Summand(prox.LInf(), _magnitudes(node.args[0]), w) if is_norm and node.size == 1 else None


def _huber_loss(node: Any, w: Any) -> Summand | None:
    return Summand(_huber(float(node.M.value)), _magnitudes(node.args[0]), w) if len(node.args) == 1 else None


def _hinge(node: Any, w: Any) -> Summand | None:
    """A maximum of two has been rewritten as one with 0."""
    varied = min(node.args, key=lambda argument: argument.is_constant())
    return Summand(HINGE, read_affine(varied), w) if len(node.args) == 2 else None


def _nuclear(node: Any, w: Any) -> Summand | None:
    (argument,) = node.args
    return Summand(prox.Nuclear(), read_affine(argument), w, argument.shape) if argument.ndim == 2 else None


def _users_own(node: Any, w: Any) -> Summand | None:
    argument = node.argument
    return Summand(node.function, read_affine(argument), w, argument.shape) if argument.is_affine() else None


ATOMS: dict[type, Callable[[Any, Any], Summand | None]] = {
    CLASSES["abs"]: lambda node, w: Summand(L1, _magnitudes(node.args[0]), w),
    CLASSES["norm1"]: lambda node, w: Summand(L1, _magnitudes(node.args[0]), spread(w, node)),
    CLASSES["power"]: lambda node, w: _square(node.args[0], w) if np.all(node.p.value == 2) else None,
    CLASSES["quad_over_lin"]: _quad_over_lin,
    CLASSES["quad_form"]: _quad_form,
    CLASSES["pnorm"]: _pnorm,
    CLASSES["norm_inf"]: _max_norm,
    CLASSES["max"]: _max_norm,
    CLASSES["huber"]: _huber_loss,
    CLASSES["maximum"]: _hinge,
    CLASSES["logistic"]: lambda node, w: Summand(LOGISTIC, read_affine(node.args[0]), w),
    CLASSES["exp"]: lambda node, w: Summand(EXP, read_affine(node.args[0]), w),
    CLASSES["log"]: lambda node, w: Summand(NEG_LOG, read_affine(node.args[0]), -w),
    CLASSES["nuclear"]: _nuclear,
    CLASSES["tagged"]: _users_own,
}
"""For each atom, its reading from the node and the weights of the node's entries; None for a variant without one."""


def spread(w: Any, node: Any) -> Any:
    """The weights of a sum along an axis, handed to the entries that were summed."""
    return w if np.ndim(w) == 0 else uniform(summing(node).transposed_times(w, node.args[0].size))


def _magnitudes(node: Any) -> AffineMap:
    """An affine expression whose entries have the magnitudes of the node's."""
    kind = internals.kind(node)
    if kind == "abs":
        return _magnitudes(node.args[0])
    if kind == "multiply" and not node.is_affine():
        factor, other = split_product(node)
        return _magnitudes(other).rows_times(dense_constant(factor))
    if kind == "rearrange" and len(node.args) == 1 and not node.is_affine():
        M, (argument,) = linear_map(node, kind)
        return _magnitudes(argument) if M is None else _magnitudes(argument).after(M)
    return read_affine(node)


def _square(node: Any, w: Any) -> Summand:
    """Σ wᵢ |nodeᵢ|², where the node may be a scaled 2-norm."""
    kind = internals.kind(node)
    if kind == "pnorm" and node.p == 2:
        return Summand(SQUARES, _magnitudes(node.args[0]), spread(w, node))
    if kind in ("multiply", "divide") and not node.is_affine():
        factor, other = split_product(node)
        return _square(other, w * uniform(np.abs(dense_constant(factor))) ** (2 if kind == "multiply" else -2))
    return Summand(SQUARES, _magnitudes(node), w)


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
