"""The solvers of a study, each with its options, its label and its key."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sparsemodel.backends.base import Backend
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.solving.registry import DRIVER_ARGUMENTS, REGISTRY, Method, Solver
from sparsemodel.studies.fingerprint import digest, package_digest, version
from sparsemodel.workers.shipping import is_library


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    name: str
    options: dict[str, Any]
    exact: bool
    packages: dict[str, str]  # the digest of each installed package that holds its code
    key: str
    own: list[str]  # the solvers of the user's that a worker needs for it

    @property
    def shown_options(self) -> dict[str, str]:
        return {name: shorten(repr(value)) for name, value in self.options.items()}


def entrants(solvers: Any, rules: Any) -> list[Entrant]:
    """From names and (name, options) pairs, in a list or by label. `rules` are the settings that bear on a run."""
    if isinstance(solvers, Mapping):
        given = [(str(key), (key, entry) if isinstance(entry, Mapping) else entry) for key, entry in solvers.items()]
    else:
        one = isinstance(solvers, str) or not isinstance(solvers, Iterable) or _is_pair(solvers)
        given = [("", entry) for entry in ([solvers] if one else solvers)]
    found: dict[str, Entrant] = {}
    for label, entry in given:
        name, options = entry if _is_pair(entry) else (entry, {})
        entrant = _entrant(label, name, options, rules)
        if entrant.label in found:
            raise InputError(f"The solver {entrant.label!r} is listed twice. Remove one, or give each its own label.")
        found[entrant.label] = entrant
    if not found:
        raise InputError("solvers is empty. Name one or more, such as ['fista', 'ipm'].")
    return list(found.values())


def default_label(name: str, options: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{option}={shorten(value, 30)}" for option, value in options.items())
    return f"{name}({listed})" if options else name


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _entrant(label: str, name: Any, options: Mapping[str, Any], rules: Any) -> Entrant:
    options = dict(options)
    if option := min(options.keys() & DRIVER_ARGUMENTS - {"seed"}, default=None):
        raise InputError(f"{option} is not a solver's own option in a study, which sets its limits alike for all.")
    if isinstance(name, str) and name == "auto":
        if options:
            raise InputError("'auto' takes no options. To pass some, name the solver.")
        exact, solvers = True, [solver for solver in REGISTRY.solvers.values() if solver.installed or solver.costs]
    else:
        solver = REGISTRY.find(name)
        _check_options(solver, options)
        name, exact, solvers = solver.name, solver.exact, [solver]
    methods = [method for solver in solvers for method in solver.methods.values()]
    own = [method for method in methods if REGISTRY.own.get((method.name, method.solves)) is method]
    tops = {method.function.__module__.partition(".")[0] for method in methods if method not in own}
    packages = {top: package_digest(top) for top in sorted(tops)}
    backends = [version(f.module or f.name) for method in methods if isinstance(f := method.function, Backend)]
    judge = sys.modules["sparsemodel"].__version__
    code = [(*_code(method), list(method.costs.items())) if name == "auto" else _code(method) for method in own]
    key = digest(name, options, packages, backends, code, judge, rules)
    needs = sorted({method.name for method in own})
    return Entrant(label or default_label(name, options), name, options, exact, packages, key, needs)


def _code(method: Method) -> tuple[Any, ...]:
    home = getattr(method.function, "__module__", None) or ""
    package = package_digest(home.partition(".")[0]) if is_library(home) else None  # its version may not have moved
    return package, method.function, method.solves, method.handles, method.exact, method.refuses


def _check_options(solver: Solver, options: dict[str, Any]) -> None:
    """They must suit the solver for at least one form."""
    refusals = []
    for method in solver.methods.values():
        try:
            return method.check_options(options)
        except InputError as refusal:
            refusals.append(str(refusal).replace("=... to solve.", "=... among its options."))
    raise InputError(refusals[0])
