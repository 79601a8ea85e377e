"""The table from CVXPY's atoms to the functions of `sparsemodel.prox`."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel import prox
from sparsemodel.arrays import EPS, Array
from sparsemodel.cvxpy_internals import CLASSES
from sparsemodel.symbolic.affine import constant, dense_constant, linear_map, once, read_affine, split_product, summing
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.maps import AffineMap, uniform
from sparsemodel.symbolic.model import Summand

LARGEST_QUADRATIC_FORM = 2000

# Terms with the same function object can be stacked into one.
SQUARES, L1, HINGE, LOGISTIC = prox.Squares(), prox.L1(), prox.Hinge(), prox.Logistic()
EXP, NEG_LOG, L2, GROUPS = prox.Poisson(), prox.LogBarrier(), prox.L2(), prox.Groups()
SQUARED_HINGE, ENTROPY = prox.SquaredHinge(), prox.Entropy()
_huber, _power = lru_cache(prox.Huber), lru_cache(prox.Power)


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


def _max(node: Any, w: Any) -> Summand | None:
    is_norm = internals.kind(node) == "norm_inf" or internals.kind(node.args[0]) == "abs"
    if is_norm and node.size == 1:
        return Summand(prox.LInf(), _magnitudes(node.args[0]), w)
    return _of_rows(prox.Max, node, w, both_signs=is_norm)


def _of_rows(kind: Any, node: Any, w: Any, both_signs: bool = False) -> Summand | None:
    """A function of all the entries, or of each row or column of a matrix."""
    (argument,) = node.args
    if node.size == 1:
        return Summand(kind(), read_affine(argument), w)
    if argument.ndim != 2 or node.axis not in (0, 1, -1, -2):
        return None
    argument = argument if node.axis % 2 else argument.T
    rows = _magnitudes(argument) if both_signs else read_affine(argument)
    return _by_rows(kind, AffineMap.stacked([rows, rows.times(-1.0)]) if both_signs else rows, w, node.size)


def _by_rows(kind: Any, rows: AffineMap, w: Any, count: int) -> Summand | None:
    shape = count, rows.offset.size // count
    if not np.ndim(w):
        return Summand(kind(axis=1), rows, w, shape)
    return Summand(kind(axis=1, weights=w), rows, 1.0, shape) if (w > 0).all() else None


def _ranked(argument: Any, weights: Array, signed: prox.Function, w: Any) -> Summand:
    """Of magnitudes it is a norm, and otherwise the function `signed`."""
    if internals.kind(argument) == "abs" and weights.min() >= 0:
        return Summand(prox.SortedL1(weights), _magnitudes(argument), w)
    return Summand(signed, read_affine(argument), w)


def _dotsort(node: Any, w: Any) -> Summand:
    argument, given = node.args[0], dense_constant(node.args[1]).ravel()
    weights = np.pad(given, (0, argument.size - given.size))
    return _ranked(argument, weights, prox.DotSort(weights), w)


def _sum_largest(node: Any, w: Any) -> Summand | None:
    f, (argument,) = prox.SumLargest(node.k), node.args
    return _ranked(argument, f._weights_for(argument.size), f, w) if node.size == 1 else None


def _power_of(node: Any, w: Any) -> Summand | None:
    p, (argument,) = float(node.p.value), node.args
    if p == 2:
        return _square(argument, w)
    if p > 1 and internals.kind(argument) == "pnorm" and argument.p == p:
        return Summand(_power(p), _magnitudes(argument.args[0]), spread(w, argument))
    if p > 1:
        needs_sign = not (argument.is_nonneg() or internals.is_power_of_magnitude(node))
        return Summand(_power(p), _magnitudes(argument), w, needs_sign=needs_sign)
    return Summand(_power(p), read_affine(argument), -w if p > 0 else w) if p else None


def _side_by_side(node: Any) -> AffineMap:
    """The arguments of an entrywise atom, as the columns of a matrix."""
    # Adding zeros would not do, since CVXPY 1.8 drops them without broadcasting.
    columns = (a if a.size == node.size else cp.multiply(np.ones(node.shape), a) for a in node.args)
    return AffineMap.stacked([read_affine(column) for column in columns])


def _relative_entropy(node: Any, w: Any) -> Summand | None:
    return Summand(prox.RelativeEntropy(w), _side_by_side(node), 1.0, (node.size, 2)) if np.all(w > 0) else None


def _huber_loss(node: Any, w: Any) -> Summand | None:
    return Summand(_huber(float(node.M.value)), _magnitudes(node.args[0]), w) if len(node.args) == 1 else None


def _maximum(node: Any, w: Any) -> Summand | None:
    """A maximum of two has been rewritten as one with 0."""
    if len(node.args) > 2:
        return _by_rows(prox.Max, _side_by_side(node), w, node.size)
    return Summand(HINGE, read_affine(min(node.args, key=lambda argument: argument.is_constant())), w)


def _of_matrix(f: prox.Function, node: Any, w: Any) -> Summand | None:
    (argument,) = node.args
    return Summand(f, read_affine(argument), w, argument.shape) if argument.ndim == 2 else None


def _users_own(node: Any, w: Any) -> Summand | None:
    argument = node.argument
    return Summand(node.function, read_affine(argument), w, argument.shape) if argument.is_affine() else None


ATOMS: dict[type, Callable[[Any, Any], Summand | None]] = {
    CLASSES["abs"]: lambda node, w: Summand(L1, _magnitudes(node.args[0]), w),
    CLASSES["norm1"]: lambda node, w: Summand(L1, _magnitudes(node.args[0]), spread(w, node)),
    CLASSES["power"]: _power_of,
    CLASSES["quad_over_lin"]: _quad_over_lin,
    CLASSES["quad_form"]: _quad_form,
    CLASSES["pnorm"]: _pnorm,
    CLASSES["norm_inf"]: _max,
    CLASSES["max"]: _max,
    CLASSES["log_sum_exp"]: lambda node, w: _of_rows(prox.Softmax, node, w),
    CLASSES["dotsort"]: _dotsort,
    CLASSES["sum_largest"]: _sum_largest,
    CLASSES["huber"]: _huber_loss,
    CLASSES["maximum"]: _maximum,
    CLASSES["logistic"]: lambda node, w: Summand(LOGISTIC, read_affine(node.args[0]), w),
    CLASSES["exp"]: lambda node, w: Summand(EXP, read_affine(node.args[0]), w),
    CLASSES["log"]: lambda node, w: Summand(NEG_LOG, read_affine(node.args[0]), -w),
    CLASSES["entr"]: lambda node, w: Summand(ENTROPY, read_affine(node.args[0]), -w),
    CLASSES["rel_entr"]: _relative_entropy,
    CLASSES["nuclear"]: lambda node, w: _of_matrix(prox.Nuclear(), node, w),
    CLASSES["spectral"]: lambda node, w: _of_matrix(prox.Spectral(), node, w),
    CLASSES["log_det"]: lambda node, w: _of_matrix(prox.LogDet(), node, -w),
    CLASSES["tagged"]: _users_own,
    CLASSES["unstated"]: _users_own,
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
    """Σ wᵢ |nodeᵢ|², where the node may be a scaled 2-norm, l1 norm or hinge."""
    kind = internals.kind(node)
    if kind == "negate" and not node.is_affine():
        return _square(node.args[0], w)
    if kind in ("maximum", "minimum") and len(node.args) == 2:
        varied, other = sorted(node.args, key=lambda argument: argument.is_constant())
        if other.is_constant() and not dense_constant(other).any() and varied.size == node.size:
            return Summand(SQUARED_HINGE, read_affine(varied).times(1.0 if kind == "maximum" else -1.0), w)
    if node.size == 1 and (kind == "norm1" or (kind == "sum" and internals.kind(node.args[0]) == "abs")):
        return Summand(prox.SquaredL1(), _magnitudes(node.args[0]), w)
    if kind == "pnorm" and node.p == 2:
        return _square(node.args[0], spread(w, node))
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
