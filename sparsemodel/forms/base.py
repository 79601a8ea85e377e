"""What every problem class provides, and the small records that pass between forms and solvers."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.forms.certificate import Certificate

Value = TypeVar("Value")

FEATURES = {
    "weights": "weights on the l1 norm",
    "nonneg": "sign constraints",
    "l2": "a ridge term",
    "per-entry": "l2 or nonneg given entry by entry",
    "complex": "complex data",
    "non-convex": "terms that are not convex",
    "matrix-free": "operators without a matrix",
    "sample-weights": "sample weights or missing values",
    "times": "uneven, unsorted or repeated times",
    "losses": "a loss other than squares",
    "monotone": "a trend that only rises or only falls",
    "seasons": "seasons",
    "many-series": "many series at once",
    "many-signals": "many signals at once",
    "coherence-bound": "a bound on coherence",
    "coherence-penalty": "a penalty on coherence",
}
"""What a solver can declare in `handles`."""


def features_among(present: Mapping[str, Any]) -> frozenset[str]:
    return frozenset(feature for feature, has in present.items() if has)


MATRICES = ("A", "W", "P", "A_ub", "A_eq")
"""The arguments that the named forms hold as operators."""


def derived_from(*arguments: str) -> Callable[[Callable[[Any], Value]], cached_property[Value]]:
    """A cached property that `with_data` keeps, unless one of these arguments is new."""

    def decorate(function: Callable[[Any], Value]) -> cached_property[Value]:
        cached = cached_property(function)
        vars(cached)["sources"] = frozenset(arguments)
        return cached

    return decorate


class Form(ABC):
    """A problem class: immutable, validated data. It is both the named problem and what a solver receives.

    A matrix is not copied, so it must not be changed while a form holds it.

    What only some forms can do, such as checking a ray, is in `capabilities`.
    """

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
        """Judge x, with `dual` as a hint. Unless `careful`, spend about as much as one iteration does.

        It calls no solver. `sparsemodel.certify` also searches for a dual point that is missing.
        """

    @property
    def features(self) -> frozenset[str]:
        """What the problem has beyond the plain real one, in the words of `FEATURES`."""
        return frozenset()

    def with_data(self, **data: Any) -> Self:
        """The same problem with new values for some of its arguments, such as `b`, `lam`, `bounds` or `c`.

        What has been worked out from the other arguments alone, such as norms and factorisations, is kept.
        """
        kind: Any = type(self)
        names = argument_names(kind)
        unknown = sorted(data.keys() - set(names))
        if unknown:
            raise InputError(
                f"{kind.__name__} has no argument {unknown[0]!r}.{checks.suggestion(unknown[0], names)} "
                f"Pass some of these: {', '.join(names)}."
            )
        other = kind(**{name: getattr(self, name) for name in names} | data)
        other._keep_derived(self, data)
        return other

    def _keep_derived(self, earlier: Form, changed: Iterable[str]) -> None:
        for name, value in vars(earlier).items():
            sources = getattr(getattr(type(self), name, None), "sources", None)
            if sources is not None and sources.isdisjoint(changed):
                vars(self).setdefault(name, value)

    def accept(self, name: str, x: Any) -> Array:
        """A copy of x as a point of this form. Its entries may still be NaN."""
        return accepted(name, x, self.zeros())

    @derived_from()
    def _memory(self) -> list[Any]:
        """Holds what one solve leaves for the next."""
        return []

    def describe(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        return f"<{self.describe()}>"

    def _assign(self, **fields: Any) -> None:
        vars(self).update(fields)


def accepted(name: str, x: Any, like: Array) -> Array:
    """`like`, filled with the entries of x."""
    point = checks.numeric(name, x)
    if point.shape != like.shape and point.squeeze().shape != like.squeeze().shape:
        raise InputError(f"{name} has shape {point.shape}, but a point of this problem has shape {like.shape}.")
    if point.dtype.kind == "c" and like.dtype.kind != "c":
        raise InputError(f"{name} is complex, but the problem is real. Pass its real part.")
    like[...] = point.reshape(like.shape)
    return like


def added(default: Any) -> Any:
    """A field that a form has gained since its release. At its default it is left out of `given_arguments`."""
    return field(default=default, metadata={"added": True})


def given_arguments(form: Any) -> dict[str, Any]:
    """What makes the form again. So a problem that uses nothing new has the files and the keys that it always had."""
    defaults = {f.name: f.default for f in fields(form) if "added" in f.metadata} if is_dataclass(form) else {}
    given = {name: getattr(form, name) for name in argument_names(type(form))}
    return {name: v for name, v in given.items() if name not in defaults or not _is_default(v, defaults[name])}


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def argument_names(kind: Any) -> list[str]:
    """The fields of a form from which its constructor makes it again."""
    parameters = inspect.signature(kind).parameters
    if not is_dataclass(kind):
        return list(parameters)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return [each.name for each in fields(kind) if each.init and (takes_any or each.name in parameters)]


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a solver returns or yields when a bare array is not enough. Nothing in it is taken on trust.

    `state` shows what else the next step depends on: arrays and numbers, in any nesting of dicts, lists and tuples, or
    `()` for nothing. Only then can a point that stands still be told from one that waits for a hidden multiplier.
    """

    x: Any
    dual: Any = None
    ray: Any = None  # a claim that the problem is infeasible or, with a feasible x, unbounded
    check: bool = False  # asks for a certificate now
    stopped: str | None = None  # ends the run at a limit of the solver's own
    steps: int = 1  # iterations since the last iterate, for kernels that take many at once
    state: Any = None
    complete: bool = False  # the outcome of a whole attempt, which is judged with all care before the next is made
    expects: float | None = None  # the seconds that the rest of the run will take, once the solver has learnt them
    counts: Mapping[str, float] | None = None  # totals so far of the solver's own, which a study records


