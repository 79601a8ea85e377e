"""Objects packed for a worker process, with the code of the user's plugins inside.

The bytes pass only between a process and the workers that it asked for. They are never stored.
"""

from __future__ import annotations

import functools
import io
import sys
import threading
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from sparsemodel.checks import is_cvxpy_problem
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, given_arguments
from sparsemodel.names import public_name
from sparsemodel.operators import Operator
from sparsemodel.operators.matrices import Matrix
from sparsemodel.solving.registry import REGISTRY, Method

_CACHED_FUNCTION = type(functools.cache(abs))
_lock = threading.Lock()  # cloudpickle's list of modules to send by value is global


def is_library(module: str | None) -> bool:
    """Whether the module is installed or built in, and so can be imported by name wherever the library can."""
    top = (module or "").partition(".")[0]
    if top in sys.stdlib_module_names or top in ("sparsemodel", "sparsemodel_reference"):
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return top != "__main__" and bool(file) and not {"site-packages", "dist-packages"}.isdisjoint(Path(str(file)).parts)


class _Pickler(cloudpickle.Pickler):
    """Problems arrive as if newly made, without the factorisations and norms that earlier solves left in them."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, _CACHED_FUNCTION) and not is_library(thing.__module__):  # pickle would send its name alone
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, Matrix):
            return _with_matrix, (type(thing), thing.matrix)
        if isinstance(thing, Form) and public_name(type(thing)):
            return _made, (type(thing), given_arguments(thing))
        if isinstance(thing, Form | Operator):
            return uncached(thing)
        if is_cvxpy_problem(thing):
            from sparsemodel.cvxpy_internals import next_id, received

            return received, (thing.objective, thing.constraints, next_id())
        return super().reducer_override(thing)


def uncached(thing: Any) -> Any:
    """What pickle reduces an object to, without the attributes that it computed and kept."""
    reduced = thing.__reduce_ex__(4)
    if isinstance(reduced, str) or len(reduced) < 3 or not isinstance(reduced[2], dict):
        return reduced
    kept = {name for name in reduced[2] if isinstance(getattr(type(thing), str(name), 0), functools.cached_property)}
    return *reduced[:2], {name: value for name, value in reduced[2].items() if name not in kept}, *reduced[3:]


def _with_matrix(kind: type, matrix: Any) -> Any:
    A = kind(matrix)
    A._checked = True  # it was, before it was sent
    return A


def _made(kind: type, arguments: dict[str, Any]) -> Any:
    return kind(**arguments)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class Shipper:
    """Packs the named solvers (by default, every one that the user registered), and then tasks that use them.

    Their modules go by value: a script, a notebook or a file loaded by its path cannot be imported in a worker.
    """

    def __init__(self, solvers: Iterable[str] | None = None, functions: Iterable[Any] = ()) -> None:
        names = None if solvers is None else set(solvers)
        methods = [
            method
            for (name, form), method in REGISTRY.own.items()
            if (names is None or name in names) and name in REGISTRY.solvers and form in REGISTRY.solvers[name].methods
        ]
        code = [
            *functions,
            *(part for method in methods for part in (method.function, method.solves, *method.costs.values())),
        ]
        homes = {getattr(part, "__module__", None) for part in code} - {None, "__main__"}
        self._modules = [sys.modules[home] for home in homes if home in sys.modules and not is_library(home)]
        self.plugins = [packed for method in methods if (packed := self._plugin(method, needed=names is not None))]

    def _plugin(self, method: Method, needed: bool) -> bytes | None:
        try:
            return self.pack(replace(method))
        except Exception as error:
            if not needed:
                return None
            raise InputError(
                f"The solver {method.name!r} cannot be sent to a worker process ({shorten(error, 150)}). "
                "Create files, locks and connections inside the function, not in a variable outside it."
            ) from None

    def pack(self, thing: Any) -> bytes:
        with _lock:
            already = cloudpickle.list_registry_pickle_by_value()
            modules: list[ModuleType] = [
                module
                for module in self._modules
                if module.__name__ not in already and sys.modules.get(module.__name__) is module
            ]
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                _Pickler(buffer := io.BytesIO()).dump(thing)
                return buffer.getvalue()
            finally:
                for module in modules:
                    cloudpickle.unregister_pickle_by_value(module)


def unpack(packed: bytes) -> Any:
    return cloudpickle.loads(packed)


def register(plugins: Iterable[bytes]) -> None:
    REGISTRY.discover()
    for packed in plugins:
        REGISTRY.add(unpack(packed))
