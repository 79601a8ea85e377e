"""Forms as `.npz` files: a JSON header that names the form and describes its arguments, and the arrays it refers to.

Nothing is pickled. A form is saved as those of its dataclass fields that its constructor takes, and loaded by calling
that constructor, so a file gets the checks that any other input does.
"""

import importlib
import inspect
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, warn
from sparsemodel.forms.base import Form, given_arguments
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.io.encoding import NotData, TooLong, decode, encode
from sparsemodel.io.files import (
    MAX_BYTES,
    as_path,
    reading,
    replacing,
    require_small_archive,
    require_writable,
    too_large,
)
from sparsemodel.io.mps import is_named_mps
from sparsemodel.names import public_name

HEADER = "sparsemodel"
VERSION = 1


def save(problem: Form, path: str | Path) -> None:
    """Write a form to the file `path`, which by custom ends in .npz. Only a saved problem is ever replaced."""
    path, kind = as_path(path), type(problem)
    if kind is Nonlinear:
        raise InputError(
            "A nonlinear program holds CVXPY's expressions, which are no plain data. Keep its source code."
        )
    if saved_forms().get(kind.__name__) is not kind:
        raise InputError(
            f"A {kind.__module__.partition('.')[0]}.{kind.__name__} cannot be saved, since only sparsemodel's own "
            "forms are plain data. For a CVXPY problem, save sparsemodel.recognize(problem)."
        )
    arrays: dict[str, Any] = {}
    arguments = {}
    for name, value in given_arguments(problem).items():
        try:
            arguments[name] = encode(value, arrays)
        except NotData as refusal:
            raise InputError(f"This {kind.__name__} cannot be saved: its {name} {refusal}") from None
    header = json.dumps({"version": VERSION, "form": kind.__name__, "arguments": arguments})
    arrays[HEADER] = np.frombuffer(header.encode(), np.uint8)
    require_writable(path)
    if path.exists() and path.stat().st_size and not _has_header(path):
        raise InputError(f"{path} exists and is not a saved problem, so it is kept. Choose another name, or delete it.")
    with replacing(path) as stream:
        np.savez(stream, **arrays)
    if is_named_mps(path):
        warn(f"{path} is a saved problem, which only sparsemodel.load reads. For an MPS file, use write_mps.")


def load(path: str | Path, *, max_bytes: int | None = None) -> Any:
    """The form that `save` wrote. It may unpack to `max_bytes`: by default 256 MiB, or its own size if that is more."""
    path = as_path(path)
    with reading(path) as stream:
        limit = max(MAX_BYTES, path.stat().st_size) if max_bytes is None else checks.count("max_bytes", max_bytes)
        try:
            with zipfile.ZipFile(stream) as archive:
                require_small_archive(archive, path, limit)
                return _form(path, archive, limit)
        except TooLong:
            raise too_large(path, limit) from None
        except InputError:
            raise
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
            *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
        ) as error:
            raise InputError(
                f"{path} is not a saved problem, or is damaged ({shorten(error)}). Write it again with "
                "sparsemodel.save, or read an MPS file with read_mps."
            ) from None


def _form(path: Path, archive: zipfile.ZipFile, limit: int) -> Form:
    unread = set(archive.namelist())

    def array(name: str) -> Array:
        if f"{name}.npy" not in unread:  # each is read once, so that the limit holds
            raise ValueError("it has no header" if name == HEADER else f"it lacks the array {name}")
        unread.remove(f"{name}.npy")
        return archived_array(archive, f"{name}.npy")

    header = json.loads(array(HEADER).tobytes())
    if header["version"] > VERSION:
        raise InputError(
            f"{path} has format {header['version']}, and this release reads {VERSION}. Upgrade sparsemodel."
        )
    if header["form"] not in saved_forms():
        raise InputError(f"{path} holds a {shorten(header['form'])}, which this release lacks. Upgrade sparsemodel.")
    try:
        arguments = {name: decode(value, array, limit // 8) for name, value in header["arguments"].items()}
        return saved_forms()[header["form"]](**arguments)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and the type that a .npy file declares."""
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    return shape, dtype


def archived_array(archive: zipfile.ZipFile, name: str) -> Array:
    """NumPy allocates what an array's header asks for, so that is held against the member's size first."""
    with archive.open(name) as member:
        shape, dtype = array_header(member)
        if math.prod(max(length, 1) for length in shape) * max(dtype.itemsize, 1) > archive.getinfo(name).file_size:
            raise ValueError(f"{name} is shorter than its shape")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _has_header(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{HEADER}.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, RuntimeError):
        return False


def saved_forms() -> dict[str, Any]:
    def descendants(kind: Any) -> Iterator[type]:
        for child in kind.__subclasses__():
            yield child
            yield from descendants(child)

    importlib.import_module("sparsemodel.public")  # a form is known only once its module has run
    own = (kind for kind in descendants(Form) if public_name(kind))
    return {kind.__name__: kind for kind in own if not inspect.isabstract(kind) and kind is not Nonlinear}
