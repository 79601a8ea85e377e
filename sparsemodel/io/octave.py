"""The text that Octave's `save` writes by default."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.errors import InputError

_VARIABLE = re.compile(r"^# name: (.*)\n# type: (?:global )?(.*)\n", re.M)


def variables(text: str) -> dict[str, tuple[str, str]]:
    """The type and the text of each. Other text has none."""
    parts = _VARIABLE.split(text)[1:]
    return {name: (kind, body) for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True)}


def array_of(kind: str, body: str, name: str, label: Path) -> Any:
    sizes = {word: int(count) for word, count in re.findall(r"^# (rows|columns|nnz): (\d+)$", body, re.M)}
    shape = sizes.get("rows", 1), sizes.get("columns", 1)
    if kind.removeprefix("float ") not in ("scalar", "matrix", "sparse matrix") or "# ndims" in body:
        raise InputError(f"{label} is Octave's text, in which {name!r} is of the type {kind!r}. Save it with -v7.")
    table = np.loadtxt(io.StringIO(body), ndmin=2) if sizes.get("nnz", 1) else np.zeros((0, 3))
    if table.shape != ((sizes["nnz"], 3) if kind == "sparse matrix" else shape):
        raise InputError(f"{label} does not hold as many entries of {name!r} as it says. Get a whole copy.")
    if kind != "sparse matrix":
        return table
    return sp.coo_array((table[:, 2], tuple(table[:, :2].T.astype(np.int64) - 1)), shape=shape)
