"""Smooth expressions, differentiated by the engine that CVXPY has from 1.9 on.

The engine takes logarithms and some other atoms only of a variable. So such an argument becomes a variable t of its
own, defined by t = a(x, earlier ones), and the chain rule takes t out again:

    T = d(x, t)/dx,      Jacobian = J·T,      Hessian of ⟨w, m⟩ = Tᵀ·∇²(⟨w, m⟩ + ⟨μ, a⟩)·T,      μ = ∂⟨w, m⟩/∂t
"""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest, read_only
from sparsemodel.cvxpy_internals.trees import rebuilt, total
from sparsemodel.cvxpy_internals.values import value_at
from sparsemodel.errors import InputError

OF_VARIABLES_ONLY = ("log", "entr", "tan", "atan2", "atanh", "Prod")
NO_ENGINE = "Derivatives of CVXPY's expressions need CVXPY 1.9 or later. Run: pip install --upgrade cvxpy"


def require_engine() -> None:
    if not hasattr(cp.Problem, "is_dnlp"):
        raise InputError(NO_ENGINE)


def is_differentiated(node: Any) -> bool:
    """Whether the engine has a rule for this atom that gives it the shape of its value."""
    from cvxpy.reductions.solvers.nlp_solvers.diff_engine.registry import ATOM_CONVERTERS

    name = type(node).__name__
    if name == "upper_tri" or (name in ("diag_vec", "diag_mat") and node.k) or (name == "Sum" and node.keepdims):
        return False
    return name in ATOM_CONVERTERS or name in ("MulExpression", "multiply")


class SmoothMap:
    """m(x): the entries of the expressions, one after another, at the flat point of the variables.

    Outside an atom's domain they are NaN or infinite. The last point is remembered.
    """

    def __init__(self, expressions: list[Any], variables: list[Any]) -> None:
        self._variables, self._n = variables, sum(variable.size for variable in variables)
        self._defined: list[tuple[Any, Any]] = []
        self._levels: dict[int, int] = {}  # of each defined variable: how many definitions lie beneath it
        done: dict[int, Any] = {}
        self._expressions = [rebuilt(expression, self._of_variable, done) for expression in expressions]
        self.size = sum(expression.size for expression in expressions)
        self._depth = max(self._levels.values(), default=0)
        self._unchecked: list[Any] | None = expressions

    def _of_variable(self, node: Any, rebuild: Callable[[Any], Any]) -> Any:
        if type(node).__name__ not in OF_VARIABLES_ONLY:
            return None
        if len(node.args) > 1:  # the engine neither broadcasts these, nor takes one variable twice
            return node.copy([self._define(cp.multiply(np.ones(node.shape), rebuild(side))) for side in node.args])
        return None if isinstance(node.args[0], cp.Variable) else node.copy([self._define(rebuild(node.args[0]))])

    def _define(self, argument: Any) -> Any:
        t = cp.Variable(argument.shape)
        self._levels[t.id] = 1 + max((self._levels.get(variable.id, 0) for variable in argument.variables()), default=0)
        self._defined.append((t, argument))
        return t

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}

    @cached_property
    def _engine(self) -> "_Engine":
        variables = [*self._variables, *(t for t, _ in self._defined)]
        return _Engine([*self._expressions, *(argument for _, argument in self._defined)], variables)

    def _move(self, x: Array) -> "_Engine":
        engine = self._engine
        if not np.array_equal(engine.point[: self._n], x):
            z = np.concatenate([x, np.ones(engine.point.size - self._n)])
            for _ in range(self._depth):
                z[self._n :] = engine.move(z)[self.size :]
            engine.move(z)
            if self._unchecked is not None and np.isfinite(engine.values).all():
                self._check(x, engine.values[: self.size])
        return engine

    def _check(self, x: Array, values: Array) -> None:
        """Every verdict rests on the engine, so once its values are held against those of CVXPY's atoms."""
        ends = np.cumsum([variable.size for variable in self._variables])
        known = {
            id(v): x[end - v.size : end].reshape(v.shape, order="F")
            for v, end in zip(self._variables, ends, strict=True)
        }
        reach = largest(abs(self._engine.jacobian()) @ np.abs(self._engine.point))
        for expression in self._unchecked or ():
            own, values = values[: expression.size], values[expression.size :]
            with np.errstate(all="ignore"):
                stated = value_at(expression, known)
            stated = np.ravel(stated.toarray() if sp.issparse(stated) else stated, order="F")
            if largest(own - stated) > 1e-6 * (largest(stated) + reach):
                self._engine.point[:] = np.nan
                raise InputError(
                    f"CVXPY's engine gets the value of {expression!s:.80} wrong. Restate it with other atoms."
                )
        self._unchecked = None

    def value(self, x: Array) -> Array:
        with self._engine.lock:
            return self._move(x).values[: self.size]

    def jacobian(self, x: Array) -> Any:
        with self._engine.lock:
            engine = self._move(x)
            if "reduced" not in engine.known:
                J = engine.jacobian()
                engine.known["reduced"] = J[: self.size] @ self._tangent(J) if self._depth else J
            return engine.known["reduced"]

    def _tangent(self, J: Any) -> Any:
        T = sp.eye_array(J.shape[1], self._n, format="csr")
        for _ in range(self._depth):
            T = sp.vstack([sp.eye_array(self._n), J[self.size :] @ T], format="csr")
        return T

    def hessian(self, x: Array, weights: Array) -> Any:
        """Of ⟨weights, m(x)⟩."""
        with self._engine.lock:
            engine = self._move(x)
            J, w = engine.jacobian(), np.concatenate([weights, np.zeros(engine.point.size - self._n)])
            for _ in range(self._depth):
                w[self.size :] = (w @ J)[self._n :]
            H = engine.hessian(w)
            return sp.csr_array((T := self._tangent(J)).T @ H @ T) if self._depth else H


