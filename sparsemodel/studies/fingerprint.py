"""Digests of data and of code, the same in every process: what tells a store whether a run has been done."""

from __future__ import annotations

import dis
import enum
import functools
import hashlib
import importlib.metadata
import importlib.util
import inspect
import numbers
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.forms.base import Form, given_arguments
from sparsemodel.io.recipes import recipe_of
from sparsemodel.names import public_name
from sparsemodel.operators import Operator
from sparsemodel.workers.shipping import is_library, uncached

PROBES = 2
_BOOKKEEPING = {"__module__", "__doc__", "__firstlineno__", "__slotnames__", "__dataclass_fields__", "_abc_impl"}


def digest(*things: Any) -> str:
    hasher = _Hasher()
    hasher.add(things)
    return hasher.hash.hexdigest()[:32]


@functools.cache
def package_digest(top: str) -> str:
    """Of all the Python files of a top-level package or module, as they were when it was first asked for."""
    module = sys.modules.get(top)
    spec = getattr(module, "__spec__", None) if module or not top else importlib.util.find_spec(top)
    if spec is None or spec.submodule_search_locations is None:
        files = [Path(spec.origin)] if spec is not None and spec.has_location and spec.origin else []
    else:
        files = [file for folder in spec.submodule_search_locations for file in sorted(Path(folder).rglob("*.py"))]
    return digest(top, [file.read_bytes() for file in files if file.is_file()])


@functools.cache
def version(top: str) -> str | None:
    """Of the distribution that holds a top-level module."""
    if top in sys.stdlib_module_names:
        return None
    try:
        return importlib.metadata.version(top)
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return next((importlib.metadata.version(name) for name in _distributions().get(top, ())), None)


_distributions = functools.cache(importlib.metadata.packages_distributions)


