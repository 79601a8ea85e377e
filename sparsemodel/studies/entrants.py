"""The solvers of a study, each with its options, its label and its key."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sparsemodel.backends.base import Backend
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.foreign.program import Program
from sparsemodel.solving.listing import Listed, default_label, listed, require_options
from sparsemodel.solving.registry import REGISTRY, Method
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
    """`rules` are all else that bears on a run."""
    found: dict[str, Entrant] = {}
    for entry in listed(solvers):
        entrant = _entrant(entry, rules)
        if entrant.label in found:
            raise InputError(f"The solver {entrant.label!r} is listed twice. Remove one, or give each its own label.")
        found[entrant.label] = entrant
    return list(found.values())


def _entrant(entry: Listed, rules: Any) -> Entrant:
    label, named, options = entry
    if named is None:
        name, exact = "auto", True
        solvers = [solver for solver in REGISTRY.solvers.values() if solver.installed or solver.costs]
    else:
        require_options(named, options)
        name, exact, solvers = named.name, named.exact, [named]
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
    function: Any = method.function
    if isinstance(function, Program):  # its folder may move, and its files may change
        package, function = None, (replace(function, folder=Path()), [file.read_bytes() for file in function.files()])
    return package, function, method.solves, method.handles, method.exact, method.refuses, method.accuracy
