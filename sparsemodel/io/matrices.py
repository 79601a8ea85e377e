"""One array from a .npy, .npz, .mat, Matrix Market or text file. The content decides the format, not the name."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.io import octave
from sparsemodel.io.files import require_small_archive, too_large
from sparsemodel.io.saved import archived_array, array_header
from sparsemodel.io.spreadsheets import source
from sparsemodel.io.spreadsheets.source import Dialect
from sparsemodel.io.spreadsheets.table import table_of

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMPRESSED = 15  # the tag of a zipped variable in a .mat file


def located(argument: str) -> tuple[Path, str | None]:
    """FILE:NAME picks one array of a file that holds several."""
    file, _, name = argument.rpartition(":")
    if file and not Path(argument).exists() and Path(file).is_file():
        return Path(file), name
    return Path(argument), None


def read_array(path: Path, name: str | None, usual: Iterable[str], dialect: Dialect, notes: list[str]) -> Any:
    """A dense or sparse array. Without a `name`, it is the file's only one, or the one with a `usual` name."""
    content, label = source.content_of(path, dialect.max_bytes), source.name_of(path)
    try:
        array = _parsed(content, label, name, list(usual), dialect, notes)
        if sp.issparse(array):
            if 8 * max(array.shape) > dialect.max_bytes:
                raise too_large(label, dialect.max_bytes)
            if hasattr(array, "check_format"):
                array.check_format(full_check=True)
    except InputError:
        raise
    except Exception as error:  # the parsers of NumPy and SciPy raise many kinds
        raise InputError(f"{label} cannot be read ({shorten(error, 120)}). Save it again as plain numbers.") from None
    if array.dtype.kind not in "biufc" or array.ndim > 2 or 0 in array.shape:
        raise InputError(
            f"{label} holds an array of shape {array.shape} and type {array.dtype}. Save a matrix or vector of numbers."
        )
    return array