@dataclass(frozen=True, eq=False)
class Statement:
    """A form written in CVXPY, to read or to extend."""

    problem: Any
    x: Any
    dual_from: Callable[[Mapping[Any, Any]], Any] = lambda duals: None  # {Constraint: array} to the form's dual
    witnessed: bool = False  # whether the form takes a backend's whole answer instead

    def __repr__(self) -> str:
        return str(self.problem)


def _same(thing: Value) -> Value:
    return thing


def _nothing(*_: Any) -> None:
    return None


@dataclass(frozen=True, eq=False)
class Reduction:
    """A problem restated as `form`, with the way back to it. By default the point stays, and duals are dropped.

    `value` maps the form's objective to the problem's, taken as one to minimise. `point` maps a point back, and `duals`
    a dual point, which may be None or no dual at all. With x = None, `duals` also serves for rays, unless there is a
    `ray`. `start` and `dual_from` lead the other way, and may give None. `surplus` is the constant that restating
    put into the form's objective, as completing a square does. A gap is not measured against that part.
    """

    form: Form
    value: Callable[[float], float] = _same
    duals: Callable[[Any, Any], Any] = _nothing
    dual_from: Callable[[Any], Any] = _nothing
    point: Callable[[Any], Any] = _same
    start: Callable[[Any], Any] = _same
    ray: Callable[[Any, Any], Any] | None = None
    surplus: float = 0.0

    @classmethod
    def keeping(cls, form: Form) -> Reduction:
        """For a form whose points, duals and rays are the problem's own."""
        return cls(form, duals=lambda _, dual: dual, dual_from=_same)

    def back(self, iterate: Iterate) -> Iterate:
        """What a solver gave for the form, as the problem's."""
        x, dual, ray = iterate.x, None, iterate.ray
        if ray is not None:
            ray = self.duals(None, ray) if self.ray is None else self.ray(x, ray)
        if x is not None:
            x, dual = self.point(x), self.duals(x, iterate.dual)
        return Iterate(x, dual, ray, iterate.check, iterate.stopped, iterate.steps, complete=iterate.complete)


Match = Reduction
"""Its other name, which programs written for release 0.1 use."""
