"""Solvers by name: the backends, those found through entry points, and those that users register."""

from __future__ import annotations

import inspect
import math
import numbers
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from sparsemodel import checks, clock
from sparsemodel.backends import BACKENDS, nonlinear
from sparsemodel.backends.base import Backend
from sparsemodel.backends.other import other_backend
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, NoSuchSolver, warn
from sparsemodel.forms.base import FEATURES, MATRICES, Form, argument_names
from sparsemodel.forms.cone.form import CONES, ConeProgram
from sparsemodel.forms.nonlinear.written import Written
from sparsemodel.names import public_name
from sparsemodel.solving.warm_start import warm_start

ENTRY_POINT = "sparsemodel.solvers"

DRIVER_ARGUMENTS = frozenset({"tol", "x0", "seed", "max_iter", "time_limit", "lams", "workspace"})
"""What a solver gets from the driver, each only if its signature names it."""

EVERY_ITERATE = "_every_iterate"
"""What a program is told besides, since its iterates cost it memory and a file."""

CLAIMS = ("monotone", "1/k", "1/k^2", "linear")

SolverFunction = TypeVar("SolverFunction", bound=Callable[..., Any])
Cost = Callable[[Any], float | None]


@dataclass(frozen=True, eq=False)
class Method:
    """One function, registered under one name for one form."""

    name: str
    function: Callable[..., Any]
    solves: type
    handles: frozenset[str]
    exact: bool
    family: str | None
    refuses: Callable[[Any], str | None] | None
    costs: Mapping[type, Cost] = field(default_factory=dict)  # by the class of the form that is recognised
    claims: tuple[str, ...] = ()
    stochastic: bool = False
    accuracy: float = 0.0  # the least tol that it is held to
    is_backend: bool = False  # one of CVXPY's solvers, which no `family` makes of a plugin

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """Those after the form."""
        return dict(list(inspect.signature(self.function).parameters.items())[1:])

    @cached_property
    def options(self) -> list[str]:
        named = [name for name, p in self.parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        return [name for name in named if name not in DRIVER_ARGUMENTS and name != EVERY_ITERATE]

    def lacks(self, features: frozenset[str]) -> str | None:
        missing = sorted(features - self.handles)
        return "it does not handle " + " or ".join((FEATURES | CONES)[name] for name in missing) if missing else None

    def refusal(self, form: Form) -> str | None:
        """Why it cannot take this form, which is of its class."""
        if reason := self.lacks(form.features):
            return reason
        try:
            reason = self.refuses(form) if self.refuses else None
        except InputError:
            raise
        except Exception as error:  # every solver is asked, so one plugin's fault must not reach the others' users
            return f"its test of the problem raised {type(error).__name__}: {shorten(error, 200)}"
        return (reason if isinstance(reason, str) else "it declines this problem") if reason else None

    def call(self, form: Form, offered: dict[str, Any], options: dict[str, Any]) -> Any:
        """The function on the form, with its own options and whichever of the driver's arguments it names."""
        arguments = {name: value for name, value in options.items() if name != "seed"}
        for name in (DRIVER_ARGUMENTS | offered.keys()) & self.parameters.keys():
            if offered.get(name) is not None and name not in arguments:
                arguments[name] = offered[name]
            elif name not in arguments and self.parameters[name].default is inspect.Parameter.empty:
                arguments[name] = form.zeros() if name == "x0" else {} if name == "workspace" else None
        return self.function(form, **arguments)

    def check_options(self, options: dict[str, Any], where: str = "to solve") -> None:
        takes_any = any(p.kind == p.VAR_KEYWORD for p in self.parameters.values())
        for option in options:
            is_known = option in ("seed", *self.options) or (option == "workspace" and option in self.parameters)
            if not is_known and not takes_any:
                known = f"Its options are {', '.join(self.options)}." if self.options else "It has none of its own."
                hint = checks.suggestion(option, [*self.options, *DRIVER_ARGUMENTS - {"lams", "workspace"}])
                raise InputError(f"The solver {self.name!r} has no option {option!r}.{hint} {known}")
        missing = [option for option in self.required if option not in options]
        if missing:
            data = f" If that is one of the problem's data: {self.wrapper_advice()}" if len(self.required) > 1 else ""
            raise InputError(
                f"The solver {self.name!r} needs the option {missing[0]!r}. Pass {missing[0]}=... {where}.{data}"
            )

    @cached_property
    def required(self) -> list[str]:
        return [option for option in self.options if self.parameters[option].default is inspect.Parameter.empty]

    @property
    def takes_data(self) -> bool:
        """Whether it is a function of the form's data, such as f(A, b, lam), and not of the form."""
        first, data = next(iter(inspect.signature(self.function).parameters)), argument_names(self.solves)
        return first in data and any(option in data for option in self.required)

    def wrapper_advice(self) -> str:
        """Arguments that the form does not know by name get the rest of its data, in order."""
        names = [next(iter(inspect.signature(self.function).parameters)), *self.required]
        data = list(inspect.signature(self.solves).parameters)
        spare = (name for name in data if name not in names)
        fields = [name if name in data else next(spare, name) for name in names]
        values = ", ".join(f"p.{name}.toarray()" if name in MATRICES else f"p.{name}" for name in fields)
        own = getattr(self.function, "__name__", "")
        call = f"lambda p: {own if own.isidentifier() else 'f'}({values})"
        form = f"{'sm.' if public_name(self.solves) else ''}{self.solves.__name__}"
        return f"A solver takes the problem as one argument. Wrap it: sm.register({self.name!r}, solves={form})({call})"


@dataclass(eq=False)
class Solver:
    """A registered name, with a method for each form that it serves."""

    name: str
    installed: bool  # a backend, or found through an entry point
    methods: dict[type[Form], Method] = field(default_factory=dict)
    costs: dict[type, Cost] = field(default_factory=dict)  # those of all its methods
    _cost_for: dict[type, Cost | None] = field(default_factory=dict, repr=False)  # looked up on every solve
    missing: str | None = None  # for a backend whose package is absent: what to install

    def add(self, method: Method) -> None:
        self.methods[method.solves] = method
        self.costs = {kind: cost for each in self.methods.values() for kind, cost in each.costs.items()}
        self._cost_for = {}

    @property
    def family(self) -> str | None:
        return next((method.family for method in self.methods.values() if method.family), None)

    @property
    def is_backend(self) -> bool:
        return any(method.is_backend for method in self.methods.values())

    @property
    def forms(self) -> list[type[Form]]:
        """Those that it is written for. Any form with a CVXPY statement reaches the cone program of a backend."""
        takes_cones = any(issubclass(form, ConeProgram) for form in self.methods)
        return [Form] if takes_cones else list(self.methods)  # type: ignore[type-abstract]

    @property
    def exact(self) -> bool:
        return all(method.exact for method in self.methods.values())

    @property
    def summary(self) -> str:
        """The first line of its docstring."""
        return (inspect.getdoc(next(iter(self.methods.values())).function) or "").partition("\n")[0]

    def method_for(self, form: type[Form]) -> Method | None:
        """The method for the most specific class of the form."""
        return next((self.methods[cls] for cls in form.__mro__ if cls in self.methods), None)

    def cost(self, form: Form) -> float | None:
        """Its own estimate of the seconds that it takes, or None if `auto` is not to try it.

        Every solver is asked, so one plugin's fault must not reach the others' users.
        """
        kind = type(form)
        if kind not in self._cost_for:
            self._cost_for[kind] = next((self.costs[base] for base in kind.__mro__ if base in self.costs), None)
        if (estimate := self._cost_for[kind]) is None:
            return None
        if (method := self.method_for(kind)) and method.lacks(form.features):
            return None
        try:
            seconds = estimate(form)
        except Exception as error:
            warn(
                f"The cost of the solver {self.name!r} raised {type(error).__name__}: {shorten(error, 200)}. Repair it."
            )
            return None
        if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) >= 0):
            warn(f"The cost of the solver {self.name!r} gave {shorten(repr(seconds))}. Return seconds, or None.")
            return None
        return None if seconds is None or math.isinf(seconds) else float(seconds)

    def __repr__(self) -> str:
        forms = ", ".join("any form" if form is Form else form.__name__ for form in self.forms)
        return f"<solver {self.name!r}{f', {self.family}' if self.family else ''}, for {forms}>"


