"""A problem from a file of any format that the library reads."""

import os
from pathlib import Path

from sparsemodel.forms.base import Form
from sparsemodel.io.files import MAX_BYTES, reading
from sparsemodel.io.mps import read_mps
from sparsemodel.io.saved import load


def read_problem(file: Path, max_bytes: int | None = None) -> Form:
    saved = file.suffix.lower() == ".npz"
    if not saved and os.path.isfile(file):  # a pipe can be read only once
        with reading(file) as stream:
            saved = stream.read(4) == b"PK\x03\x04"
    if saved:
        return load(file, max_bytes=max_bytes)
    return read_mps(file, max_bytes=MAX_BYTES if max_bytes is None else max_bytes)
