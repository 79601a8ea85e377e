"""CVXPY's expressions in the atoms that its engine differentiates.

An atom with a kink becomes a new variable, with constraints that put it above the atom, or below a concave one. By the
rules of DNLP the problem gains by making those tight, so each new variable is a known function of the user's own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.operators import Operator
from sparsemodel.symbolic.affine import constant, linear_map
from sparsemodel.symbolic.entries import Entries
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout

TINY = 1e-150  # under a root, it gives a length of 0 the slope 0 in place of NaN, and changes no other


class Lifting:
    """It collects the new `variables` and their `constraints`. Without `nlp`, x³ keeps the domain that DCP gives it."""

    def __init__(self, nlp: bool) -> None:
        self.constraints: list[Any] = []
        self._nlp = nlp
        self._definitions: list[tuple[Any, Any, Callable[[Array], Array] | None]] = []

    @property
    def variables(self) -> list[Any]:
        return [variable for variable, _, _ in self._definitions]

    def lifted(self, layout: Layout, x: Array) -> Array:
        """The user's point, followed by the new variables' values there."""
        if not self._definitions:
            return x
        known, parts = {id(variable): value for variable, value in layout.split(x).items()}, [x]
        for variable, expression, function in self._definitions:
            value = np.asarray(internals.value_at(expression, known), float)
            known[id(variable)] = np.reshape(value if function is None else function(value), variable.shape)
            parts.append(known[id(variable)].ravel(order="F"))
        return np.concatenate(parts)

    def new(self, expression: Any, function: Callable[[Array], Array] | None = None, shape: Any = None) -> Any:
        """A variable whose value is the expression's, or a function of that."""
        is_nonneg = function is None and expression.is_nonneg()
        variable = cp.Variable(expression.shape if shape is None else shape, nonneg=is_nonneg)
        self._definitions.append((variable, expression, function))
        return variable

    def smooth(self, root: Any, done: dict[int, Any]) -> Any:
        return internals.rebuilt(root, self._replaced, done)

    def _replaced(self, node: Any, rebuild: Callable[[Any], Any]) -> Any:
        if node.is_constant():
            value = constant(node)
            if not np.isfinite(value.data if sp.issparse(value) else value).all() or node.is_complex():
                raise InputError(f"The constant {shorten(node)} is complex or not finite. Replace it by real numbers.")
            return node if internals.kind(node) == "constant" else cp.Constant(value)
        if node.ndim > 2 or node.is_complex():
            raise _no_derivative(node, "it is complex, or has more than two axes")
        if not node.args:
            return node
        kind, name = internals.kind(node), type(node).__name__
        if kind == "tagged" or (kind == "cumsum" and not node.ndim):
            return rebuild(node.args[0])
        if rule := RULES.get(kind) or RULES.get(name):
            return rule(self, node, *map(rebuild, node.args))
        if internals.is_differentiated(node):
            return None
        try:
            M, arguments = linear_map(node, kind)
        except Unrecognised:
            raise _no_derivative(node, "its engine has no rule for that atom") from None
        entries = cp.hstack([cp.vec(rebuild(argument), order="F") for argument in arguments])
        M = M.tocsr(0, entries.size) if isinstance(M, Entries) else M.tomatrix() if isinstance(M, Operator) else M
        return cp.reshape(entries if M is None else cp.Constant(M) @ entries, node.shape, order="F")

    def beyond(self, node: Any, sides: list[Any], sign: int = 1) -> Any:
        """A variable for an atom that is the largest of the sides, or with the sign -1 the least."""
        t = self.new(node)
        axis = getattr(node, "axis", None)
        wide = t if axis is None else cp.reshape(t, _kept_axes(sides[0], axis), order="F")
        self.constraints += [side <= wide if sign > 0 else wide <= side for side in sides]
        return t

    def magnitude(self, e: Any) -> Any:
        return self.beyond(cp.abs(e), [e, -e])

    def power(self, node: Any, e: Any) -> Any:
        p = float(node.p.value)
        if p in (0, 1):
            return e if p else cp.Constant(np.ones(node.shape))
        if p > 1 and not (e.is_nonneg() or internals.is_power_of_magnitude(node) or (self._nlp and p.is_integer())):
            self.constraints.append(e >= 0)
        return _power(e, p)

    def length(self, node: Any, e: Any) -> Any:
        p = float(node.p)
        if p != 2:
            return _power(_summed(node, _power(self.magnitude(e) if p > 1 else e, p)), 1 / p)
        return _power(_summed(node, cp.square(e)) + TINY, 0.5)

    def huber(self, node: Any, e: Any) -> Any:
        M = float(node.M.value)
        excess = self.new(e, partial(_beyond_threshold, M))
        return cp.square(e - excess) + 2 * M * self.magnitude(excess)

    def sum_largest(self, node: Any, e: Any) -> Any:
        if node.size > 1:
            raise _no_derivative(node, "it is taken along an axis")
        level = self.new(e, partial(_ranked, min(int(np.ceil(node.k)), e.size)), ())
        return float(node.k) * level + cp.sum(self.beyond(cp.pos(e - level), [e - level]))