class Registry:
    def __init__(self) -> None:
        self._solvers: dict[str, Solver] = {}
        self.own: dict[tuple[str, type], Method] = {}  # the user's, which a fresh process would not find
        self._discovered = self._discovering = False
        self._lock = threading.RLock()
        self._importing: list[Any] = []  # the specs of entry points whose own import set off the discovery
        self._others: dict[str, Solver] = {}  # those that are not listed, such as CVXPY's other solvers

    @property
    def solvers(self) -> dict[str, Solver]:
        self.discover()
        return self._solvers

    def backends_last(self) -> list[Solver]:
        return sorted(self.solvers.values(), key=lambda solver: solver.is_backend)

    def discover(self) -> None:
        """Load the entry points, once. Each is a module that registers as it is imported, or a function that does."""
        with self._lock:
            if self._discovered or self._discovering:
                return
            from importlib.metadata import entry_points

            self._discovering = True
            try:
                self._solvers |= {name: _as_solver(backend) for name, backend in BACKENDS.items()}
                self._others[WARM_START.name] = Solver(WARM_START.name, True, {ConeProgram: WARM_START})
                for entry in sorted(entry_points(group=ENTRY_POINT), key=lambda entry: entry.name != "reference"):
                    with clock.standing_still():
                        self._load(entry)
                self._discovered = True
            finally:
                self._discovering = False

    def _load(self, entry: Any) -> None:
        try:
            loaded = entry.load()
            if inspect.isfunction(loaded) and not inspect.signature(loaded).parameters:
                loaded()
            self._importing.append(getattr(sys.modules.get(getattr(entry, "module", "")), "__spec__", None))
        except (Exception, SystemExit) as error:
            warn(
                f"The solver plugin {entry.name!r} ({entry.value}) failed to load, and is left out: "
                f"{type(error).__name__}: {shorten(error, 200)}. Repair or uninstall its package."
            )

    def add(self, method: Method) -> None:
        solvers = self.solvers
        installing = self._discovering or any(getattr(spec, "_initializing", False) for spec in self._importing)
        solver = solvers.setdefault(method.name, Solver(method.name, installed=installing))
        earlier = solver.methods.get(method.solves)
        is_reloaded = earlier is not None and inspect.getmodule(earlier.function) is inspect.getmodule(method.function)
        if method.name in BACKENDS or (solver.installed and earlier and not is_reloaded):
            raise InputError(
                f"The name {method.name!r} belongs to an installed solver for {method.solves.__name__}. "
                f"Choose another, such as 'my-{method.name}'."
            )
        solver.add(method)
        if not installing:
            self.own[method.name, method.solves] = method

    def find(self, name: Any) -> Solver:
        if isinstance(name, Solver):
            return name
        solvers = self.solvers
        if callable(name):  # a registered function stands for its one name
            owners = [s for s in solvers.values() if any(method.function is name for method in s.methods.values())]
            if len(owners) == 1:
                return owners[0]
        if not isinstance(name, str):
            if "cvxpy" in sys.modules and (backend := other_backend(name)) is not None:
                return _as_solver(backend)
            remedy = "Register it first." if callable(name) else "Pass 'auto' or a name such as 'fista'."
            raise InputError(f"A solver is given by its name, not as {shorten(repr(name))}. {remedy}")
        if found := solvers.get(name) or solvers.get(name.lower()):  # CVXPY spells its backends in capitals
            return found
        if name.lower() not in self._others and (backend := other_backend(name)) is not None:
            self._others[backend.name] = _as_solver(backend)
        if name.lower() not in self._others and name.lower() in nonlinear.installed():
            self._others[name.lower()] = _as_nonlinear_solver(name.lower())
        if name.lower() in self._others:
            return self._others[name.lower()]
        raise NoSuchSolver(
            f"There is no solver {name!r}.{checks.suggestion(name, [*solvers, 'auto'])} The solvers are "
            f"{', '.join(sorted(solvers))}, and any other that cvxpy.installed_solvers() lists."
        )


