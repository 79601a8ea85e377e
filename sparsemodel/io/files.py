"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from sparsemodel.errors import InputError

MAX_BYTES = 2**28
"""The default limit on the unpacked size of a file that is read: 256 MiB."""


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    return Path(path)


def require_writable(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any work is done, a target that cannot be written or that is one of the inputs."""
    try:
        if not path.resolve().parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}. Create it first.")
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        if any(source is not None and source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is the input, and would be overwritten. Choose another name for the output.")
        if not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another name, or change its permissions.")
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} cannot be written: {cause(error)}. Choose another name.") from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` only once all of it is on disk."""
    require_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {cause(error)}. Nothing was changed; try elsewhere.") from None
    finally:
        if draft.exists():
            draft.unlink()


def cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