def named_arrays(content: bytes, label: Path, max_bytes: int) -> dict[str, Any] | None:
    """All the arrays of a .npz or a .mat file, or the one of a .npy file as "x". None for any other content."""
    if content.startswith(b"\x93NUMPY"):
        return {"x": _npy(content)}
    if content.startswith(source.ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_small_archive(archive, label, max_bytes)
            return {name[:-4]: archived_array(archive, name) for name in archive.namelist() if name.endswith(".npy")}
    if not _is_mat(content, label):
        return None
    from scipy.io import loadmat

    _require_small_mat(content, label, max_bytes)
    return {
        name: array for name, array in loadmat(io.BytesIO(content), spmatrix=False).items() if not name.startswith("__")
    }


def _is_mat(content: bytes, label: Path) -> bool:
    """Of version 5, as MATLAB's -v6 and -v7 write."""
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{label} is an HDF5 file, as MATLAB's -v7.3 writes. Save it with -v7.")
    return content[126:128] in (b"IM", b"MI") and b"\0" in content[124:126]


def _parsed(content: bytes, label: Path, name: str | None, usual: list[str], dialect: Dialect, notes: list[str]) -> Any:
    if content.startswith(b"\x93NUMPY"):
        return _npy(content)
    if content.startswith(source.ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if names := [member[:-4] for member in archive.namelist() if member.endswith(".npy")]:
                require_small_archive(archive, label, dialect.max_bytes)
                if not {"format", "shape", "data"} <= set(names):
                    return archived_array(archive, _chosen(names, name, usual, label, notes) + ".npy")
                for member in names:  # for its checks, before SciPy trusts the headers
                    archived_array(archive, f"{member}.npy")
                return sp.load_npz(io.BytesIO(content))
    elif _is_mat(content, label):
        _require_small_mat(content, label, dialect.max_bytes)
        return _mat(content, label, name, usual, notes)
    elif label.suffix.lower() == ".mat" and b"\0" in content[:4]:  # version 4 has no mark
        return _mat(content, label, name, usual, notes)
    elif b"%%matrixmarket" in content[:80].replace(b"\0", b"").lower():
        return _matrix_market(source.text_of(content, label, dialect.encoding, []), label, dialect.max_bytes)
    elif b"# name: " in content[:1000] and (found := octave.variables(source.text_of(content, label, None, []))):
        chosen = _chosen(list(found), name, usual, label, notes)
        return octave.array_of(*found[chosen], chosen, label)
    return _text(content, label, name, dialect, notes)


def _chosen(names: list[str], name: str | None, usual: list[str], label: Path, notes: list[str]) -> str:
    if name is None:
        found = [own for own in names if own in usual or len(names) == 1]
    else:
        found = [name] if name in names else []
    if len(found) != 1:
        cause = "does not show which array is meant" if name is None else f"has no array {name!r}"
        raise InputError(f"{label} {cause}. It holds {shorten(names, 300)}; write {label}:NAME for one of them.")
    if name is None and len(names) > 1:
        notes.append(f"The array {found[0]!r} is read from {label}. {label}:NAME picks another.")
    return found[0]


def _npy(content: bytes) -> Any:
    shape, dtype = array_header(io.BytesIO(content))
    if math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError("it is shorter than its shape")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _require_small_mat(content: bytes, label: Path, limit: int) -> None:
    place, left = 128, limit
    while place + 8 <= len(content):
        tag, size = struct.unpack_from("<II" if content[126:128] == b"IM" else ">II", content, place)
        place += 8 + size
        if tag == _COMPRESSED:
            left -= len(zlib.decompressobj().decompress(content[place - size : place], left + 1))
            if left < 0:
                raise too_large(label, limit)


def _mat(content: bytes, label: Path, name: str | None, usual: list[str], notes: list[str]) -> Any:
    from scipy.io import loadmat, whosmat

    kinds = {own: (shape, kind) for own, shape, kind in whosmat(io.BytesIO(content))}
    if list(kinds.values()) == [((1, 1), "struct")]:  # as in the SuiteSparse collection: its fields are the arrays
        (outer,) = kinds
        fields = loadmat(io.BytesIO(content), spmatrix=False)[outer][0, 0]
        field = None if name is None or name == outer else name.removeprefix(f"{outer}.")
        return fields[_chosen(list(fields.dtype.names), field, usual, label, notes)]
    chosen = _chosen(list(kinds), name, usual, label, notes)
    return loadmat(io.BytesIO(content), variable_names=[chosen], spmatrix=False)[chosen]


def _matrix_market(text: str, label: Path, limit: int) -> Any:
    from scipy.io import mminfo, mmread

    text = text.replace("\xa0", " ").rstrip() + "\n"
    text = re.sub(r"(\.\d*)([+-]\d{3})(?=\s)", r"\1e\2", text)  # Fortran has no room for the E of such an exponent
    # SciPy reads a number as far as it can, and drops the rest: 1,5 as 1, and in a file of integers 1e3 too.
    if stray := re.search(rf"^(?![ \t]*%)(?:[ \t]*{_NUMBER}(?=\s))*+[ \t]*(\S+)", text, re.M):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"{label}, line {line}: {shorten(stray[1], 30)!r} is no number such as -1.5e3. Correct it.")
    banner, _, body = re.sub(r"(?<=\s)\+", "", text).lstrip().partition("\n")
    content = f"{re.sub('(unsigned-)?integer', 'real', banner, flags=re.I)}\n{body}".encode()
    if 8 * mminfo(io.BytesIO(content))[2] > limit:
        raise too_large(label, limit)
    return mmread(io.BytesIO(content), spmatrix=False)


def _text(content: bytes, label: Path, name: str | None, dialect: Dialect, notes: list[str]) -> Any:
    if (array := _complex(content)) is not None and name is None:
        return array
    table = table_of(content, label, dialect, [name] if name else [])
    columns = list(range(len(table.names))) if name is None else [table.find(name)]
    if name is None and any(table.header):
        table.notes.append(f"Its header is left out: {shorten(table.quoted())}.")
        if not table.header[0] and len(columns) > 1:
            table.notes.append("Its first column has no name, and is left out as the labels of the rows.")
            columns.pop(0)
    array = np.column_stack([table.numbers(j) for j in columns])
    if np.isnan(array).any():
        i, j = np.argwhere(np.isnan(array))[0]
        raise table.fault(columns[j], i, "is a gap, and every entry is needed. Fill it in, or pass --header.")
    notes += [f"{label}: {note}" for note in table.notes]
    return array


def _complex(content: bytes) -> Any:
    """Entries such as 1+2j or 1+2i, as NumPy and MATLAB write them; None for any other text."""
    lines = [line for line in content[:10_000].splitlines() if not line.lstrip().startswith(b"#")]
    if not any(line.rstrip(b" )").endswith((b"j", b"i")) or b"j)" in line or b"i," in line for line in lines):
        return None
    try:
        text = content.decode("utf-8-sig").replace("i", "j").replace(",", " ").replace("+-", "-")
        return np.loadtxt(io.StringIO(text, newline=None), complex, ndmin=2)
    except ValueError:
        return None