class _Hasher:
    """Users' code counts by what it does, with all that it refers to; a library's, by its name and version."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # each thing is held, so that its id is not used again

    def _word(self, *words: Any) -> None:
        self.hash.update(ascii(words).encode())

    def add(self, thing: Any) -> None:
        if isinstance(thing, np.generic) and not isinstance(thing, np.longdouble | np.clongdouble):
            thing = thing.item()
        if thing is None or isinstance(thing, str | numbers.Number | slice | range | enum.Enum | Path | np.dtype):
            self._word(thing)
        elif isinstance(thing, bytes):
            self._word("bytes", len(thing))
            self.hash.update(thing)
        elif isinstance(thing, np.ndarray):
            self._array(thing)
        elif isinstance(thing, tuple):
            self._all("sequence", thing)
        elif isinstance(thing, set | frozenset):
            self._word("set", sorted(digest(item) for item in thing))
        elif id(thing) in self._seen:
            self._word("again", self._seen[id(thing)][0])
        else:
            self._seen[id(thing)] = len(self._seen), thing
            self._all("parts", self._parts(thing))
            if isinstance(thing, list | Mapping | Operator | Form) or sp.issparse(thing):
                del self._seen[id(thing)]  # data counts by value, whether or not it is shared

    def _all(self, kind: str, things: Any) -> None:
        self._word(kind)
        for thing in things:
            self.add(thing)
        self._word("end")

    def _array(self, array: Any) -> None:
        self._word("array", array.dtype.str, array.shape)
        if array.dtype.hasobject:
            self._all("objects", array.flat)
        else:
            self.hash.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def _parts(self, thing: Any) -> Any:
        if isinstance(thing, list):
            return thing
        if isinstance(thing, Mapping):
            return sorted(thing.items(), key=lambda item: digest(item[0]))
        if sp.issparse(thing):
            M = sp.csc_array(thing, copy=True)
            M.sum_duplicates()
            return "sparse", M.shape, M.data, M.indices.astype(np.int64), M.indptr.astype(np.int64)
        if isinstance(thing, Operator):
            return [thing.matrix] if thing.matrix is not None else recipe_of(thing) or _probed(thing)
        if isinstance(thing, Form) and public_name(type(thing)):
            return type(thing).__name__, given_arguments(thing)
        if "cvxpy" in sys.modules and not isinstance(thing, type):
            from sparsemodel.cvxpy_internals import content

            if (parts := content(thing)) is not None:
                return type(thing).__name__, parts
        if isinstance(thing, ModuleType):
            return _module(thing.__name__)
        if isinstance(thing, CodeType):
            shape = thing.co_argcount, thing.co_kwonlyargcount, thing.co_varnames, thing.co_exceptiontable
            return thing.co_code, thing.co_consts, thing.co_names, shape
        if isinstance(thing, FunctionType | type):
            return _definition(thing)
        return _object(thing)


def _probed(A: Operator) -> tuple[Any, ...]:
    """Products with seeded vectors. Single precision hides the last digits, which threads can change."""
    rng = np.random.default_rng(0)
    products = np.concatenate([A @ rng.standard_normal(A.shape[1]).astype(A.dtype) for _ in range(PROBES)])
    fractions, exponents = np.frexp(np.concatenate([products.real, products.imag]))
    return "probed", A.shape, fractions.astype(np.float32), exponents.astype(np.int64)


def _module(name: str) -> tuple[Any, ...]:
    top = name.partition(".")[0]
    return "module", name, version(top) if is_library(top) and top != "sparsemodel_reference" else package_digest(top)


def _definition(thing: Any) -> Iterator[Any]:
    home = thing.__module__ if isinstance(thing, type) else thing.__globals__.get("__name__")  # not what it wraps
    if is_library(home):  # our own go by name alone, so that a key outlives the move of a file
        top = home.partition(".")[0]
        yield _module(top if top == "sparsemodel" else home), public_name(thing) or thing.__qualname__
    elif isinstance(thing, type):
        yield thing.__bases__, {name: part for name, part in vars(thing).items() if name not in _BOOKKEEPING}
    else:
        yield thing.__code__, thing.__defaults__, thing.__kwdefaults__
        yield from _references(thing)
    for cell in getattr(thing, "__closure__", None) or ():  # a library's decorator holds the user's function here
        try:
            content = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
        if isinstance(content, FunctionType) or not is_library(home):
            yield content


def _references(function: FunctionType) -> Iterator[Any]:
    """The globals that a function reads, and the modules that it imports."""
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    steps = [step for code in codes for step in dis.get_instructions(code)]
    attributes = sorted({name for code in codes for name in code.co_names})
    for step in steps:
        if step.opname == "IMPORT_NAME":
            yield _module(step.argval or function.__module__ or "")
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            yield (value := function.__globals__[step.argval])
            if isinstance(value, ModuleType) and not is_library(value.__name__):  # it may have been reloaded
                yield [vars(value)[name] for name in attributes if name in vars(value)]


def _object(thing: Any) -> tuple[Any, ...]:
    if isinstance(thing, functools.partial):
        return thing.func, thing.args, thing.keywords
    if isinstance(thing, MethodType):
        return thing.__func__, thing.__self__
    for inner in ("py_func", "__wrapped__", "fget", "func"):  # Numba's functions, caches, properties
        if isinstance(inspect.getattr_static(thing, inner, None), FunctionType):
            return type(thing).__name__, getattr(thing, inner)
    if isinstance(thing, property | staticmethod | classmethod):
        return (thing.fget if isinstance(thing, property) else thing.__func__,)
    if (pd := sys.modules.get("pandas")) and isinstance(
        thing, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray
    ):
        return np.asarray(thing.to_numpy()), getattr(thing, "axes", None)
    try:
        reduced = uncached(thing)
    except Exception:  # a lock, a file: nothing in it bears on an answer
        return (type(thing),)
    if isinstance(reduced, str):
        return type(thing), reduced
    return type(thing), reduced[1:3], [list(items) for items in reduced[3:5] if items is not None]