class _Engine:
    """It has one point at a time, and its derivatives are those there."""

    def __init__(self, expressions: list[Any], variables: list[Any]) -> None:
        from cvxpy.reductions.solvers.nlp_solvers.diff_engine import C_problem

        # The engine orders the variables as it meets them, and the objective comes first.
        in_order = cp.Minimize(total([cp.sum(variable) for variable in variables]))
        rows = [cp.Zero(expression) for expression in expressions]
        compiled = getattr(C_problem, "from_problem", C_problem)  # the first from CVXPY 1.10 on
        try:
            self._compiled = compiled(cp.Problem(in_order, rows), verbose=False)
            self._compiled.init_jacobian_coo()
        except (NotImplementedError, RuntimeError, ValueError) as error:
            raise InputError(
                f"CVXPY cannot differentiate the problem ({error}). Restate it with other atoms."
            ) from error
        self.point = np.full(sum(variable.size for variable in variables), np.nan)
        self.values = np.zeros(sum(expression.size for expression in expressions))
        self.known: dict[str, Any] = {}
        self.lock = threading.Lock()
        rows_of, self._columns = self._compiled.get_jacobian_sparsity_coo()
        self._order = np.argsort(rows_of, kind="stable")
        self._columns = self._columns[self._order]
        self._starts = np.searchsorted(rows_of[self._order], np.arange(self.values.size + 1))

    def move(self, z: Array) -> Array:
        self.point, self.known = np.array(z, float), {}
        self._compiled.objective_forward(self.point)
        self.values = read_only(np.array(self._compiled.constraint_forward(self.point)))
        return self.values

    def jacobian(self) -> Any:
        if "jacobian" not in self.known:
            entries = self._compiled.eval_jacobian_vals()[self._order], self._columns.copy(), self._starts.copy()
            self.known["jacobian"] = sp.csr_array(entries, shape=(self.values.size, self.point.size))
        return self.known["jacobian"]

    @cached_property
    def _lower_triangle(self) -> tuple[Array, Array]:
        self._compiled.init_hessian_coo_lower_tri()
        self.move(self.point)
        return self._compiled.get_problem_hessian_sparsity_coo()

    def hessian(self, weights: Array) -> Any:
        places, n = self._lower_triangle, self.point.size
        self._compiled.gradient()
        self.jacobian()  # the engine builds second derivatives on the first
        lower = sp.csr_array((np.array(self._compiled.eval_hessian_vals_coo_lower_tri(0.0, weights)), places), (n, n))
        return sp.csr_array(lower + sp.tril(lower, -1).T)
