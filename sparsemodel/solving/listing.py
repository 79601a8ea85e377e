"""Solvers as users list them for a cross-check or a study: with options, and under labels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.solving.registry import DRIVER_ARGUMENTS, REGISTRY, Solver


class Listed(NamedTuple):
    label: str  # empty if none was given
    solver: Solver | None  # None for "auto"
    options: dict[str, Any]


def listed(solvers: Any) -> list[Listed]:
    """From names and (name, options) pairs: one, a list, or a dict by label. A dict may also give each name options."""
    if isinstance(solvers, Mapping):
        given = [(str(key), (key, entry) if isinstance(entry, Mapping) else entry) for key, entry in solvers.items()]
    else:
        one = isinstance(solvers, str) or not isinstance(solvers, Iterable) or _is_pair(solvers)
        given = [("", entry) for entry in ([solvers] if one else solvers)]
    if not given:
        raise InputError("solvers is empty. Name one or more, such as ['fista', 'ipm'].")
    return [_listed(label, *(entry if _is_pair(entry) else (entry, {}))) for label, entry in given]


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _listed(label: str, name: Any, options: Mapping[str, Any]) -> Listed:
    if option := min(options.keys() & DRIVER_ARGUMENTS - {"seed"}, default=None):
        raise InputError(f"{option} is not a solver's own option here, where the limits are set alike for all.")
    if not (isinstance(name, str) and name == "auto"):
        return Listed(label, REGISTRY.find(name), dict(options))
    if options:
        raise InputError("'auto' takes no options. To pass some, name the solver.")
    return Listed(label, None, {})


def default_label(name: str, options: Mapping[str, Any]) -> str:
    shown = ", ".join(f"{option}={shorten(value, 30)}" for option, value in options.items())
    return f"{name}({shown})" if options else name


def require_options(solver: Solver, options: dict[str, Any]) -> None:
    """They must suit the solver for at least one form."""
    refusals = []
    for method in solver.methods.values():
        try:
            return method.check_options(options, "among its options")
        except InputError as refusal:
            refusals.append(str(refusal))
    raise InputError(refusals[0])
