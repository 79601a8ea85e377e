"""Reading a file up to a limit, and writing one whole or not at all."""

import codecs
import gzip
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import Any, BinaryIO

from sparsemodel import checks
from sparsemodel.errors import InputError

MAX_BYTES = 2**28
"""The default limit on the unpacked size of a file that is read: 256 MiB."""


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    return Path(path)


@contextmanager
def reading(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path} cannot be read: {cause(error)}. Check the name and the permissions.") from None


def too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(
        f"{path} unpacks to more than the limit of {max_bytes:,} bytes. If you trust it, raise max_bytes "
        "(on the command line, --max-bytes)."
    )


def require_small_archive(archive: zipfile.ZipFile, path: Path, max_bytes: int) -> None:
    if sum(member.file_size for member in archive.infolist()) > max_bytes:
        raise too_large(path, max_bytes)


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a plain or gzipped file: in the encoding that it marks, else UTF-8, else Latin-1."""
    return decoded(path, max_bytes)[0]


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a plain or gzipped file."""
    with reading(path) as stream:
        return unpacked(stream, path, max_bytes)


def unpacked(stream: Any, path: Path, max_bytes: int) -> bytes:
    """All of a buffered stream, which may be gzipped. `path` names it in messages."""
    max_bytes, content = checks.count("max_bytes", max_bytes), bytearray()
    source = gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream
    if source is stream and stream.seekable() and path.is_file() and path.stat().st_size > max_bytes:
        raise too_large(path, max_bytes)
    try:
        while chunk := source.read(2**20):
            content += chunk
            if len(content) > max_bytes:
                raise too_large(path, max_bytes)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path} is a damaged or cut-off gzip file ({error}). Get a whole copy.") from None
    return bytes(content)


def marked_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so."""
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    return next((code for mark, code in marks.items() if content.startswith(mark)), None)


def decoded(path: Path, max_bytes: int) -> tuple[str, bool]:
    """The text that `read_text` gives, and whether Latin-1 was guessed for it."""
    content = read_bytes(path, max_bytes)
    guessed = False
    try:
        text = content.decode(marked_encoding(content) or "utf-8-sig")
    except UnicodeDecodeError:
        text, guessed = content.removeprefix(codecs.BOM_UTF8).decode("latin-1"), True
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(
            f"{path}, line {line}: a NUL character shows that this is not text in UTF-8, nor gzipped text. "
            "Unpack it, or save it as UTF-8."
        )
    return text, guessed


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
