"""What every problem class provides, and the small records that pass between forms and solvers."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.certificate import Certificate, judge_ray

FEATURES = {
    "weights": "weights on the l1 norm",
    "nonneg": "sign constraints",
    "l2": "a ridge term",
    "per-entry": "l2 or nonneg given entry by entry",
    "complex": "complex data",
    "matrix-free": "operators without a matrix",
    "sample-weights": "sample weights or missing values",
    "times": "uneven, unsorted or repeated times",
    "many-signals": "many signals at once",
    "coherence-bound": "a bound on coherence",
    "coherence-penalty": "a penalty on coherence",
}
"""What a solver can declare in `handles`."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a solver returns or yields when a bare array is not enough. Nothing in it is taken on trust."""

    x: Any
    dual: Any = None
    ray: Any = None  # a claim that the problem is infeasible or, with a feasible x, unbounded
    check: bool = False  # asks for a certificate now
    stopped: str | None = None  # ends the run at a limit of the solver's own
    steps: int = 1  # iterations since the last iterate, for kernels that take many at once


@dataclass(frozen=True, eq=False)
class Statement:
    """A form written in CVXPY, to read or to extend."""

    problem: Any
    x: Any
    dual_from: Callable[[Mapping[Any, Any]], Any] = lambda duals: None  # {Constraint: array} to the form's dual
    witnessed: bool = False  # whether the form takes a backend's whole answer instead

    def __repr__(self) -> str:
        return str(self.problem)


@dataclass(frozen=True, eq=False)
class Match:
    """A form that was recognised in a CVXPY problem, whose point is that problem's flat point."""

    form: Form
    value: Callable[[float], float]  # from the form's objective to the user's, taken as one to minimise
    duals: Callable[[Any, Any], dict[Any, Any]] = lambda x, dual: {}  # x is None for a ray
    dual_from: Callable[[Mapping[Any, Any]], Any] = lambda duals: None


class Form(ABC):
    """A problem class: immutable, validated data. It is both the named problem and what a solver receives."""

    feasible_in_norm = False
    """Whether its certificate judges the violation of a constraint by its norm, or else entry by entry."""

    needs_witness = False
    """Whether a point can be proven only together with a solver's whole answer, so that no start ever is."""

    convex = True
    """If not, it has no CVXPY statement, backends decline it, and a point that is only feasible is a normal outcome."""

    @abstractmethod
    def zeros(self) -> Array:
        """A new point of zeros, of the right shape and type."""

    @abstractmethod
    def objective(self, x: Array) -> float: ...

    def to_cvxpy(self) -> Statement:
        """Every convex form has its own."""
        raise InputError(f"{type(self).__name__} is not convex, so CVXPY cannot state it. Use sparsemodel.solve.")

    @abstractmethod
    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        """Judge x, with `dual` as a hint. Unless `careful`, spend about as much as one iteration does."""

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """Judge a claim that the problem is infeasible or unbounded."""
        return judge_ray(tol, "infeasible or unbounded", None)

    def obvious(self) -> Iterate | None:
        """An answer other than zero that needs no solver, if there is one. It is certified like any other."""
        return None

    def searched(self, tol: float) -> Iterate | str:
        """The ground truth of a form that is not convex: what exhaustive search finds, or why it cannot be had."""
        return "the problem is not convex, and has no finite search"

    def rounding_noise(self, x: Array) -> float:
        """How far rounding the entries of x can move the objective, where that is more than its last digits."""
        return 0.0

    def suspected_ray(self, careful: bool) -> Any:
        """A ray to check, if the data alone suggest that the problem is infeasible. Unless `careful`, it is cheap."""
        return None

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        """x snapped to its support or active set, and solved there."""
        return None

    @property
    def features(self) -> frozenset[str]:
        """What the problem has beyond the plain real one, in the words of `FEATURES`."""
        return frozenset()

    def cones(self) -> frozenset[str]:
        """The cones beyond linear constraints and a quadratic objective that a backend needs for `to_cvxpy()`."""
        return frozenset()

    def dense_shape(self) -> tuple[int, int] | None:
        """The shape of the matrix that a backend would have to build, if the form lacks one."""
        return None

    def ranking(self) -> list[tuple[str, str]]:
        """The solvers that `auto` tries before the backends, best first, each with the reason."""
        return []

    def outline(self) -> list[tuple[str, str]]:
        """What `explain` shows of the problem beyond its description, as (label, text) pairs."""
        return []

    def patience(self) -> int | None:
        """After how many iterates `auto` moves on, since a direct method would have been done by then."""
        return None

    def is_well_conditioned(self) -> bool:
        """Whether a correct method cannot look at rest away from the optimum. False when in doubt."""
        return False

    def present(self, x: Array) -> Any:
        """The point as `result.x` shows it."""
        return x

    def details(self, x: Array, dual: Any) -> Any:
        """An object with what this kind of problem's users want from a solution. A result has its attributes too.

        If it has a method `_rows`, a printed result shows those (label, text) pairs in place of the non-zeros.
        """
        return None

    def with_lam(self, lam: float) -> Self:
        """The same problem at another lam, for a form that has one."""
        return replace(self, lam=lam)  # type: ignore[type-var]

    def path_solver(self) -> str | None:
        """The solver that `auto` lets follow a whole path in one run, if that beats solving at each lam."""
        return None

    def trade_off(self, x: Array) -> dict[str, float] | None:
        """For a form with a lam: the two things that it weighs against each other, by name, the penalty first."""
        return None

    def describe(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        return f"<{self.describe()}>"

    def accept(self, name: str, x: Any) -> Array:
        """A copy of x as a point of this form. Its entries may still be NaN."""
        like, point = self.zeros(), checks.numeric(name, x)
        if point.shape != like.shape and point.squeeze().shape != like.squeeze().shape:
            raise InputError(f"{name} has shape {point.shape}, but a point of this problem has shape {like.shape}.")
        if point.dtype.kind == "c" and like.dtype.kind != "c":
            raise InputError(f"{name} is complex, but the problem is real. Pass its real part.")
        like[...] = point.reshape(like.shape)
        return like

    def _assign(self, **fields: Any) -> None:
        vars(self).update(fields)


def argument_names(kind: Any) -> list[str]:
    """The fields of one of the library's forms from which its constructor makes it again."""
    parameters = inspect.signature(kind).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return [field.name for field in fields(kind) if field.init and (takes_any or field.name in parameters)]