def _no_derivative(node: Any, why: str) -> InputError:
    return InputError(f"CVXPY cannot differentiate {shorten(node)}: {why}. Restate it with other atoms.")


def _beyond_threshold(M: float, v: Array) -> Array:
    return v - v.clip(-M, M)


def _ranked(k: int, v: Array) -> Array:
    return np.sort(v, axis=None)[-k]


def _kept_axes(e: Any, axis: Any) -> tuple[int, ...]:
    return np.empty(e.shape, bool).any(axis=axis, keepdims=True).shape


def _power(e: Any, p: float) -> Any:
    """A negative power is NaN for a negative number, so that no step leaps its pole."""
    return cp.power(e, p, approx=False) if p > 0 else cp.power(cp.power(e, 0.5, approx=False), 2 * p, approx=False)


def _summed(node: Any, e: Any) -> Any:
    sums = cp.sum(e, axis=getattr(node, "axis", None))
    return sums if sums.shape == node.shape else cp.reshape(sums, node.shape, order="F")


def _quotient(top: Any, bottom: Any) -> Any:
    return cp.multiply(top, 1 / constant(bottom) if bottom.is_constant() else _power(bottom, -1))


def _relative_entropy(p: Any, q: Any) -> Any:
    entropy = cp.Constant(internals.value_at(cp.entr(p), {})) if p.is_constant() else cp.entr(p)
    return -entropy - cp.multiply(p, np.log(constant(q)) if q.is_constant() else cp.log(q))


def _geometric_mean(node: Any, e: Any) -> Any:
    if node.size > 1:
        raise _no_derivative(node, "it is taken along an axis")
    return cp.exp(np.array(node.w, float) @ cp.log(cp.vec(e, order="F")))


RULES: dict[str, Callable[..., Any]] = {
    "abs": lambda lifting, node, e: lifting.magnitude(e),
    "norm1": lambda lifting, node, e: _summed(node, lifting.magnitude(e)),
    "norm_inf": lambda lifting, node, e: lifting.beyond(node, [e, -e]),
    "max": lambda lifting, node, e: lifting.beyond(node, [e]),
    "min": lambda lifting, node, e: lifting.beyond(node, [e], -1),
    "maximum": lambda lifting, node, *sides: lifting.beyond(node, list(sides)),
    "minimum": lambda lifting, node, *sides: lifting.beyond(node, list(sides), -1),
    "pnorm": Lifting.length,
    "huber": Lifting.huber,
    "sum_largest": Lifting.sum_largest,
    "power": Lifting.power,
    "divide": lambda _, node, top, bottom: _quotient(top, bottom),
    "quad_over_lin": lambda _, node, e, bottom: _quotient(_summed(node, cp.square(e)), bottom),
    "log1p": lambda _, node, e: cp.log(1 + e),
    "log_sum_exp": lambda _, node, e: cp.log(_summed(node, cp.exp(e))),
    "rel_entr": lambda _, node, p, q: _relative_entropy(p, q),
    "kl_div": lambda _, node, p, q: _relative_entropy(p, q) - p + q,
    "GeoMean": lambda _, node, e: _geometric_mean(node, e),
    "GeoMeanApprox": lambda _, node, e: _geometric_mean(node, e),
}
"""By our word for an atom or its class's name: the same of arguments that are smooth already."""