def _as_solver(backend: Backend) -> Solver:
    costs: dict[type, Cost] = {} if backend.cost is None else {Form: backend.cost}
    solver = Solver(backend.name, installed=True, missing=backend.why_missing())
    declared = backend.solves, frozenset(backend.handles), True, "backend", backend.refuses, costs
    solver.add(Method(backend.name, backend, *declared, is_backend=True))
    return solver


def _as_nonlinear_solver(name: str) -> Solver:
    call = nonlinear.through_cvxpy(name)
    method = Method(name, call, Written, frozenset(), True, "backend", nonlinear.refusal, is_backend=True)
    return Solver(name, True, {Written: method})


WARM_START = Method("warm-start", warm_start, ConeProgram, frozenset(), True, "active-set", None)
"""It is not listed, since it is of use only to `auto`."""

REGISTRY = Registry()


def register(
    name: str,
    *,
    solves: type[Form] | Iterable[type[Form]],
    handles: Iterable[str] = (),
    exact: bool = True,
    family: str | None = None,
    refuses: Callable[[Any], str | None] | None = None,
    cost: Cost | Mapping[Any, Cost] | None = None,
    claims: Iterable[str] = (),
    stochastic: bool = False,
    accuracy: float | None = None,
) -> Callable[[SolverFunction], SolverFunction]:
    """A decorator that makes a function, or a generator of points, a solver for one or more forms.

    `handles` lists what it takes beyond the plain real problem: "weights", "nonneg", "l2", "per-entry", "complex",
    "matrix-free", "many-signals", for sums of terms "non-convex", for trends "sample-weights", "times", "losses",
    "monotone", "seasons" and "many-series", and for dictionaries "coherence-bound" and "coherence-penalty".
    `family` is a word for tables, such as "proximal"; "active-set" and "direct" also say that its zeros are exact.
    `exact=False` declares a heuristic. `refuses(form)` may return a reason to decline a problem.
    `cost(form)` estimates its seconds, and `auto` tries the solvers in that order. With no `cost`, or where it returns
    None, the solver runs only by name. A dict gives a function for each class of form, which may also be one that
    reaches the solver by a reformulation.
    `claims` lists what `conformance` is to test of its convergence: "monotone", "1/k", "1/k^2" and "linear". A
    `stochastic` solver owes those on average. One of limited `accuracy`, such as 1e-3, is held to no finer a `tol`.
    Registering one of your own names again replaces it.
    """
    if not isinstance(name, str) or not name.strip() or name == "auto":
        raise InputError(f"A solver needs a name other than 'auto', not {shorten(repr(name))}: @register('mine', ...).")
    forms = list(solves) if isinstance(solves, Iterable) and not isinstance(solves, str) else [solves]
    if not forms or not all(isinstance(form, type) and issubclass(form, Form) for form in forms):
        raise InputError(f"solves must be a form's class such as sparsemodel.Lasso, not {shorten(repr(solves))}.")
    if refuses is not None and not callable(refuses):
        raise InputError(f"refuses must be a function from the form to a reason or None, not {shorten(repr(refuses))}.")
    features, claimed = frozenset(_words("handles", handles, FEATURES)), _words("claims", claims, CLAIMS)
    if claimed and not all(form.convex for form in forms) and claimed != ("monotone",):
        raise InputError("A rate is measured against the optimum, so it needs a convex form. Claim only 'monotone'.")
    limit = 0.0 if accuracy is None else checks.nonnegative("accuracy", accuracy)
    if limit >= 1:
        raise InputError(f"accuracy is a relative error, and {limit:g} would admit any point. Give one such as 1e-3.")
    costs = dict(cost) if isinstance(cost, Mapping) else {} if cost is None else dict.fromkeys(forms, cost)
    if not all(isinstance(kind, type) and issubclass(kind, Form) and callable(each) for kind, each in costs.items()):
        raise InputError(f"cost must be a function from the form to seconds or None, not {shorten(repr(cost))}.")

    def decorate(function: SolverFunction) -> SolverFunction:
        if not callable(function) or not inspect.signature(function).parameters:
            raise InputError(f"The solver {name!r} must be a function whose first argument is the problem.")
        declared = features, exact, family, refuses, costs, claimed, bool(stochastic), limit
        methods = [Method(name, function, form, *declared) for form in forms]
        for method in methods:
            if method.takes_data:
                raise InputError(f"The solver {name!r} is a function of the data. {method.wrapper_advice()}")
        for method in methods:
            REGISTRY.add(method)
        return function

    return decorate


def _words(name: str, given: Any, known: Collection[str]) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable | None) and not isinstance(given, str)
    words = tuple(dict.fromkeys(map(str, (given or ()) if is_list else [given])))
    if (unknown := min(set(words) - set(known), default=None)) is not None:
        hint = checks.suggestion(unknown, known)
        raise InputError(f"{name} has the unknown word {unknown!r}.{hint} The words are {', '.join(known)}.")
    return words
